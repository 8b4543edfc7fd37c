"""An agent of a simulated run: the ordinary process, with the scenario's faults at its edges."""

import asyncio
import os
import sys

from covey.agent.runtime.hooks import Hooks
from covey.agent.runtime.process import AgentProcess
from covey.agent.runtime.setup import AgentSetup
from covey.hardware.emulators.simulated import SimulatedFeed
from covey.hardware.emulators.staging import Rehearsal
from covey.hardware.interfaces import PoseFeed
from covey.processes.spawn import child_setup, rank_below_guardians
from covey.sim.faults.hooks import FaultHooks
from covey.sim.starter import RunClock


def hooks_for(setup: AgentSetup, feed: PoseFeed) -> Hooks:
    """Faults are timed by the simulated world, so none can reach a real vehicle."""
    if setup.scenario.faults and isinstance(feed, SimulatedFeed):
        return FaultHooks(setup.scenario, setup.index, feed.run_time)
    if setup.scenario.faults and isinstance(setup.scenario.hardware, Rehearsal):
        return FaultHooks(setup.scenario, setup.index, RunClock(setup.private).time)
    return Hooks()


async def run_agent(setup: AgentSetup) -> None:
    process = AgentProcess(setup, make_hooks=lambda feed: hooks_for(setup, feed))
    await process.run()


if __name__ == "__main__":
    rank_below_guardians()
    with child_setup() as setup:
        asyncio.run(run_agent(setup))
    sys.stderr.flush()
    os._exit(0)  # The planner's thread may be inside IPOPT, which does not survive a clean-up.

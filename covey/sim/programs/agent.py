"""An agent of a simulated run: the ordinary process, with the scenario's faults at its edges."""

import asyncio
import os
import sys
from collections.abc import Callable

from covey.agent.runtime.hooks import Hooks
from covey.agent.runtime.process import AgentProcess
from covey.agent.runtime.setup import AgentSetup
from covey.hardware.emulators.simulated import SimulatedFeed
from covey.hardware.emulators.staging import Rehearsal
from covey.hardware.interfaces import PoseFeed
from covey.protocol.log.records import Record
from covey.scene.painter import Painter
from covey.sim.faults.hooks import FaultHooks
from covey.sim.starter import RunClock
from covey.system.spawn import child_setup, rank_below_guardians


def _hooks_for(setup: AgentSetup, feed: PoseFeed) -> Hooks:
    """Faults and people are timed by the simulated world, so none can reach a real vehicle."""
    is_staged = setup.scenario.faults or setup.scenario.people or setup.scenario.sensing
    if is_staged and isinstance(feed, SimulatedFeed):
        return FaultHooks(setup.scenario, setup.index, feed.run_time)
    if is_staged and isinstance(setup.scenario.hardware, Rehearsal):
        return FaultHooks(setup.scenario, setup.index, RunClock(setup.private).time)
    return Hooks()


def agent_process(
    setup: AgentSetup, observe: Callable[[Record], None] = lambda record: None
) -> AgentProcess:
    """With the scenario's faults, and a log that also holds a scene for Foxglove."""
    return AgentProcess(
        setup,
        lambda vehicle: Painter(setup.scenario, setup.index, vehicle).draw,
        observe,
        lambda feed: _hooks_for(setup, feed),
    )


async def run_agent(setup: AgentSetup) -> None:
    await agent_process(setup).run()


if __name__ == "__main__":
    rank_below_guardians()
    with child_setup() as setup:
        asyncio.run(run_agent(setup))
    sys.stderr.flush()
    os._exit(0)  # The planner's thread may be inside IPOPT, which does not survive a clean-up.

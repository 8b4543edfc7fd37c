"""An agent of a simulated run: the ordinary process, with the scenario's faults at its edges."""

import asyncio
import os
import sys

from agent.edges import Edges
from agent.process import AgentProcess
from agent.setup import AgentSetup
from covey.processes.spawn import child_setup, rank_below_guardians
from covey.sim.harness.edges import FaultyEdges
from covey.sim.starter import RunClock
from hardware.interfaces import PoseFeed
from hardware.rig.staging import Rehearsal
from hardware.simulated import SimulatedFeed


def edges_for(setup: AgentSetup, feed: PoseFeed) -> Edges:
    """Faults are timed by the simulated world, so none can reach a real vehicle."""
    if setup.scenario.faults and isinstance(feed, SimulatedFeed):
        return FaultyEdges(setup.scenario, setup.index, feed.run_time)
    if setup.scenario.faults and isinstance(setup.scenario.hardware, Rehearsal):
        return FaultyEdges(setup.scenario, setup.index, RunClock(setup.private).time)
    return Edges()


async def run_agent(setup: AgentSetup) -> None:
    process = AgentProcess(setup, make_edges=lambda feed: edges_for(setup, feed))
    await process.run()


if __name__ == "__main__":
    rank_below_guardians()
    with child_setup() as setup:
        asyncio.run(run_agent(setup))
    sys.stderr.flush()
    os._exit(0)  # The planner's thread may be inside IPOPT, which does not survive a clean-up.

"""Real problems for the benchmarks, taken from a run in virtual time."""

import copy
from collections import defaultdict
from typing import Any, NamedTuple
from unittest import mock

from agent.pilot import Pilot
from agent.planner import PlanJob, Planner, PlanResult
from covey.scenarios import find_scenario
from covey.sim.virtual import VirtualFleet
from protocol.arrays import Array
from protocol.scenario import Scenario

PAPER_HORIZON = 100


class Recording(NamedTuple):
    scenario: Scenario
    ticks: list[tuple[Any, ...]]
    """The arguments of `Pilot.track`, for one agent's ticks in order."""
    jobs: list[PlanJob]
    """Of all agents, which have vehicles of one kind."""


def record(duration: float) -> Recording:
    """The example `circle` from its standing start, with the paper's planner horizon."""
    scenario = find_scenario("circle", {"duration": duration, "planner.horizon": PAPER_HORIZON})
    ticks: dict[Pilot, list[tuple[Any, ...]]] = defaultdict(list)
    jobs: list[PlanJob] = []
    track, solve = Pilot.track, Planner.solve

    def tracking(pilot: Pilot, *arguments: Any) -> Array | None:
        ticks[pilot].append(copy.deepcopy(arguments))
        return track(pilot, *arguments)

    def solving(planner: Planner, job: PlanJob) -> PlanResult:
        jobs.append(copy.deepcopy(job))
        return solve(planner, job)

    with mock.patch.object(Pilot, "track", tracking), mock.patch.object(Planner, "solve", solving):
        fleet = VirtualFleet(scenario, lambda *_: None, lambda *_: None)
        while fleet.step():
            pass
        fleet.close()
    return Recording(scenario, max(ticks.values(), key=len), jobs)

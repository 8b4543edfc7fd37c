"""Real problems for the benchmarks, taken from a run in virtual time."""

import copy
import time
from collections import defaultdict
from typing import Any, NamedTuple
from unittest import mock

from covey.agent.control.tracker.controller import Prediction, TrackingController
from covey.agent.core.agent import AgentCore
from covey.agent.core.effects import Effects
from covey.agent.planning import PlanJob, Planner, PlanResult
from covey.agent.world.trajectory import Trajectory
from covey.common.arrays import Array
from covey.coordinator.geometry.walls import Planes
from covey.scenario import Scenario
from covey.scenario.loading import find_scenario
from covey.sim.virtual import VirtualFleet

PAPER_HORIZON = 100


class Recording(NamedTuple):
    scenario: Scenario
    ticks: list[tuple[Array, Trajectory, Planes]]
    """The arguments of `TrackingController.track` but the last, for one agent's ticks in order."""
    jobs: list[PlanJob]
    """Of all agents, which have vehicles of one kind."""
    whole_ms: list[tuple[float, float]]
    """For each tick that any agent drove: all of the core's work, and acados's solve in it."""


def record(duration: float, horizon: int = PAPER_HORIZON) -> Recording:
    """The example `circle` from its standing start. A horizon of 0 is the default one."""
    scenario = find_scenario("circle", {"duration": duration, "planner.horizon": horizon})
    ticks: dict[TrackingController, list[tuple[Any, ...]]] = defaultdict(list)
    jobs: list[PlanJob] = []
    track, solve, tick, communicate = (
        TrackingController.track,
        Planner.solve,
        AgentCore.tick,
        AgentCore.communicate,
    )
    whole_ms: list[tuple[float, float]] = []
    spent_s, solve_ms = 0.0, 0.0

    def tracking(controller: TrackingController, *arguments: Any) -> Prediction | None:
        nonlocal spent_s
        began = time.monotonic()
        ticks[controller].append(copy.deepcopy(arguments[:-1]))
        spent_s -= time.monotonic() - began
        return track(controller, *arguments)

    def solving(planner: Planner, job: PlanJob) -> PlanResult:
        jobs.append(copy.deepcopy(job))
        return solve(planner, job)

    def ticking(core: AgentCore, *arguments: Any) -> Effects:
        nonlocal spent_s, solve_ms
        spent_s = -time.monotonic()
        effects = tick(core, *arguments)
        spent_s += time.monotonic()
        record = effects.tick and effects.tick()
        solve_ms = record.solve_ms if record and record.tick > 0 else 0.0
        return effects

    def communicating(core: AgentCore, reading: float) -> Effects:
        began = time.monotonic()
        effects = communicate(core, reading)
        if solve_ms:
            whole_ms.append((1e3 * (spent_s + time.monotonic() - began), solve_ms))
        return effects

    with (
        mock.patch.object(TrackingController, "track", tracking),
        mock.patch.object(Planner, "solve", solving),
        mock.patch.multiple(AgentCore, tick=ticking, communicate=communicating),
    ):
        fleet = VirtualFleet(scenario, lambda *_: None, lambda *_: None)
        while fleet.step():
            pass
        fleet.close()
    return Recording(scenario, max(ticks.values(), key=len), jobs, whole_ms)

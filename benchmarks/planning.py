"""One plan: a job in, a trajectory out. Means, since some jobs take far longer than others."""

import dataclasses
import functools
import math
from collections.abc import Callable

import numpy as np

from benchmarks.matched import matched_planner
from benchmarks.opti import OptiPlanner
from benchmarks.recording import Recording
from benchmarks.timing import Race, Ratio
from covey.agent.planning import PlanJob, Planner
from covey.common.arrays import Array
from covey.coordinator.demand import build_density

# Costs are compared as the distance from the targets that they amount to, because near the optimum
# a ratio of costs means nothing. The problem is not convex, so a few may end in another minimum.
_TOLERANCE_M = 0.005
_SHARE_AGREEING = 0.8

Rival = Callable[[PlanJob], Array | None]
"""A row of state and input for each step of its plan, or None if it fails."""


def measure(recording: Recording, count: int) -> list[Ratio]:
    """Beside the textbook's problem, which is far larger. Both sides work out the aim."""
    scenario = recording.scenario
    planner = Planner(scenario, 0, build_density(scenario))
    peers: dict[int, OptiPlanner] = {}

    def textbook(job: PlanJob) -> Array | None:
        targets, weights = planner.aim(job)[:2]
        if (planes := job.cells.normals.shape[1]) not in peers:
            pinned = len(job.old) - len(targets)
            peers[planes] = OptiPlanner(scenario, pinned, planes, planner.solver.problem)
        plan = peers[planes].solve(job, targets, weights)
        return None if plan is None else np.hstack(plan)

    # The textbook's limits are the same at every step, which those of the first plans are not.
    solver = planner.solver
    jobs = [job for job in recording.jobs if not solver.nodes_before(solver.eager_ticks, job.old)]
    return [_race("opti_over_plan", planner, textbook, jobs, count)]


def measure_matched(recording: Recording, count: int) -> list[Ratio]:
    scenario = recording.scenario
    planner = Planner(scenario, 0, build_density(scenario))
    rival = functools.partial(_planned, matched_planner(scenario))
    return [_race("matched_opti_over_plan", planner, rival, recording.jobs, count)]


def _planned(planner: Planner, job: PlanJob) -> Array | None:
    result = planner.solve(job)
    return (
        None if result.outcome == "failed" else np.hstack([result.plan.states, result.plan.inputs])
    )


def _race(key: str, planner: Planner, rival: Rival, jobs: list[PlanJob], count: int) -> Ratio:
    race, excesses, failures = Race(), [], 0
    chosen = [jobs[n] for n in sorted(np.random.default_rng(0).permutation(len(jobs))[:count])]
    for job in {(job.cells.clear_m.shape[1], job.duals is None): job for job in chosen}.values():
        rival(job)  # Opti builds each of its solvers in the first solve.
    for job in chosen:
        ours = functools.partial(_planned, planner, job)
        plans = race.heat({"covey": ours, "opti": functools.partial(rival, job)})
        if plans["covey"] is None or plans["opti"] is None:
            race.discard_heat()  # A failure takes long, and would flatter covey.
            failures += 1
            continue
        excesses.append(
            _miss_m(planner, job, plans["covey"]) - _miss_m(planner, job, plans["opti"])
        )

    better, worse = (int((sign * np.array(excesses) > _TOLERANCE_M).sum()) for sign in (-1, 1))
    equal = len(excesses) - better - worse
    remark = (
        f"{equal} plans cost the same, covey's is better in {better} and worse in {worse}, "
        f"one of the two failed in {failures}"
    )
    agrees = equal >= _SHARE_AGREEING * len(chosen)
    return Ratio(key, race.mean_ms("opti"), race.mean_ms("covey"), remark, agrees)


def _miss_m(planner: Planner, job: PlanJob, rows: Array) -> float:
    aim = planner.aim(job)
    states, inputs = np.hsplit(rows, [job.old.states.shape[1]])
    plan = dataclasses.replace(job.old, states=states, inputs=inputs)
    return math.sqrt(planner.solver.cost(plan, aim) / aim.weights.sum())

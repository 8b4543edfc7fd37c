"""One plan: a job in, a trajectory out."""

import functools
import math

import numpy as np

from agent.planner import PlanJob, Planner
from benchmarks.opti import OptiPlanner
from benchmarks.recording import Recording
from benchmarks.timing import Race, Ratio
from coordinator.densities import build_density
from protocol.arrays import Array

# Costs are compared as the distance from the targets that they amount to, because near the optimum
# a ratio of costs means nothing. The problem is not convex, so a few may end in another minimum.
_TOLERANCE_M = 0.005
_SHARE_AGREEING = 0.8


def measure(recording: Recording, count: int) -> list[Ratio]:
    """Means, since covey spends more on some jobs than on others. Both sides work out the aim."""
    scenario = recording.scenario
    planner = Planner(scenario, 0, build_density(scenario))

    def ours(job: PlanJob) -> tuple[Array, Array] | None:
        plan = planner.solve(job).plan
        return plan.states, plan.inputs

    def theirs(peer: OptiPlanner, job: PlanJob) -> tuple[Array, Array] | None:
        return peer.solve(job, *planner.aim(job)[:2])

    race, excesses, failures = Race(), [], 0
    peers: dict[int, OptiPlanner] = {}
    for number in sorted(np.random.default_rng(0).permutation(len(recording.jobs))[:count]):
        job = recording.jobs[number]
        targets, weights = planner.aim(job)[:2]
        if (planes := job.cells.normals.shape[1]) not in peers:
            peers[planes] = OptiPlanner(
                scenario, len(job.old) - len(targets), planes, planner._problem
            )
            theirs(peers[planes], job)  # Opti builds its solver in the first solve.
        peer = peers[planes]
        plans = race.heat(
            {"covey": functools.partial(ours, job), "opti": functools.partial(theirs, peer, job)}
        )
        if plans["covey"] is None or plans["opti"] is None:
            race.discard_heat()  # A failure takes long, and would flatter covey.
            failures += 1
            continue
        mine, other = (
            peer.cost(*plan, targets, weights) for plan in (plans["covey"], plans["opti"])
        )
        excesses.append(math.sqrt(mine / weights.sum()) - math.sqrt(other / weights.sum()))

    better, worse = (int((sign * np.array(excesses) > _TOLERANCE_M).sum()) for sign in (-1, 1))
    equal = len(excesses) - better - worse
    remark = (
        f"{equal} plans cost the same, covey's is better in {better} and worse in {worse}, "
        f"Opti failed in {failures}"
    )
    agrees = equal >= _SHARE_AGREEING * (len(excesses) + failures)
    return [Ratio("opti_over_plan", race.mean_ms("opti"), race.mean_ms("covey"), remark, agrees)]

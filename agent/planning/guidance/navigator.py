"""Watches whether plans get anywhere, ends assignments, and finds a route where they are stuck."""

import math
from dataclasses import replace

import numpy as np

from covey.agent.planning.assignment import Assignment, GoalTrack, Route
from covey.agent.planning.guidance.lattice_planner import Ground, LatticePlanner
from covey.agent.planning.job import Aim, PlanJob, Progress
from covey.agent.world.margins import margins_for
from covey.agent.world.trajectory import Trajectory
from covey.common.arrays import Array, dot
from covey.models import Vehicle
from covey.scenario import Scenario

# Squared misses, as shares of the cost that no position avoids.
_NOTICEABLE, _ARRIVED, _FAR = 0.03, 0.25, 0.5
_TAKEN_OVER = 4.0  # Further off than this, the neighbours do the work.
_CREEPING = 0.05  # Of the miss, in a round.
_STALLED_HORIZONS = 1.0


class Navigator:
    def __init__(self, scenario: Scenario, vehicle: Vehicle, pinned: int) -> None:
        self._vehicle, self._pinned, self._lattice_planner = (
            vehicle,
            pinned,
            LatticePlanner(vehicle),
        )
        self._periodic, self._every = scenario.planner.mode == "periodic", scenario.planner.every
        margins, (normals, offsets) = margins_for(scenario, vehicle), scenario.arena.walls()
        self._margin_m, self._lead = margins.planner_m, self._lattice_planner.lead_ticks
        self._arena = normals, offsets - margins.clearance_m - margins.planner_m

    def ground(self, job: PlanJob) -> None:
        """Goals may be anywhere."""

    def guided(self, job: PlanJob, aim: Aim) -> Aim:
        assignment = job.progress.assignment
        if assignment is None:
            return aim
        targets, first = aim.centroids, job.old.start + self._pinned
        if assignment.route:
            targets = assignment.route.targets(first, targets, self._lead)
        return aim._replace(targets=targets, weights=np.ones(len(targets)))

    def review(self, job: PlanJob, aim: Aim, plan: Trajectory) -> tuple[Progress, None]:
        """There is room to pass, so goals are never exchanged."""
        return self._progress(job, aim, plan), None

    def _progress(self, job: PlanJob, aim: Aim, plan: Trajectory) -> Progress:
        first, assignment = plan.start + self._pinned, job.progress.assignment
        positions = plan.states[self._pinned :, self._vehicle.position]
        misses = dot(positions - aim.centroids, positions - aim.centroids)
        # The end of a plan always lags, as it has to come to rest.
        judged = 2 * len(positions) // 3
        if assignment:
            route = assignment.route and assignment.route.onwards(first, positions[-1], self._lead)
            assignment = replace(
                assignment, goal=GoalTrack(first, aim.centroids, self._periodic), route=route
            )
            has_arrived = not route and (misses <= _ARRIVED * aim.spreads)[: judged + 1].all()
            assignment = None if has_arrived or first > assignment.expires else assignment
        if self._periodic or job.others is None or (assignment and assignment.route):
            return Progress(assignment)

        before = job.old.states[self._pinned + judged, self._vehicle.position]
        miss, spread = misses.item(judged), aim.spreads.item(judged)
        headway = math.dist(before, aim.centroids[judged]) - math.sqrt(miss)
        driven = math.dist(positions[judged], positions[judged * 3 // 4])
        is_near = miss <= max(_NOTICEABLE * spread, self._vehicle.radius**2 / 4)
        if is_near or max(headway, driven / 4) > _CREEPING * math.sqrt(miss):
            return Progress(assignment)
        return self._unstuck(
            job, aim, plan, Progress(assignment, job.progress.stuck_ticks + self._every)
        )

    def _unstuck(self, job: PlanJob, aim: Aim, plan: Trajectory, progress: Progress) -> Progress:
        """A detour is worth as much as standing has cost, and will within the horizon."""
        first, count = plan.start + self._pinned, len(aim.centroids)
        positions, judged = plan.states[self._pinned :, self._vehicle.position], 2 * count // 3
        assert job.others is not None
        ground = Ground(
            *self._arena, job.others.positions, job.others.clearances_m + self._margin_m
        )
        miss = math.dist(positions[judged], aim.centroids[judged]) ** 2
        left = np.linalg.norm(positions[: judged + 1] - positions[judged], axis=1)
        stop = int(np.flatnonzero(left <= self._vehicle.radius)[0])
        goal = _nearest_clear(aim.centroids[judged], ground)
        if math.dist(positions[judged], goal) ** 2 < miss / 4:
            return Progress(progress.assignment)  # Another vehicle stands on the spot.
        way = self._lattice_planner.find(plan.states[self._pinned + judged], goal, ground)
        spread = aim.spreads.item(judged)
        if way is None:
            has_waited = progress.stuck_ticks > _STALLED_HORIZONS * count
            return progress._replace(
                is_blocked=True, is_stalled=has_waited and miss > _FAR * spread
            )
        off = dot(way.positions - goal, way.positions - goal)
        if np.minimum(off, _TAKEN_OVER * spread).sum() > miss * (progress.stuck_ticks + 2 * count):
            return progress
        track = GoalTrack(first, np.vstack([positions[:stop], way.positions]))
        route = Route(track, stop + way.last_leg, stop)
        expires = first + 2 * len(track.positions) + count
        return Progress(Assignment(GoalTrack(first, aim.centroids), expires, route))


def _nearest_clear(point: Array, ground: Ground) -> Array:
    """Roughly: out of each berth in turn, and then inside each wall."""
    for other, berth_m in zip(ground.others, 1.02 * ground.berths_m, strict=True):
        if 0 < (distance := math.dist(point, other)) < berth_m:
            point = other + (point - other) * berth_m / distance
    for normal, offset in zip(ground.normals, ground.offsets, strict=True):
        point = point - normal * max(normal @ point - offset, 0.0)
    return point

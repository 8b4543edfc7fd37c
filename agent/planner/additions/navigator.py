"""Watches whether the plans get anywhere, ends errands, and finds a route where they are stuck."""

import math
from dataclasses import replace

import numpy as np

from covey.agent.motion.margins import margins_for
from covey.agent.motion.trajectory import Trajectory
from covey.agent.planner.additions.routes import Ground, Router
from covey.agent.planner.errand import Errand, PostTrack, Route
from covey.agent.planner.job import Aim, PlanJob, Progress
from covey.hardware.vehicles import Vehicle
from covey.protocol.common.arrays import Array, dot
from covey.protocol.scenario import Scenario

# Squared misses, as shares of the cost that no position avoids.
_NOTICEABLE, _ARRIVED, _FAR = 0.03, 0.25, 0.5
_TAKEN_OVER = 4.0  # Further off than this, the neighbours do the work.
_CREEPING = 0.05  # Of the miss, in a round.
_STALLED_HORIZONS = 1.0


class Navigator:
    def __init__(self, scenario: Scenario, vehicle: Vehicle, pinned: int) -> None:
        self._vehicle, self._pinned, self._router = vehicle, pinned, Router(vehicle)
        self._periodic, self._every = scenario.planner.mode == "periodic", scenario.planner.every
        margins, (normals, offsets) = margins_for(scenario, vehicle), scenario.arena.walls()
        self._margin_m, self._lead = margins.planner_m, self._router.lead_ticks
        self._arena = normals, offsets - margins.clearance_m - margins.planner_m

    def ground(self, job: PlanJob) -> None:
        """Posts may be anywhere."""

    def guided(self, job: PlanJob, aim: Aim) -> Aim:
        errand = job.progress.errand
        if errand is None:
            return aim
        targets, first = aim.centroids, job.old.start + self._pinned
        if errand.route:
            targets = errand.route.targets(first, targets, self._lead)
        return aim._replace(targets=targets, weights=np.ones(len(targets)))

    def review(self, job: PlanJob, aim: Aim, plan: Trajectory) -> tuple[Progress, None]:
        """There is room to pass, so posts are never exchanged."""
        return self._progress(job, aim, plan), None

    def _progress(self, job: PlanJob, aim: Aim, plan: Trajectory) -> Progress:
        first, errand = plan.start + self._pinned, job.progress.errand
        positions = plan.states[self._pinned :, self._vehicle.position]
        misses = dot(positions - aim.centroids, positions - aim.centroids)
        # The end of a plan always lags, as it has to come to rest.
        judged = 2 * len(positions) // 3
        if errand:
            route = errand.route and errand.route.onwards(first, positions[-1], self._lead)
            errand = replace(
                errand, post=PostTrack(first, aim.centroids, self._periodic), route=route
            )
            has_arrived = not route and (misses <= _ARRIVED * aim.spreads)[: judged + 1].all()
            errand = None if has_arrived or first > errand.expires else errand
        if self._periodic or job.others is None or (errand and errand.route):
            return Progress(errand)

        before = job.old.states[self._pinned + judged, self._vehicle.position]
        miss, spread = misses.item(judged), aim.spreads.item(judged)
        headway = math.dist(before, aim.centroids[judged]) - math.sqrt(miss)
        driven = math.dist(positions[judged], positions[judged * 3 // 4])
        is_near = miss <= max(_NOTICEABLE * spread, self._vehicle.radius**2 / 4)
        if is_near or max(headway, driven / 4) > _CREEPING * math.sqrt(miss):
            return Progress(errand)
        return self._unstuck(
            job, aim, plan, Progress(errand, job.progress.stuck_ticks + self._every)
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
            return Progress(progress.errand)  # Another vehicle stands on the spot.
        way = self._router.find(plan.states[self._pinned + judged], goal, ground)
        spread = aim.spreads.item(judged)
        if way is None:
            has_waited = progress.stuck_ticks > _STALLED_HORIZONS * count
            return progress._replace(
                is_blocked=True, is_stalled=has_waited and miss > _FAR * spread
            )
        off = dot(way.positions - goal, way.positions - goal)
        if np.minimum(off, _TAKEN_OVER * spread).sum() > miss * (progress.stuck_ticks + 2 * count):
            return progress
        track = PostTrack(first, np.vstack([positions[:stop], way.positions]))
        route = Route(track, stop + way.last_leg, stop)
        expires = first + 2 * len(track.positions) + count
        return Progress(Errand(PostTrack(first, aim.centroids), expires, route))


def _nearest_clear(point: Array, ground: Ground) -> Array:
    """Roughly: out of each berth in turn, and then inside each wall."""
    for other, berth_m in zip(ground.others, 1.02 * ground.berths_m, strict=True):
        if 0 < (distance := math.dist(point, other)) < berth_m:
            point = other + (point - other) * berth_m / distance
    for normal, offset in zip(ground.normals, ground.offsets, strict=True):
        point = point - normal * max(normal @ point - offset, 0.0)
    return point

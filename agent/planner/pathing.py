"""What `Navigator` does in an empty arena, among obstacles: gets the vehicle to its post."""

import math
from dataclasses import replace

import numpy as np

from agent.margins import berth_for, margins_for, terrain_for
from agent.planner.errand import Errand, Route, Track
from agent.planner.job import Aim, PlanJob, Progress
from agent.planner.routes import Ground, Router
from agent.planner.traffic import Traffic
from agent.planner.wayfinder import Wayfinder
from agent.trajectory import Trajectory
from hardware.vehicles import Vehicle
from protocol.arrays import Array
from protocol.messages import Move
from protocol.scenario import Scenario
from protocol.scenario.floor import Floor

# Squared misses, as shares of the cost that no position avoids.
_NOTICEABLE, _FAR = 0.03, 0.5
_CREEPING = 0.08  # Of a round at the top speed.
_BLOCKED_ROUNDS = 16
_NEVER = 2**62


class FloorNavigator:
    def __init__(self, scenario: Scenario, fleet: list[Vehicle], index: int, pinned: int) -> None:
        self._vehicle = vehicle = fleet[index]
        self._pinned, self._router, self._every = pinned, Router(vehicle), scenario.planner.every
        self._periodic = scenario.planner.mode == "periodic"
        terrains = {kind: terrain_for(scenario, kind) for kind in set(fleet)}
        self._terrain, self._margin_m = terrains[vehicle], margins_for(scenario, vehicle).planner
        self._walls, self._berth_m = scenario.arena.walls(), berth_for(scenario, vehicle)
        step_m = vehicle.model.speed_max * vehicle.dt
        self._creep_m = _CREEPING * step_m * self._every
        comfort_m = max(self._berth_m, self._router.turning_m)
        self._wayfinder = Wayfinder(self._terrain, comfort_m, self._margin_m)
        everyone = [terrains[kind] for kind in fleet]
        self._traffic = Traffic(self._wayfinder, everyone, self._every, self._margin_m, step_m)

    def ground(self, job: PlanJob) -> Floor:
        """Where the vehicle can get to."""
        position = job.old.states[0, self._vehicle.position]
        return self._terrain.ground_at(position, job.others and job.others.wrecks(self._margin_m))

    def guided(self, job: PlanJob, aim: Aim) -> Aim:
        positions = job.old.states[self._pinned :, self._vehicle.position]
        goals, errand = aim.centroids, job.progress.errand
        if job.progress.refuge:
            goals = np.tile(job.progress.refuge.place, (len(goals), 1))
        targets = self._wayfinder.targets(positions, goals, self._pinned, job.others)
        if errand and errand.route:
            first = job.old.start + self._pinned
            targets = errand.route.targets(first, targets, self._router.lead_ticks)
        return aim._replace(targets=targets, weights=np.ones(len(targets)))

    def review(self, job: PlanJob, aim: Aim, plan: Trajectory) -> tuple[Progress, Move | None]:
        """The move is an exchange of posts."""
        first, before = plan.start + self._pinned, job.progress
        positions = plan.states[self._pinned :, self._vehicle.position]
        end, refuge = positions[-1], before.refuge
        route = before.errand and before.errand.route
        route = route and route.onwards(first, end, self._router.lead_ticks)
        if refuge and not self._traffic.is_needed(job, refuge):
            refuge = route = None
        goal = refuge.place if refuge else aim.centroids[-1]
        ahead = self._wayfinder.route(end, goal) if math.dist(end, goal) > self._berth_m else None
        errand = Errand(Track(first, aim.centroids, self._periodic), _NEVER, route)
        progress = Progress(errand, refuge=refuge, ahead=ahead)
        if route or math.dist(end, job.old.states[-1, self._vehicle.position]) > self._creep_m:
            return progress, None

        miss, spread = math.dist(end, goal) ** 2, aim.spreads.item(-1)
        is_going = miss > max(_NOTICEABLE * spread, self._vehicle.radius**2)
        if not (is_going or (not refuge and self._traffic.held_up(job, end))):
            return progress, None
        progress = progress._replace(stuck_ticks=before.stuck_ticks + self._every)
        if is_going and (move := self._traffic.exchange(job, end)):
            return progress._replace(refuge=None), move
        if not refuge and (
            refuge := self._traffic.refuge(job, end, progress.stuck_ticks, is_going)
        ):
            return Progress(errand, refuge=refuge), None
        if not is_going:
            return progress, None
        if route := self._manoeuvre(job, plan, goal):
            return progress._replace(errand=replace(errand, route=route)), None
        if progress.stuck_ticks < _BLOCKED_ROUNDS * self._every:
            return progress, None
        # It gives the post up, so that others see that nobody does that work.
        errand = replace(errand, post=Track(first, positions, self._periodic))
        is_stalled = before.is_stalled or miss > _FAR * spread
        return progress._replace(errand=errand, is_blocked=True, is_stalled=is_stalled), None

    def _manoeuvre(self, job: PlanJob, plan: Trajectory, goal: Array) -> Route | None:
        """A few arcs that lead on along the route, for a vehicle that points the wrong way."""
        if self._periodic or job.others is None:
            return None
        positions = plan.states[self._pinned :, self._vehicle.position]
        end, others = positions[-1], job.others
        normals, offsets = self._walls
        berths_m = others.clearances_m + self._margin_m
        ground = Ground(normals, offsets, others.tracks[:, -1], berths_m, self._terrain.leeway)
        points = self._wayfinder.route(end, goal, others)
        along = np.append(0.0, np.linalg.norm(np.diff(points, axis=0), axis=1).cumsum())
        unit_m = max(self._router.turning_m, 2 * self._berth_m)
        for index in np.unique(np.searchsorted(along[:-1], unit_m * np.array([1, 2, 4])))[::-1]:
            mark = np.append(points[index], goal[2:])
            if way := self._router.find(plan.states[-1], mark, ground):
                left = np.linalg.norm(positions - end, axis=1)
                stop = int(np.flatnonzero(left <= self._vehicle.radius)[0])
                track = Track(
                    plan.start + self._pinned, np.vstack([positions[:stop], way.positions])
                )
                return Route(track, stop + way.last_leg, stop)
        return None

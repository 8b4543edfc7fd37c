"""What `Navigator` does in an empty arena, among obstacles: gets the vehicle to its post."""

import math
from dataclasses import replace

import numpy as np

from covey.agent.motion.margins import berth_for, margins_for, terrain_for
from covey.agent.motion.trajectory import Trajectory
from covey.agent.planner.additions.routes import Ground, Router
from covey.agent.planner.additions.traffic import Traffic
from covey.agent.planner.additions.wayfinder import Wayfinder
from covey.agent.planner.errand import Errand, PostTrack, Route
from covey.agent.planner.job import Aim, PlanJob, Progress, furthest_step
from covey.hardware.vehicles import Vehicle
from covey.protocol.common.arrays import Array
from covey.protocol.scenario import Scenario
from covey.protocol.scenario.floor import Floor
from covey.protocol.wire.messages import Move

# Squared misses, as shares of the cost that no position avoids.
_NOTICEABLE, _FAR = 0.03, 0.5
_CREEPING = 0.08  # Of a round at the top speed.
_BLOCKED_ROUNDS, _QUEUE_ROUNDS = 16, 24
_GAIN_IN_A_QUEUE, _GAIN_WHEN_STUCK = 2.5, 0.5
_NEVER = 2**62


class FloorNavigator:
    def __init__(
        self, scenario: Scenario, vehicles: list[Vehicle], index: int, pinned: int
    ) -> None:
        self._vehicle = vehicle = vehicles[index]
        self._pinned, self._router, self._every = pinned, Router(vehicle), scenario.planner.every
        self._periodic = scenario.planner.mode == "periodic"
        self._end = furthest_step(self._periodic, scenario.planner.horizon)
        self._terrain, self._walls = terrain_for(scenario, vehicle), scenario.arena.walls()
        self._margin_m = margins_for(scenario, vehicle).planner_m
        self._berth_m = berth_for(scenario, vehicle)
        self._creep_m = _CREEPING * vehicle.model.speed_max * vehicle.dt * self._every
        comfort_m = max(self._berth_m, self._router.turning_m)
        self._wayfinder = Wayfinder(self._terrain, comfort_m, self._margin_m)
        self._traffic = Traffic(scenario, vehicles, index, self._wayfinder)

    def ground(self, job: PlanJob) -> Floor:
        """Where the vehicle can get to."""
        position = job.old.states[0, self._vehicle.position]
        return self._terrain.ground_at(position, job.others and job.others.wrecks(self._margin_m))

    def guided(self, job: PlanJob, aim: Aim) -> Aim:
        positions = job.old.states[self._pinned :, self._vehicle.position]
        goals, errand = aim.centroids, job.progress.errand
        aside = job.progress.refuge.place if job.progress.refuge else job.progress.queue
        if aside is not None:
            goals = np.tile(aside, (len(goals), 1))
        targets = self._wayfinder.targets(positions, goals, self._pinned, job.others)
        if errand and errand.route:
            first = job.old.start + self._pinned
            targets = errand.route.targets(first, targets, self._router.lead_ticks)
        return aim._replace(targets=targets, weights=np.ones(len(targets)))

    def review(self, job: PlanJob, aim: Aim, plan: Trajectory) -> tuple[Progress, Move | None]:
        """The move is an exchange of posts."""
        first, before = plan.start + self._pinned, job.progress
        end, refuge = plan.states[self._end, self._vehicle.position], before.refuge
        errand = Errand(PostTrack(first, aim.centroids, self._periodic), _NEVER)
        if refuge and not self._traffic.is_needed(job, refuge):
            refuge = None
        elif before.errand and (route := before.errand.route):
            errand = replace(errand, route=route.onwards(first, end, self._router.lead_ticks))
        goal = refuge.place if refuge else aim.centroids[self._end - self._pinned]
        ahead = self._wayfinder.route(end, goal) if math.dist(end, goal) > self._berth_m else None
        progress = Progress(errand, refuge=refuge, ahead=ahead)
        moved_m = math.dist(end, job.old.states[self._end, self._vehicle.position])
        stuck_ticks = (before.stuck_ticks + self._every) * (moved_m <= self._creep_m)
        if errand.route:  # One that leads nowhere must not hide that the vehicle is stuck.
            return progress._replace(stuck_ticks=stuck_ticks), None
        # The head of a queue may never get through.
        is_patient = stuck_ticks < _QUEUE_ROUNDS * self._every
        queue = self._traffic.queue(job, end, ahead) if is_patient and not refuge else None
        if queue is not None:
            progress = progress._replace(queue=queue, stuck_ticks=stuck_ticks)
            return progress, self._traffic.exchange(job, end, _GAIN_IN_A_QUEUE)
        if before.queue is not None and is_patient:
            return progress, None
        progress = progress._replace(stuck_ticks=stuck_ticks)
        if not stuck_ticks or before.queue is not None:
            return progress, None
        return self._unstuck(job, aim, plan, goal, progress)

    def _unstuck(
        self, job: PlanJob, aim: Aim, plan: Trajectory, goal: Array, progress: Progress
    ) -> tuple[Progress, Move | None]:
        """The plan's end has not moved. Each remedy costs more than the one before."""
        errand, end = progress.errand, plan.states[self._end, self._vehicle.position]
        assert errand is not None
        miss, spread = math.dist(end, goal) ** 2, aim.spreads.item(self._end - self._pinned)
        is_going = miss > max(_NOTICEABLE * spread, self._vehicle.radius**2)
        if not is_going and (progress.refuge or not self._traffic.held_up(job, end)):
            return progress._replace(stuck_ticks=0), None
        if is_going and (move := self._traffic.exchange(job, end, _GAIN_WHEN_STUCK)):
            return progress._replace(refuge=None), move
        if not progress.refuge and (
            refuge := self._traffic.refuge(job, end, progress.stuck_ticks, is_going)
        ):
            return Progress(errand, refuge=refuge), None
        if is_going and (route := self._manoeuvre(job, plan, goal)):
            errand = replace(errand, route=route)
        if not is_going or progress.stuck_ticks < _BLOCKED_ROUNDS * self._every:
            return progress._replace(errand=errand), None
        # It gives the post up, so that the others see that nobody does that work.
        post = replace(errand.post, positions=plan.states[self._pinned :, self._vehicle.position])
        is_stalled = job.progress.is_stalled or miss > _FAR * spread
        errand = replace(errand, post=post)
        return progress._replace(errand=errand, is_blocked=True, is_stalled=is_stalled), None

    def _manoeuvre(self, job: PlanJob, plan: Trajectory, goal: Array) -> Route | None:
        """A few arcs that lead on along the route, for a vehicle that points the wrong way."""
        if self._periodic or job.others is None:
            return None
        positions = plan.states[self._pinned :, self._vehicle.position]
        end, others = positions[-1], job.others
        normals, offsets = self._walls
        berths_m = others.clearances_m + self._margin_m
        ground = Ground(normals, offsets, others.ends, berths_m, self._terrain.leeway)
        points = self._wayfinder.route(end, goal, others)
        along = np.append(0.0, np.linalg.norm(np.diff(points, axis=0), axis=1).cumsum())
        unit_m = max(self._router.turning_m, 2 * self._berth_m)
        for index in np.unique(np.searchsorted(along[:-1], unit_m * np.array([1, 2, 4])))[::-1]:
            mark = np.append(points[index], goal[2:])
            if way := self._router.find(plan.states[-1], mark, ground):
                left = np.linalg.norm(positions - end, axis=1)
                stop = int(np.flatnonzero(left <= self._vehicle.radius)[0])
                track = PostTrack(
                    plan.start + self._pinned, np.vstack([positions[:stop], way.positions])
                )
                return Route(track, stop + way.last_leg, stop)
        return None

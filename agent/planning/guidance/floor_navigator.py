"""What `Navigator` does in an empty arena, among obstacles: gets the vehicle to its goal."""

import math
from dataclasses import replace

import numpy as np

from covey.agent.planning.assignment import Assignment, GoalTrack, Route
from covey.agent.planning.guidance.global_planner import GlobalPlanner
from covey.agent.planning.guidance.lattice_planner import Ground, LatticePlanner
from covey.agent.planning.guidance.traffic import Traffic
from covey.agent.planning.job import Aim, PlanJob, Progress, furthest_step
from covey.agent.world.margins import berth_for, margins_for, terrain_for
from covey.agent.world.trajectory import Trajectory
from covey.common.arrays import Array
from covey.models import Vehicle
from covey.protocol.wire.messages import Move
from covey.scenario import Scenario
from covey.scenario.floor import Floor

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
        self._pinned, self._lattice_planner, self._every = (
            pinned,
            LatticePlanner(vehicle),
            scenario.planner.every,
        )
        self._periodic = scenario.planner.mode == "periodic"
        self._end = furthest_step(self._periodic, scenario.planner.horizon)
        self._terrain, self._walls = terrain_for(scenario, vehicle), scenario.arena.walls()
        self._margin_m = margins_for(scenario, vehicle).planner_m
        self._berth_m = berth_for(scenario, vehicle)
        self._creep_m = _CREEPING * vehicle.model.speed_max * vehicle.dt * self._every
        comfort_m = max(self._berth_m, self._lattice_planner.turning_m)
        self._global_planner = GlobalPlanner(self._terrain, comfort_m, self._margin_m)
        self._traffic = Traffic(scenario, vehicles, index, self._global_planner)

    def ground(self, job: PlanJob) -> Floor:
        """Where the vehicle can get to."""
        position = job.old.states[0, self._vehicle.position]
        return self._terrain.ground_at(position, job.others and job.others.disabled(self._margin_m))

    def guided(self, job: PlanJob, aim: Aim) -> Aim:
        positions = job.old.states[self._pinned :, self._vehicle.position]
        goals, assignment = aim.centroids, job.progress.assignment
        aside = job.progress.yield_pose.place if job.progress.yield_pose else job.progress.queue
        if aside is not None:
            goals = np.tile(aside, (len(goals), 1))
        targets = self._global_planner.targets(positions, goals, self._pinned, job.others)
        if assignment and assignment.route:
            first = job.old.start + self._pinned
            targets = assignment.route.targets(first, targets, self._lattice_planner.lead_ticks)
        return aim._replace(targets=targets, weights=np.ones(len(targets)))

    def review(self, job: PlanJob, aim: Aim, plan: Trajectory) -> tuple[Progress, Move | None]:
        """The move is an exchange of goals."""
        first, before = plan.start + self._pinned, job.progress
        end, yield_pose = plan.states[self._end, self._vehicle.position], before.yield_pose
        assignment = Assignment(GoalTrack(first, aim.centroids, self._periodic), _NEVER)
        if yield_pose and not self._traffic.is_needed(job, yield_pose):
            yield_pose = None
        elif before.assignment and (route := before.assignment.route):
            assignment = replace(
                assignment, route=route.onwards(first, end, self._lattice_planner.lead_ticks)
            )
        goal = yield_pose.place if yield_pose else aim.centroids[self._end - self._pinned]
        ahead = (
            self._global_planner.route(end, goal) if math.dist(end, goal) > self._berth_m else None
        )
        progress = Progress(assignment, yield_pose=yield_pose, ahead=ahead)
        moved_m = math.dist(end, job.old.states[self._end, self._vehicle.position])
        stuck_ticks = (before.stuck_ticks + self._every) * (moved_m <= self._creep_m)
        if assignment.route:  # One that leads nowhere must not hide that the vehicle is stuck.
            return progress._replace(stuck_ticks=stuck_ticks), None
        # The head of a queue may never get through.
        is_patient = stuck_ticks < _QUEUE_ROUNDS * self._every
        queue = self._traffic.queue(job, end, ahead) if is_patient and not yield_pose else None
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
        assignment, end = progress.assignment, plan.states[self._end, self._vehicle.position]
        assert assignment is not None
        miss, spread = math.dist(end, goal) ** 2, aim.spreads.item(self._end - self._pinned)
        is_going = miss > max(_NOTICEABLE * spread, self._vehicle.radius**2)
        if not is_going and (progress.yield_pose or not self._traffic.held_up(job, end)):
            return progress._replace(stuck_ticks=0), None
        if is_going and (move := self._traffic.exchange(job, end, _GAIN_WHEN_STUCK)):
            return progress._replace(yield_pose=None), move
        if not progress.yield_pose and (
            yield_pose := self._traffic.yield_pose(job, end, progress.stuck_ticks, is_going)
        ):
            return Progress(assignment, yield_pose=yield_pose), None
        if is_going and (route := self._manoeuvre(job, plan, goal)):
            assignment = replace(assignment, route=route)
        if not is_going or progress.stuck_ticks < _BLOCKED_ROUNDS * self._every:
            return progress._replace(assignment=assignment), None
        # It gives the goal up, so that the others see that nobody does that work.
        kept = replace(
            assignment.goal, positions=plan.states[self._pinned :, self._vehicle.position]
        )
        is_stalled = job.progress.is_stalled or miss > _FAR * spread
        assignment = replace(assignment, goal=kept)
        return progress._replace(
            assignment=assignment, is_blocked=True, is_stalled=is_stalled
        ), None

    def _manoeuvre(self, job: PlanJob, plan: Trajectory, goal: Array) -> Route | None:
        """A few arcs that lead on along the route, for a vehicle that points the wrong way."""
        if self._periodic or job.others is None:
            return None
        positions = plan.states[self._pinned :, self._vehicle.position]
        end, others = positions[-1], job.others
        normals, offsets = self._walls
        berths_m = others.clearances_m + self._margin_m
        ground = Ground(normals, offsets, others.ends, berths_m, self._terrain.leeway)
        points = self._global_planner.route(end, goal, others)
        along = np.append(0.0, np.linalg.norm(np.diff(points, axis=0), axis=1).cumsum())
        unit_m = max(self._lattice_planner.turning_m, 2 * self._berth_m)
        for index in np.unique(np.searchsorted(along[:-1], unit_m * np.array([1, 2, 4])))[::-1]:
            mark = np.append(points[index], goal[2:])
            if way := self._lattice_planner.find(plan.states[-1], mark, ground):
                left = np.linalg.norm(positions - end, axis=1)
                stop = int(np.flatnonzero(left <= self._vehicle.radius)[0])
                track = GoalTrack(
                    plan.start + self._pinned, np.vstack([positions[:stop], way.positions])
                )
                return Route(track, stop + way.last_leg, stop)
        return None

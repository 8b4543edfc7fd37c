"""From goals to targets: a route where one is needed, the progress check, and its recoveries."""

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import shapely

from covey.agent.planning.assignment import Assignment, GoalTrack
from covey.agent.planning.guidance.passers import Passers
from covey.agent.planning.guidance.search import Crowd, Router
from covey.agent.planning.guidance.traffic import Traffic
from covey.agent.planning.job import Aim, PlanJob, Progress, furthest_step
from covey.agent.planning.route import Route, gait_for, looks_of
from covey.agent.world.margins import terrain_for
from covey.agent.world.trajectory import Trajectory
from covey.common.arrays import Array, dot
from covey.coordinator.geometry.terrain import BEARINGS, Terrain
from covey.models import Vehicle
from covey.protocol.wire.messages import WAY_POINTS_MAX, Move
from covey.scenario import Scenario
from covey.scenario.floor import Floor

# Squared misses, as shares of the cost that no position avoids. Beyond the last, others step in.
_NOTICEABLE, _ARRIVED, _FAR, _TAKEN_OVER = 0.03, 0.25, 0.5, 4.0
_CREEPING = 0.08  # Of a round at the top speed, or of the miss if that is less.
_YIELD_ROUNDS, _OUTRANKING_ROUNDS, _STALL_ROUNDS = 2, 9, 16
_GAIN_IN_A_QUEUE, _GAIN_WHEN_STUCK = 2.5, 0.5


class Guidance(NamedTuple):
    aim: Aim
    progress: Progress
    exchange: Move | None = None


class _Scene(NamedTuple):
    """One round, as the stages share it."""

    job: PlanJob
    terrain: Terrain
    plan: Array
    """The old one's free steps: position, heading, and the sense of its motion."""
    end: Array
    """Where that gets furthest."""
    goals: Array
    goal: Array
    """The one for that step."""
    spread: float


class Guide:
    def __init__(self, scenario: Scenario, vehicles: list[Vehicle], me: int, pinned: int) -> None:
        self._vehicle, self._pinned = (vehicle := vehicles[me]), pinned
        self._names, self._every = scenario.names, scenario.planner.every
        self._periodic = scenario.planner.mode == "periodic"
        self._is_plain = scenario.arena.is_plain
        self._end = max(furthest_step(self._periodic, scenario.planner.horizon) - pinned, 0)
        of_kind = {kind: terrain_for(scenario, kind) for kind in set(vehicles)}
        self._terrain, self._terrains = of_kind[vehicle], [of_kind[kind] for kind in vehicles]
        self._gait = gait_for(scenario, vehicle)
        self._every = scenario.planner.every
        self._passers = Passers(scenario.people, vehicle) if scenario.people else None

    def ground(self, job: PlanJob) -> Floor | None:
        """Where the vehicle can get to, unless nothing is in its way."""
        if self._is_open(job):
            return None
        position = job.old.states[0, self._vehicle.position]
        return self._terrain.without(job.outlines).ground_at(position)

    def guide(self, job: PlanJob, aim: Aim) -> Guidance:
        terrain, plan = self._terrain.without(job.outlines), self._poses(job)
        end, aside = plan[self._end, :-2], job.progress.yield_pose
        traffic = Traffic(job, terrain, end)
        aside = aside if aside and traffic.is_needed(aside) else None
        if not aside and self._gait.turning_m and not self._gait.backwards_m:
            aside = traffic.stop_short(plan[: self._end + 1, :-2], self._gait.forwards_m)
        goals = np.tile(aside.place, (len(plan), 1)) if aside else aim.centroids
        scene = _Scene(job, terrain, plan, end, goals, goals[self._end], aim.spreads[self._end])
        is_open = self._is_open(job)

        route, exchange = self._kept(scene) if aside is job.progress.yield_pose else None, None
        progress = self._checked(scene, job.progress._replace(route=route, yield_pose=aside))
        is_hidden = not (is_open or route or terrain.sight.holds_lines(end, scene.goal))
        may_search = not progress.is_blocked or _is_due(progress.stuck_rounds)
        if is_hidden and progress.is_going and may_search:
            route = self._route(scene, is_stuck=False)
            progress = progress._replace(route=route, is_blocked=route is None)
        if detour := self._round_people(scene, progress):
            progress = progress._replace(route=detour)
        wait_m = None if is_open or not progress.is_going else traffic.wait_m(_way(scene, progress))
        if wait_m is not None:
            progress = progress._replace(is_stuck=False, stuck_rounds=job.progress.stuck_rounds)
            exchange = self._exchange(scene, traffic, _GAIN_IN_A_QUEUE)
        if not exchange and (progress.is_stuck or wait_m is not None or not progress.is_going):
            progress, exchange = self._recover(scene, progress, traffic)
        is_told = progress.is_going and (not is_open or progress.route or progress.is_stuck)
        progress = progress._replace(
            assignment=self._assignment(scene, aim, progress),
            ahead=_way(scene, progress) if is_told else None,
            hindrance="",
        )
        if progress.assignment or job.progress.assignment:
            targets = self._targets(scene, progress, wait_m)
            aim = aim._replace(targets=targets, weights=np.ones(len(targets)))
        return Guidance(aim, progress, exchange)

    def bystanders(self, job: PlanJob) -> Crowd:
        if not self._passers or job.people is None:
            return Crowd.of(())
        return self._passers.standing(job.people)

    def pace(self, job: PlanJob) -> float:
        """For the steps that are driven before later plans take over."""
        if not self._passers or job.people is None:
            return job.pace
        steps = job.old.states[self._pinned :][: 2 * self._every, self._vehicle.position]
        return min(job.pace, self._passers.pace(job.people, steps, self._pinned))

    def hindered(self, job: PlanJob, guidance: Guidance, wanted: Aim) -> Guidance:
        """Notes whether disabled vehicles keep it from the goals that are `wanted` without them."""
        lost = wanted.centroids - guidance.aim.centroids
        missed = wanted.centroids - job.old.states[self._pinned :, self._vehicle.position]
        spread, hindrance = wanted.spreads.sum(), ""
        is_off = (lost**2).sum() > _NOTICEABLE * spread and (missed**2).sum() > _ARRIVED * spread
        rounds = job.progress.hindered_rounds + 1 if is_off else 0
        if rounds >= _STALL_ROUNDS:
            along = BEARINGS @ wanted.centroids[dot(lost, lost).argmax(), :2]
            agent = min(job.disabled, key=lambda each: (along - each[1]).max())[0]
            hindrance = f"{self._names[agent]} is disabled, and keeps it from the demand"
        progress = guidance.progress._replace(hindered_rounds=rounds, hindrance=hindrance)
        return guidance._replace(progress=progress)

    def concluded(self, progress: Progress, plan: Trajectory) -> Progress:
        """With the way ahead cut to where the new plan ends."""
        if (way := progress.ahead) is None:
            return progress
        end = plan.states[self._pinned + self._end, self._vehicle.position]
        passed = int(dot(way[:-1] - end, way[:-1] - end).argmin())
        line = shapely.LineString(np.vstack([end, way[passed + 1 :]])[:, :2])
        corners = shapely.get_coordinates(line.simplify(self._gait.berth_m / 4))
        return progress._replace(ahead=corners[:WAY_POINTS_MAX])

    # Routes.

    def _is_open(self, job: PlanJob) -> bool:
        return self._is_plain and not job.outlines

    def _poses(self, job: PlanJob) -> Array:
        states, vehicle = job.old.states[self._pinned :], self._vehicle
        poses = np.column_stack([states[:, vehicle.position], np.tile([0, 1], (len(states), 1))])
        if self._gait.turning_m:
            poses[:, -2], poses[:, -1] = states[:, 2], np.where(states[:, 3] < -1e-6, -1.0, 1.0)
        return poses

    def _route(self, scene: _Scene, is_stuck: bool) -> Route | None:
        """It begins where the plan last saw its goals. If that is stuck, where it last met them."""
        job, plan, goal = scene.job, scene.plan[: self._end + 1], scene.goal
        looks = looks_of(len(plan))
        if is_stuck:  # Beside a goal that stands, the whole plan may have to change.
            misses, shifts = plan[looks, :-2] - scene.goals[looks], goal - scene.goals[looks]
            near_m2 = _ARRIVED * scene.spread
            is_good = (dot(misses, misses) < near_m2) & (dot(shifts, shifts) > near_m2)
        else:
            is_good = scene.terrain.sight.holds_lines(plan[looks], scene.goals[looks])
        first = looks[is_good].max(initial=0)
        crowd = Crowd.of(other for other in job.neighbours if is_stuck or other.is_standing)
        return self._search(scene, crowd, slice(int(first), self._end + 1))

    def _search(self, scene: _Scene, crowd: Crowd, steps: slice) -> Route | None:
        """It may follow these steps of the plan."""
        goal = scene.terrain.ground_at(scene.plan[0]).nearest(scene.goal[None])[0]
        tick = scene.job.old.start + self._pinned + steps.start
        return Router(scene.terrain, self._gait, crowd).find(tick, scene.plan[steps], goal)

    def _round_people(self, scene: _Scene, progress: Progress) -> Route | None:
        """If the way comes near to where people are heading, and another does not."""
        job, positions = scene.job, scene.plan[: self._end + 1, :-2]
        if not self._passers or job.people is None or progress.yield_pose:
            return None
        onward = _way(scene, progress)
        ways = [
            positions,
            onward,
            *([] if progress.route else [np.vstack([positions[0], scene.goal])]),
        ]
        standing = Crowd.of(other for other in job.neighbours if other.is_standing)
        for people in self._passers.crowds(job.people, positions, self._pinned, scene.goal):
            if not any(people.meets(way[:-1], way[1:]).any() for way in ways):
                continue
            crowd = Crowd(*map(np.concatenate, zip(people, standing, strict=True)))
            route = self._search(scene, crowd, slice(0, 1))
            narrower = people._replace(berths_m=0.9 * people.berths_m)
            if route and not narrower.meets(route.points[:-1], route.points[1:]).any():
                looks = scene.plan[looks_of(len(positions))]
                route = route.followed(route.places(looks[:, :-2], looks[:, -2]))
                # No wall keeps a plan from cutting this corner, so it is led closely, all the way.
                gait = self._gait._replace(forwards_m=job.pace * self._gait.forwards_m)
                return replace(route, last_leg=len(route.points) - 1, gait=gait, is_detour=True)
        return None

    def _kept(self, scene: _Scene) -> Route | None:
        """The route so far, unless it has served, or no longer leads the plan to its goal."""
        if (route := scene.job.progress.route) is None or route.is_detour:
            return None
        plan = scene.plan[self._joins(scene, route) :]
        plan = plan[looks_of(len(plan))]
        route = route.followed(route.places(plan[:, :-2], plan[:, -2]))
        last, sight = route.points[route.last_leg], scene.terrain.sight
        has_left = math.dist(plan[0, :-2], route.points[route.passed]) > 4 * self._gait.berth_m
        is_clear = sight.holds(route.points[route.passed :]).all()
        goal = sight.nearest(scene.goal[None])[0]
        left_m = route.along_m[-1] - route.along_m[route.passed]
        ends_near = math.dist(route.points[-1], goal) < left_m / 2
        leads_there = ends_near and sight.holds_lines(last, goal)
        is_kept = route.passed < route.last_leg and is_clear and leads_there and not has_left
        return route if is_kept else None

    def _joins(self, scene: _Scene, route: Route) -> int:
        """The first free step that follows the route. Nothing moves before time 0."""
        first = scene.job.old.start + self._pinned
        return min(max(route.start - first, -first, 0), len(scene.plan) - 1)

    def _targets(self, scene: _Scene, progress: Progress, wait_m: float | None) -> Array:
        """Where the route's schedule says, but never further on than the solver finds its way."""
        route, targets = progress.route, scene.goals.copy()
        if route is None and wait_m is not None:
            way = scene.goal - scene.end
            targets[:] = scene.end + way * max(wait_m, 0.0) / np.linalg.norm(way)
        if route is None:
            return targets
        plan = scene.plan[(joins := self._joins(scene, route)) :]
        positions, looks = plan[:, :-2], looks_of(len(plan))
        places = route.places(positions[looks], plan[looks, -2])
        leads = route.leads(positions[looks], places, scene.terrain.sight)
        speed_m = math.dist(positions[0], positions[:2][-1]) * plan[0, -1]
        due = route.passed + route.schedule(speed_m).searchsorted(np.arange(len(plan)))
        nearest = np.abs(np.arange(len(plan))[:, None] - looks).argmin(axis=1)
        marks = np.minimum(due, leads[nearest])
        if wait_m is not None:
            stop = route.along_m.searchsorted(route.along_m[route.reached] + wait_m)
            marks = np.minimum(marks, max(stop, route.passed))
        is_led = (places[nearest] < route.last_leg) | (wait_m is not None)
        is_led &= marks < len(route.points) - 1
        led = route.points[marks]
        if (is_lost := leads < 0).any():  # That part of the plan is drawn back along itself.
            spots = positions[looks]
            is_seen = scene.terrain.sight.holds_lines(spots[:, None], spots) | np.eye(
                len(spots), dtype=bool
            )
            is_seen[:, : max(is_lost.argmax() - 1, 0)] = False
            led[marks < 0] = spots[is_seen.argmax(axis=1)][nearest][marks < 0]
        targets[joins:][is_led] = led[is_led]
        return targets

    # The progress check, and the recoveries.

    def _checked(self, scene: _Scene, progress: Progress) -> Progress:
        """A vehicle is stuck if its plans have stopped gaining on a goal that is worth reaching."""
        end, goal, gait, before = scene.end, scene.goal, self._gait, scene.job.progress
        miss_m = math.dist(end, goal)
        if miss_m**2 <= max(_NOTICEABLE * scene.spread, self._vehicle.radius**2 / 4):
            return Progress(route=progress.route, yield_pose=progress.yield_pose)
        gain_m = math.inf
        if before.mark is not None:  # Plans that swing about a shifting goal are not stuck.
            gain_m = max(math.dist(before.mark, goal) - miss_m, math.dist(before.mark, end) / 4)
        if (route := progress.route) and before.route and before.route.reached < route.last_leg:
            gain_m = route.along_m[route.reached] - route.along_m[before.route.reached]
        is_stuck = gain_m < _CREEPING * min(gait.forwards_m * self._every, miss_m)
        # Nor does a car gain that trails a faster goal in reverse.
        is_stuck |= not (route or self._periodic) and scene.job.backing > 2 * len(scene.plan)
        progress = progress._replace(is_going=True, is_stuck=is_stuck, mark=end)
        if before.trap is not None and math.dist(before.trap, end) > 4 * gait.berth_m:
            progress = progress._replace(trap=None, stuck_rounds=0, stall="", is_blocked=False)
        if not is_stuck:
            return progress
        trap = end if progress.trap is None else progress.trap
        return progress._replace(trap=trap, stuck_rounds=progress.stuck_rounds + 1)

    def _recover(
        self, scene: _Scene, progress: Progress, traffic: Traffic
    ) -> tuple[Progress, Move | None]:
        """In order: exchange goals, give way, take another route, and give up."""
        job, rounds = scene.job, progress.stuck_rounds
        if progress.is_stuck and (move := self._exchange(scene, traffic, _GAIN_WHEN_STUCK)):
            return progress._replace(yield_pose=None), move
        for other in () if progress.yield_pose else traffic.held_up():
            # Whoever outranks gives way too, if the other cannot. Ranks stagger those waits.
            patience = _OUTRANKING_ROUNDS + job.me % 3 if job.me < other.agent else _YIELD_ROUNDS
            is_our_turn = other.is_stuck and (not progress.is_stuck or rounds >= patience)
            if is_our_turn and (pose := traffic.yield_pose(other, self._gait.forwards_m)):
                return Progress(yield_pose=pose), None
        # In the open, one round without a gain may only mean that a wall has stood still.
        may_wait = rounds == 1 and self._is_open(job) and self._gait.backwards_m
        if not progress.is_stuck or may_wait:
            return progress, None
        if _is_due(rounds) or (rounds % 2 == 0 and progress.route and not progress.is_blocked):
            route = self._route(scene, is_stuck=True)
            progress = progress._replace(is_blocked=route is None)
            if route and self._pays(route, scene, rounds):
                progress = progress._replace(route=route)
        if rounds >= _STALL_ROUNDS and math.dist(scene.end, scene.goal) ** 2 > _FAR * scene.spread:
            stall = progress.stall or self._cause(scene, traffic, progress)
            progress = progress._replace(stall=stall, is_blocked=True)
        return progress, None

    def _exchange(self, scene: _Scene, traffic: Traffic, berths: float) -> Move | None:
        if scene.job.sent_to is not None or self._is_plain:
            return None
        terrains = [terrain.without(scene.job.outlines) for terrain in self._terrains]
        return traffic.exchange(self._pinned + self._end, terrains, berths)

    def _pays(self, route: Route, scene: _Scene, rounds: int) -> bool:
        """A detour is worth as much as standing has cost, and will in one more horizon."""
        away = route.points - scene.goal
        costs = np.minimum(dot(away, away), _TAKEN_OVER * scene.spread)
        standing_ticks = rounds * self._every + scene.job.backing + len(scene.plan)
        spent = np.trapezoid(costs, route.schedule(0.0))
        return bool(spent <= math.dist(scene.end, scene.goal) ** 2 * standing_ticks)

    def _cause(self, scene: _Scene, traffic: Traffic, progress: Progress) -> str:
        if other := next(traffic.beside(), None):
            return f"{self._names[other.agent]} is in its way"
        if progress.is_blocked:
            turns = ", since it has no room to turn" * bool(self._gait.turning_m)
            return f"it finds no way to a better place{turns}"
        return "its plans do not follow the way that it has found"

    def _assignment(self, scene: _Scene, aim: Aim, progress: Progress) -> Assignment | None:
        """Among obstacles an agent always holds its goal, and in the open until it has arrived."""
        job, positions = scene.job, scene.plan[:, :-2]
        first, before = job.old.start + self._pinned, job.progress.assignment
        # Stalled, it gives the goal up, so that the others see that nobody does that work.
        has_given_up = progress.stall and progress.is_stuck
        goal = GoalTrack(first, positions if has_given_up else aim.centroids, self._periodic)
        if not self._is_plain or job.sent_to is not None or progress.route or progress.yield_pose:
            return Assignment(
                goal, max(first + len(positions), before.expires if before else first)
            )
        misses = dot(positions - aim.centroids, positions - aim.centroids)
        # The end of a plan always lags, as it has to come to rest.
        has_arrived = (misses <= _ARRIVED * aim.spreads)[: 2 * len(misses) // 3 + 1].all()
        is_held = before and first <= before.expires and not has_arrived
        return replace(before, goal=goal) if before and is_held else None


def _way(scene: _Scene, progress: Progress) -> Array:
    """From the plan's end to the goal."""
    route = progress.route
    between = route.points[route.reached + 1 : route.last_leg + 1] if route else scene.goals[:0]
    return np.vstack([scene.end, between, scene.goal])


def _is_due(stuck_rounds: int) -> bool:
    """Searches come ever more rarely, since one that fails is dear."""
    return stuck_rounds & (stuck_rounds - 1) == 0 or stuck_rounds % _STALL_ROUNDS == 0

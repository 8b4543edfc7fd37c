"""Who gives way, where a passage has room for one.

Agents queue for it, and the nearest goes first. Any agent can hold any goal, so two that are in
each other's way exchange goals: that turns a meeting into a parting, and an overtaking into a
relay. If they are stuck all the same, the later in the scenario backs out of the other's route.
"""

import math
from typing import NamedTuple

import numpy as np
import shapely

from covey.agent.planning.assignment import YieldPose
from covey.agent.planning.guidance.global_planner import GlobalPlanner
from covey.agent.planning.job import PlanJob, furthest_step
from covey.agent.world.margins import margins_for, terrain_for
from covey.common.arrays import Array
from covey.models import Vehicle
from covey.protocol.wire.messages import Move, pack
from covey.scenario import Scenario

_TOUCHING_BERTHS = 1.6
_WANTING_BERTHS = 1.0  # A vehicle that is nearer to its goal is not held up.
_PASSED_BERTHS = 2.5
_QUEUE_BERTHS = 6.0  # From the door.
_ASIDE_BERTHS = 2.3  # One that is nearer, and is not the first, backs off this far.
_TIE_BERTHS = 0.3  # Within this the scenario's order decides, so that two agree on who is first.
_PATIENCE_ROUNDS, _OUTRANKING_PATIENCE_ROUNDS = 2, 9
_MOVE_INSTANTS = 12


class Neighbour(NamedTuple):
    """One that covers, as its plan ends."""

    agent: int
    position: Array
    goal: Array
    berth_m: float


class Traffic:
    def __init__(
        self, scenario: Scenario, vehicles: list[Vehicle], index: int, global_planner: GlobalPlanner
    ) -> None:
        vehicle, planner = vehicles[index], scenario.planner
        terrains = {kind: terrain_for(scenario, kind) for kind in set(vehicles)}
        self._terrain, self._terrains = terrains[vehicle], [terrains[kind] for kind in vehicles]
        self._global_planner, self._margin_m = (
            global_planner,
            margins_for(scenario, vehicle).planner_m,
        )
        self._every, self._step_m = planner.every, vehicle.model.speed_max * vehicle.dt
        self._end = furthest_step(planner.mode == "periodic", planner.horizon)

    def neighbours(self, job: PlanJob) -> list[Neighbour]:
        if (others := job.others) is None:
            return []
        return [
            Neighbour(
                agent,
                others.ends[row],
                job.sites[self._end, job.agents.index(agent)],
                others.clearances_m.item(row) + 2 * self._margin_m,
            )
            for row, agent in enumerate(others.agents)
            if others.are_live[row] and agent in job.agents
        ]

    def queue(self, job: PlanJob, position: Array, route: Array | None) -> Array | None:
        """Where to wait, if another is nearer to the next narrow place on this route."""
        if route is None or (door := self._door(route)) is None:
            return None
        away, wait_m = position[:2] - door, 0.0
        own_m = math.hypot(*away)
        for other in self.neighbours(job):
            its_m, berth_m = math.dist(other.position[:2], door), other.berth_m
            lead_m = _TIE_BERTHS * berth_m * (1 if other.agent > job.agents[job.slot] else -1)
            is_ahead = its_m + lead_m < own_m < _QUEUE_BERTHS * berth_m
            if is_ahead and math.dist(other.position, other.goal) > _WANTING_BERTHS * berth_m:
                theirs = self._door(self._global_planner.route(other.position, other.goal))
                if theirs is not None and math.dist(theirs, door) < 2 * berth_m:
                    behind_m = min(its_m + 1.5 * berth_m, max(own_m, _ASIDE_BERTHS * berth_m))
                    wait_m = max(wait_m, behind_m)
        if not wait_m:
            return None
        place = np.append(door + away * wait_m / max(own_m, 1e-3 * wait_m), position[2:])
        place = self._terrain.drivable.nearest(place[None])[0]
        return place if self._terrain.sight.holds_lines(position, place) else position

    def _door(self, route: Array) -> Array | None:
        line = shapely.LineString(route).segmentize(self._margin_m + self._step_m)
        points = shapely.get_coordinates(line)
        return next(iter(points[self._terrain.is_narrow(points)]), None)

    def exchange(self, job: PlanJob, position: Array, berths: float) -> Move | None:
        """With the neighbour for which that shortens the squared routes most.

        It must gain as much as taking half of `berths` off the longer route would.
        """
        own, neighbours = job.sites[self._end, job.slot], self.neighbours(job)
        disabled = job.others and job.others.disabled(self._margin_m)
        ground, best, partner = self._terrain.ground_at(position, disabled), 0.0, None
        for other in (n for n in neighbours if math.dist(n.position, position) < 4 * n.berth_m):
            theirs = self._terrains[other.agent].ground_at(other.position, disabled)
            is_on = self._terrain.is_on
            if not (is_on(ground, other.goal[None]) and is_on(theirs, own[None])):
                continue
            goals = np.array([own, other.goal])
            (mine, across), (back, its) = (
                self._terrain.lengths(start, goals) for start in (position, other.position)
            )
            if max(mine, across, back, its) < math.inf:
                gain = mine**2 + its**2 - across**2 - back**2
                if gain > max(best, berths * other.berth_m * max(mine, its)):
                    best, partner = gain, other.agent
        if partner is None:
            return None
        steps = np.unique(np.linspace(0, len(job.old) - 1, _MOVE_INSTANTS).round().astype(int))
        return Move(
            gain=0.0,
            agents=(job.agents[job.slot], partner),
            ticks=tuple((job.old.start + steps).tolist()),
            places=pack(job.sites[steps][:, [job.agents.index(partner), job.slot]]),
            journey=0,
        )

    def held_up(self, job: PlanJob, position: Array) -> list[Neighbour]:
        """Those that stand beside us, far from their goals."""
        return [
            other
            for other in self.neighbours(job)
            if math.dist(other.position, position) < _TOUCHING_BERTHS * other.berth_m
            and math.dist(other.position, other.goal) > _WANTING_BERTHS * other.berth_m
        ]

    def yield_pose(
        self, job: PlanJob, position: Array, waited_ticks: int, is_going: bool
    ) -> YieldPose | None:
        """If it is our turn to give way. Whoever outranks gives way too, if the other cannot."""
        me, roadmap = job.agents[job.slot], self._terrain.roadmap
        for other in self.held_up(job, position):
            outranks = me < other.agent and is_going
            # Ranks also stagger the waits, so that a crowd does not back off in step.
            rounds = _OUTRANKING_PATIENCE_ROUNDS + me % 3 if outranks else _PATIENCE_ROUNDS
            if waited_ticks < (rounds + 2 * (not is_going)) * self._every:
                continue
            route = shapely.LineString(self._global_planner.route(other.position, other.goal))
            if route.distance(shapely.Point(position[:2])) > other.berth_m:
                continue
            costs = self._global_planner.costs(job.others, everyone=True)
            lengths = roadmap.field(roadmap.nodes_at(position[None]).item(), costs).lengths
            is_clear = ~shapely.dwithin(route, shapely.points(roadmap.points), 1.3 * other.berth_m)
            for stander in self.neighbours(job):
                away_m = np.linalg.norm(roadmap.points - stander.position[:2], axis=1)
                is_clear &= away_m > 1.2 * stander.berth_m
            if (lengths := np.where(is_clear, lengths, np.inf)).min() < np.inf:
                place = np.append(roadmap.points[lengths.argmin()], position[2:])
                way_m = self._terrain.lengths(position, place[None]).item()
                left_m = route.length - way_m - _PASSED_BERTHS * other.berth_m
                ticks = 3 * (way_m + _PASSED_BERTHS * other.berth_m) / self._step_m
                return YieldPose(
                    place, other.agent, left_m, job.old.start + ticks + 6 * self._every
                )
        return None

    def is_needed(self, job: PlanJob, yield_pose: YieldPose) -> bool:
        """Until the other's plan has passed. The wall between us then keeps ours behind it."""
        for other in self.neighbours(job):
            if other.agent == yield_pose.agent and job.old.start < yield_pose.expires:
                left_m = self._terrain.lengths(other.position, other.goal[None]).item()
                return left_m > max(yield_pose.left_m, _WANTING_BERTHS * other.berth_m / 2)
        return False

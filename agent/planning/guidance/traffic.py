"""Precedence: who goes first, where routes meet and there is room for one.

Agents tell each other their routes, and judge by where their plans end, which is seconds ahead of
the vehicles. Whoever would come later to a narrow place waits before it. Of two that meet all the
same, one steps out of the other's route.
"""

import math
from collections.abc import Iterator

import numpy as np
import shapely

from covey.agent.planning.job import Neighbour, PlanJob, YieldPose
from covey.common.arrays import Array
from covey.coordinator.geometry.terrain import Terrain
from covey.protocol.wire.messages import Move, pack

# In berths, of which one is the least distance between two vehicles.
_BESIDE, _WELL_CLEAR = 1.5, 2.3
_TIE = 0.3  # Within this the scenario's order decides, so that two agree on who is first.
_MOVE_INSTANTS = 12


class Traffic:
    def __init__(self, job: PlanJob, terrain: Terrain, end: Array) -> None:
        """`end` is where our plan gets furthest."""
        self._job, self._terrain, self._end, self._me = job, terrain, end, job.me

    def wait_m(self, way: Array) -> float | None:
        """How far along our way on from the plan's end to stop, if another goes first."""
        movers = [other for other in self._job.neighbours if other.is_going and not other.is_stuck]
        if not movers:
            return None
        line = shapely.LineString(way[:, :2])
        marks_m = np.arange(0.0, line.length, min(other.berth_m for other in movers) / 4)
        points = shapely.line_interpolate_point(line, marks_m)
        is_narrow = self._terrain.is_narrow(shapely.get_coordinates(points))
        marks_m, points, waits_m = marks_m[is_narrow], points[is_narrow], []
        for other in movers if len(points) else ():
            theirs, berth_m = shapely.LineString(other.way), other.berth_m
            shared = np.flatnonzero(shapely.dwithin(theirs, points, berth_m))
            if len(shared) and (own_m := marks_m[shared[0]]):
                passage = shared[: np.append(np.diff(marks_m[shared]) > berth_m, True).argmax() + 1]
                its_m = shapely.line_locate_point(theirs, points[passage]).min()
                if its_m + math.copysign(_TIE * berth_m, other.agent - self._me) < own_m:
                    waits_m.append(own_m - _WELL_CLEAR * berth_m)
        return min(waits_m, default=None)

    def exchange(self, step: int, terrains: list[Terrain], berths: float) -> Move | None:
        """Any agent can hold any goal, so a meeting can become a parting and an overtaking a relay.

        It must shorten the squared routes as much as half of `berths` off the longer one would.
        """
        job, end, terrain, best, partner = self._job, self._end, self._terrain, 0.0, None
        for other in self._within(2 * _WELL_CLEAR):
            if other.agent not in job.agents:
                continue
            goals = job.sites[step, [job.slot, job.agents.index(other.agent)]]
            mine, across = terrain.lengths(end, goals)
            back, its = terrains[other.agent].lengths(other.end, goals)
            if max(mine, across, back, its) < math.inf:
                gain = mine**2 + its**2 - across**2 - back**2
                if gain > max(best, berths * other.berth_m * max(mine, its)):
                    best, partner = gain, other.agent
        if partner is None:
            return None
        steps = np.unique(np.linspace(0, len(job.old) - 1, _MOVE_INSTANTS).round().astype(int))
        return Move(
            gain=0.0,
            agents=(self._me, partner),
            ticks=tuple((job.old.start + steps).tolist()),
            places=pack(job.sites[steps][:, [job.agents.index(partner), job.slot]]),
            journey=0,
        )

    def beside(self) -> Iterator[Neighbour]:
        return self._within(_BESIDE)

    def held_up(self) -> Iterator[Neighbour]:
        """Those that stand beside us, and whose way we are in."""
        spot = shapely.Point(self._end[:2])
        for other in self.beside():
            if other.is_going and spot.dwithin(shapely.LineString(other.way), other.berth_m):
                yield other

    def yield_pose(self, other: Neighbour, step_m: float) -> YieldPose | None:
        """The nearest place that is clear of another's way, on our side of it if there is one."""
        roadmap, end, berth_m = self._terrain.roadmap, self._end, other.berth_m
        costs = roadmap.lengths_m.copy()
        is_clear = np.ones(len(roadmap.points), bool)
        for each in self._job.neighbours:
            away_m = np.linalg.norm(roadmap.points - each.end[:2], axis=1)
            is_clear &= away_m > (1 + _TIE) * each.berth_m
            before_m, after_m = away_m[roadmap.links.T]
            costs[(after_m < each.berth_m) & (after_m < before_m)] *= len(roadmap.points)
        lengths_m = roadmap.field(roadmap.nodes_at(end[None]).item(), costs).lengths
        way = shapely.LineString(other.way)
        is_clear &= ~shapely.dwithin(way, shapely.points(roadmap.points), (1 + _TIE) * berth_m)
        lengths_m = np.where(is_clear, lengths_m, math.inf)
        if (way_m := lengths_m.min()) == math.inf:
            return None
        place = np.append(roadmap.points[lengths_m.argmin()], end[2:])
        return self._pose(other, place, way_m, step_m)

    def stop_short(self, planned: Array, step_m: float) -> YieldPose | None:
        """A car that cannot reverse has to give way before it gets there, so on its own plan."""
        for other in self.held_up():
            is_on_its_way = math.dist(planned[0], self._end) > _TIE * other.berth_m / 3
            if other.agent < self._me and other.is_stuck and is_on_its_way:
                way, clear_m = shapely.LineString(other.way), (1 + _TIE) * other.berth_m
                clear = np.flatnonzero(~shapely.dwithin(way, shapely.points(planned), clear_m))
                return self._pose(other, planned[clear.max(initial=0)], 0.0, step_m)
        return None

    def _pose(self, other: Neighbour, place: Array, way_m: float, step_m: float) -> YieldPose:
        way = shapely.LineString(other.way)
        passed_m = way.project(shapely.Point(place[:2])) + _WELL_CLEAR * other.berth_m
        expires = self._job.old.start + len(self._job.old) + 3 * (way_m + passed_m) / step_m
        mark = shapely.get_coordinates(way.interpolate(passed_m))[0]
        return YieldPose(place, other.agent, mark, other.is_yielding, expires)

    def is_needed(self, pose: YieldPose) -> bool:
        """Until the other's plan has passed. The wall between us then keeps ours behind it."""
        for other in self._job.neighbours:
            if other.agent == pose.agent and self._job.old.start < pose.expires:
                if other.is_yielding and not pose.is_in_return:
                    return True
                way, mark = shapely.LineString(other.way), shapely.Point(pose.mark)
                has_come = math.dist(other.end[:2], pose.mark) < other.berth_m / 2
                return other.is_going and way.dwithin(mark, other.berth_m) and not has_come
        return False

    def _within(self, berths: float) -> Iterator[Neighbour]:
        return (n for n in self._job.neighbours if math.dist(n.end, self._end) < berths * n.berth_m)

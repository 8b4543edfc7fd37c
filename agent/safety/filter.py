"""The last word on every command: drive on only if no footprint can come to meet ours.

A command passes if the footprint that it sweeps, overrun included, is clear of walls and obstacles,
and of all that every other footprint can have become by its end. Otherwise the vehicle brakes in a
straight line, which only shrinks its footprint. If two vehicles keep that rule they stay apart,
whatever their clocks say and whatever messages are lost.

A wall only narrows what its other side can have become, and only while that side's pledge is fresh.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from covey.agent.motion.margins import margins_for
from covey.agent.motion.trajectory import footprints_of
from covey.agent.safety.reachable import SPEED_SLACK
from covey.agent.safety.sightings import Sightings
from covey.coordinator.geometry.barriers import barriers_of
from covey.coordinator.geometry.footprints import Footprints
from covey.coordinator.geometry.walls import Planes
from covey.hardware.links.guardian import GRACE_TICKS
from covey.hardware.vehicles import Vehicle
from covey.hardware.vehicles.agility import agility_of
from covey.protocol.common.arrays import Array, Mask, dot
from covey.protocol.scenario import Scenario

OVER_LIMITS = "it would exceed its limits"
_WATCH_TICKS = 3  # A heartbeat and its answer take less.
_MULTIPLIERS = np.array([0.0, 0.25, 0.5, 0.75, 1.0, 1.25])[:, None, None, None]
# The rows of a sweep. The order may come on time, or as late as the guardian still takes it.
_PRESENT, _ON_TIME, _ENDS = 0, 1, slice(1, 4)


class Candidate(NamedTuple):
    """An input, and the state from which it would act."""

    inputs: Array
    state: Array
    late_s: float
    """How much of the tick has passed by then."""
    delayed: Array
    """The state if the order takes as long as it may, and the one before it plays on."""
    error_m: float = 0.0
    """How far the position may be wrong, from driving without a pose."""


class FarSide(NamedTuple):
    """Each command that a peer can give between two times ends beyond one of these planes."""

    normals: Array
    offsets: Array
    ends_s: Array
    """For each plane, how long from now the command that it binds may end."""


Pledges = Callable[[int, float, float], FarSide | None]
"""For a peer, how long ago it was seen, and how far ahead to look. None if it has pledged none."""


class SafetyFilter:
    def __init__(
        self, scenario: Scenario, index: int, vehicles: list[Vehicle], sightings: Sightings
    ) -> None:
        self._index, self._vehicle, self._names = index, vehicles[index], scenario.names
        self._sightings, self._walls = sightings, scenario.arena.walls()
        self._floor = scenario.arena.floor
        self._barriers = None if scenario.arena.is_plain else barriers_of(self._floor, 0.0)
        start = np.array(scenario.agents[index].start[:2])
        self._clear = start, self._floor.depth_at(start)
        """A disc of free floor, which serves for many ticks."""
        limits = np.array(self._vehicle.model.state_bounds, float).T
        slack = (SPEED_SLACK - 1) * np.abs(limits).max(axis=0)
        self._lowest, self._highest = limits[0] - slack, limits[1] + slack
        margins = {kind: margins_for(scenario, kind) for kind in set(vehicles)}
        bulges = {kind: agility_of(kind).bulge_m for kind in margins}
        self._lag = margins[self._vehicle].filter_lag_s
        self._cores_m, self._bodies_m, self._bulges_m = np.array(
            [(margins[kind].core_m, margins[kind].body_m, bulges[kind]) for kind in vehicles]
        ).T
        self._noises_m = [vehicle.noise_m for vehicle in vehicles]
        self._still_m = self._vehicle.noise_m / 1000
        self._body_max_m = float(self._bodies_m.max())
        fastest_m_s = max(kind.model.speed_max for kind in margins)
        self._watch_m = _WATCH_TICKS * fastest_m_s * self._vehicle.dt
        self.watched: list[int] = []
        """The vehicles whose pledges may soon matter, as of the last command that was checked."""

    def objection(
        self, command: Candidate, cells: Planes, pledges: Pledges, absent: frozenset[int]
    ) -> str | None:
        """Why the vehicle may not be given the command. `cells` are those of the next tick."""
        states = self._sweep(command)
        swept = footprints_of(self._vehicle, states, self._lag)
        ends = slice(_ON_TIME, _ON_TIME + 1) if self._lag is None else _ENDS
        excess = cells.excess(Footprints(*(part[ends] for part in swept)), 0.0).max()
        if not excess + command.error_m <= self._vehicle.noise_m:
            return "it would leave its cell"
        beyond = np.maximum(self._lowest - states, states - self._highest)
        if (beyond[_ENDS] > np.maximum(beyond[_PRESENT], 0.0)).any():
            return OVER_LIMITS
        if self._lag is None:
            return None
        points = np.array([swept.positions, swept.positions + swept.reaches])
        if self._blocked(points, command.error_m, *self._walls, None).any():
            return "it would reach a wall"
        if objection := self._meets_a_barrier(points[..., :2], command.error_m):
            return objection
        return self._meets_another(command, points, pledges, absent)

    def _sweep(self, command: Candidate) -> Array:
        """States at most half a tick apart: the present, the three ends, and those between."""
        advance, inputs = self._vehicle.advance, command.inputs
        rest_s, grace_s = self._vehicle.dt - command.late_s, GRACE_TICKS * self._vehicle.dt
        spans = np.array([0.0, rest_s, rest_s + grace_s, rest_s, rest_s / 2, rest_s / 2, 0.0])
        state, delayed = command.state, command.delayed
        starts = np.array([state, state, state, delayed, state, delayed, delayed])
        return advance.each(starts, np.tile(inputs, len(spans)), spans)

    def _meets_a_barrier(self, points: Array, error_m: float) -> str | None:
        """Against the true outline, whatever the plan was made for."""
        if (barriers := self._barriers) is None:
            return None
        within_m = self._bodies_m.item(self._index) + self._bulges_m.item(self._index) + error_m
        if not self._is_in_the_clear(points, within_m):
            self._clear = points[0, _PRESENT], self._floor.depth_at(points[0, _PRESENT])
        if not self._clear[1] > 0:
            return "it is outside the arena, or inside an obstacle"
        if self._is_in_the_clear(points, within_m):
            return None
        pieces = barriers.near(points.reshape(-1, 2), within_m)
        for row in (_PRESENT, _ON_TIME):
            if len(pieces):
                position, tip = points[:, row]
                directions = barriers.directions(Footprints(position, tip - position), pieces)
                begins = barriers.begins(pieces, directions)
                # Only along the shortest way from the present does "no further" mean "no closer".
                blocked = self._blocked(points, error_m, directions, begins, None, row == _PRESENT)
                pieces = pieces[blocked]
        return "it would reach a wall" if len(pieces) else None

    def _is_in_the_clear(self, points: Array, margin_m: float) -> bool:
        centre, radius_m = self._clear
        return bool(np.sqrt(dot(points - centre, points - centre).max()) + margin_m < radius_m)

    def _meets_another(
        self, command: Candidate, points: Array, pledges: Pledges, absent: frozenset[int]
    ) -> str | None:
        sightings = self._sightings
        for agent in sightings.never_seen():
            if agent not in absent and agent != self._index:
                return f"{self._names[agent]} has never been seen, so it may be anywhere"
        ahead_s = sightings.command_s - command.late_s
        offsets = points - points[0, _PRESENT]
        radius = np.sqrt(dot(offsets, offsets).max()) + command.error_m + 2 * self._body_max_m
        near = sightings.near(points[0, _PRESENT], float(radius), ahead_s)
        self.watched, agents = [], [a for a in near if a != self._index and a not in absent]
        if not agents:
            return None
        sets = sightings.sets(agents, ahead_s)
        position, tip = points[:, _ON_TIME, None]
        # Any direction gives a sound gap, and mostly a rough one shows that there is room.
        directions = sets.rough_directions_from((position + tip) / 2)
        reached = sets.extent(-directions) + (points @ directions.T).max(axis=(0, 1))
        own_m = self._bodies_m.item(self._index) + self._bulges_m.item(self._index) / 4
        gaps = (-reached - self._bodies_m[agents] - own_m - command.error_m).tolist()
        self.watched = [a for a, gap in zip(agents, gaps, strict=True) if gap < self._watch_m]
        if all(gap > 0 for gap in gaps):
            return None
        directions = sets.directions_from(Footprints(position, tip - position))
        begins = -sets.extent(-directions) - self._cores_m[agents]
        spare = self._bodies_m[agents] - self._cores_m[agents]
        for row in np.flatnonzero(
            self._blocked(points, command.error_m, directions, begins, spare)
        ):
            agent = agents[row]
            side = pledges(agent, sightings.ages.item(agent), ahead_s)
            if side is not None:
                trials = np.vstack([directions[row], side.normals])
                nearest = self._begins_beyond(agent, side, trials, ahead_s) - self._cores_m[agent]
                if not self._blocked(points, command.error_m, trials, nearest, spare[row]).all():
                    continue
            return f"{self._names[agent]} is in the way"
        return None

    def _begins_beyond(self, agent: int, side: FarSide, directions: Array, ahead_s: float) -> Array:
        """Along each direction, where a peer can begin if it keeps to its side of the walls."""
        sets = self._sightings.sets
        # Beyond a plane n·x ≥ c, any m ≥ 0 gives d·x ≥ (d − m·n)·x + m·c.
        tilted = directions[:, None] - _MULTIPLIERS * side.normals
        bounds = -sets([agent] * len(side.ends_s), side.ends_s).extent(-tilted)
        offsets = side.offsets - self._noises_m[agent]
        ends = (bounds + _MULTIPLIERS[..., 0] * offsets).max(axis=0).min(axis=1)
        # It may have begun to brake just as it was seen, and a wall may have passed over it since.
        seen = -sets([agent], None).extent(-directions[:, None])[:, 0]
        free = -sets([agent], ahead_s).extent(-directions[:, None])[:, 0]
        return np.asarray(np.maximum(np.minimum(ends, seen) - self._bulges_m[agent], free))

    def _blocked(
        self,
        points: Array,
        error_m: float,
        directions: Array,
        begins: Array,
        spare_m: Array | float | None,
        may_leave: bool = True,
    ) -> Mask:
        """For each direction, whether the sweep goes too near to what `begins` there.

        `spare_m` is the other vehicle's margin for motion between ticks. None stands for the arena.
        """
        along = (points @ directions.T).max(axis=0)
        present, furthest = along[_PRESENT], along.max(axis=0)
        core = self._cores_m.item(self._index) + self._bulges_m.item(self._index) / 4 + error_m
        spare = 0.0 if spare_m is None else spare_m
        blocked: Mask = ~(furthest + max(core, self._bodies_m.item(self._index)) + spare <= begins)
        if not (may_leave and blocked.any()):
            return blocked
        # A vehicle that is too close already may move, but no closer, and only onto clear ground.
        # A disc that moves away gains ground only as far forward as its two flanks.
        moves = points - points[:, _PRESENT, None]
        lengths = np.sqrt(dot(moves, moves))
        if lengths.max() <= self._still_m:
            return np.zeros_like(blocked)
        away = (
            moves[lengths > self._still_m] / lengths[lengths > self._still_m, None]
        ) @ -directions.T
        flank = np.sqrt(np.maximum(1 - np.maximum(away.min(axis=0), 0.0) ** 2, 0.0))
        is_leaving = furthest <= present + self._still_m
        if spare_m is not None:  # The arena's walls are where we know them to be.
            is_leaving &= present + flank * core <= begins
        return np.asarray(blocked & ~is_leaving)

"""The last word on every order: drive on only if no footprint can come to meet ours.

A row of an order passes if the ground that it sweeps is clear of walls and obstacles, and of all
that every other footprint can have become by its end. Otherwise the vehicle brakes in a straight
line, which only shrinks its footprint. If two vehicles keep that rule they stay apart, whatever
their clocks say and whatever messages are lost.

A wall only narrows what its other side can have become, and only while that side's pledge is fresh.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from covey.agent.control.sweep import END, MIDDLE, START, Ground, Sweep, SweptRow
from covey.agent.world.margins import drift_bound, margins_for
from covey.agent.world.predictor import Forecast
from covey.agent.world.tracks import Sightings
from covey.common.arrays import Array, Mask, dot
from covey.coordinator.geometry.barriers import barriers_of
from covey.coordinator.geometry.footprints import Footprints
from covey.coordinator.geometry.walls import Planes
from covey.models import Vehicle
from covey.models.agility import agility_of
from covey.scenario import Scenario

OVER_LIMITS = "it would exceed its limits"
TOO_ABRUPT = "a command that came late would carry it too far"
_WATCH_TICKS = 3  # A heartbeat and its answer take less.
_MULTIPLIERS = np.array([0.0, 0.25, 0.5, 0.75, 1.0, 1.25])[:, None, None, None]


class Candidate(NamedTuple):
    """The driving of an order. Any number of its first rows would do."""

    inputs: Array
    """A row for each tick."""
    forecast: Forecast
    lead_s: float
    """From now until the first row takes effect."""
    error_m: float = 0.0
    """How far the position may be wrong, from driving without a pose."""


class Cleared(NamedTuple):
    """The rows of a candidate that may be played."""

    inputs: Array
    states: Array
    """At the start of each row, and at the end of the last."""
    ground: Ground | None
    """None at level 1, where no stop is checked."""


class _Swept(NamedTuple):
    on_time: Array
    """(2, samples, dimension): the positions and stopping points, if no command is late."""
    points: Array
    """Those and all that late commands can make of them, sample by sample, and then the drifts."""
    starts: Array
    """The footprints from which it may begin."""
    error_m: float

    @classmethod
    def of(cls, row: SweptRow, error_m: float) -> "_Swept":
        starts = row.footprints[START].reshape(-1, row.points.shape[1])
        return cls(row.footprints[:, 0].swapaxes(0, 1), row.points, starts, error_m)

    def on_the_floor(self) -> "_Swept":
        return _Swept(self.on_time[..., :2], self.points[:, :2], self.starts[:, :2], self.error_m)

    def halves(self) -> tuple["_Swept", "_Swept"]:
        """Until the middle of the row, and from there on."""
        size = len(self.starts)  # Of each sample.
        early, late = self.points[: (MIDDLE + 1) * size], self.points[MIDDLE * size :]
        return self._replace(points=early), self._replace(points=late)

    def if_on_time(self) -> "_Swept":
        points = self.on_time.swapaxes(0, 1).reshape(-1, self.points.shape[1])
        return self._replace(points=points, starts=self.on_time[:, START])


class FarSide(NamedTuple):
    """Each row that a peer can play between two times ends beyond one of these planes."""

    normals: Array
    offsets: Array
    ends_s: Array
    """For each plane, how long from now the row that it binds may end."""
    shares: Array
    """And how much of that row the peer can have played by the later time, from 0 to 1."""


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
        margins = {kind: margins_for(scenario, kind) for kind in set(vehicles)}
        bulges = {kind: agility_of(kind).bulge_m for kind in margins}
        self._lag = margins[self._vehicle].filter_lag_s
        self._gap_s = scenario.safety.link_gap
        self._sweep = Sweep(self._vehicle, self._gap_s, self._lag)
        drifts = {kind: drift_bound(kind, self._gap_s) for kind in margins}
        self._leftovers_m_s, self._drifts_m, self._drifts_per_root_m = np.array(
            [drifts[kind] for kind in vehicles]
        ).T
        self._cores_m, self._bodies_m, self._bulges_m = np.array(
            [(margins[kind].core_m, margins[kind].body_m, bulges[kind]) for kind in vehicles]
        ).T
        self._noises_m = [vehicle.noise_m for vehicle in vehicles]
        self._still_m = self._vehicle.noise_m / 1000
        stops_m = [kind.model.speed_max * (kind.stopping_time_s + kind.dt) for kind in vehicles]
        self._body_max_m = float((self._bodies_m + self._drift_m(slice(None), stops_m)).max())
        fastest_m_s = max(kind.model.speed_max for kind in margins)
        self._watch_m = _WATCH_TICKS * fastest_m_s * self._vehicle.dt
        self.watched: list[int] = []
        """The vehicles whose pledges may soon matter, as of the last row that was checked."""

    def clear(
        self, order: Candidate, cells: Planes, pledges: Pledges, absent: frozenset[int]
    ) -> Cleared | str:
        """As many rows as are safe, or why none is. `cells` are those at the end of each row."""
        rows: list[SweptRow] = []
        forecast, self.watched, bounds = order.forecast, [], (cells.normals, cells.limits(0.0))
        for inputs, normals, limits in zip(order.inputs, *bounds, strict=False):
            row = self._sweep.row(forecast, inputs)
            swept = _Swept.of(row, order.error_m)
            ahead_s = order.lead_s + (len(rows) + 1) * self._vehicle.dt + self._gap_s
            objection = self._leaves_its_bounds(row, normals, limits, order.error_m)
            meeting = None if objection else self._meets_anything(swept, ahead_s, pledges, absent)
            if rows and (objection or meeting):
                break
            if meeting and self._is_starting(forecast.state):
                meeting = self._meets_anything(swept.if_on_time(), ahead_s, pledges, absent)
                return meeting or TOO_ABRUPT
            if refusal := objection or meeting:
                return refusal
            rows.append(row)
            forecast = row.forecast(inputs)
        return self._cleared(order, rows)

    def _cleared(self, order: Candidate, rows: list[SweptRow]) -> Cleared:
        states = np.array([order.forecast.state, *(row.states[0] for row in rows)])
        margin_m = self._core_m(order.error_m) - self._vehicle.radius
        ground = Ground(np.concatenate([row.points for row in rows]), margin_m)
        return Cleared(order.inputs[: len(rows)], states, None if self._lag is None else ground)

    def _is_starting(self, state: Array) -> bool:
        """From rest, a stop that ends late can roll a vehicle back to behind where it stood."""
        return self._vehicle.speed(state) < self._vehicle.smoothing_m_s

    def _leaves_its_bounds(
        self, row: SweptRow, normals: Array, limits: Array, error_m: float
    ) -> str | None:
        ends = row.footprints[END, 0] if self._lag is None else row.footprints[END:]
        excess = ends.reshape(-1, ends.shape[-1]) @ normals.T - limits
        if not excess.max() + error_m <= self._vehicle.noise_m:
            return "it would leave its cell"
        if row.excess > 0:
            return OVER_LIMITS
        return TOO_ABRUPT if row.leftover_m_s > self._leftovers_m_s.item(self._index) else None

    def _meets_anything(
        self, swept: _Swept, ahead_s: float, pledges: Pledges, absent: frozenset[int]
    ) -> str | None:
        if self._lag is None:
            return None
        if self._blocked(swept, *self._walls, None).any():
            return "it would reach a wall"
        if objection := self._meets_a_barrier(swept):
            return objection
        return self._meets_another(swept, ahead_s, pledges, absent)

    def _meets_a_barrier(self, swept: _Swept) -> str | None:
        """Against the true outline, whatever the plan was made for."""
        if (barriers := self._barriers) is None:
            return None
        swept = swept.on_the_floor()
        within_m = self._bodies_m.item(self._index) + self._bulges_m.item(self._index)
        within_m, present = within_m + swept.error_m, swept.on_time[0, START]
        if not self._is_in_the_clear(swept.points, within_m):
            self._clear = present, self._floor.depth_at(present)
        if not self._clear[1] > 0:
            return "it is outside the arena, or inside an obstacle"
        if self._is_in_the_clear(swept.points, within_m):
            return None
        pieces = barriers.near(swept.points, within_m)
        for sample in (START, END):
            if len(pieces):
                position, tip = swept.on_time[:, sample]
                directions = barriers.directions(Footprints(position, tip - position), pieces)
                begins = barriers.begins(pieces, directions)
                # Only along the shortest way from the present does "no further" mean "no closer".
                pieces = pieces[self._blocked(swept, directions, begins, None, sample == START)]
        return "it would reach a wall" if len(pieces) else None

    def _is_in_the_clear(self, points: Array, margin_m: float) -> bool:
        centre, radius_m = self._clear
        return bool(np.sqrt(dot(points - centre, points - centre).max()) + margin_m < radius_m)

    def _meets_another(
        self, swept: _Swept, ahead_s: float, pledges: Pledges, absent: frozenset[int]
    ) -> str | None:
        sightings, present = self._sightings, swept.on_time[0, START]
        for agent in sightings.never_seen():
            if agent not in absent and agent != self._index:
                return f"{self._names[agent]} has never been seen, so it may be anywhere"
        offsets = swept.points - present
        radius = np.sqrt(dot(offsets, offsets).max()) + swept.error_m + 2 * self._body_max_m
        near = sightings.near(present, float(radius), ahead_s)
        agents = [agent for agent in near if agent != self._index and agent not in absent]
        if not agents:
            return None
        sets, cores_m = sightings.sets(agents, ahead_s), self._cores_m[agents]
        spare = np.maximum(self._bodies_m[agents] - cores_m, self._drift_m(agents, sets.stops_m))
        position, tip = swept.on_time[:, END, None]
        # Any direction gives a sound gap, and mostly a rough one shows that there is room.
        directions = sets.rough_directions_from((position + tip) / 2)
        reached = sets.extent(-directions) + (swept.points @ directions.T).max(axis=0)
        own_m = self._bodies_m.item(self._index) + self._bulges_m.item(self._index) / 4
        gaps = (-reached - cores_m - spare - own_m - swept.error_m).tolist()
        self.watched = [a for a, gap in zip(agents, gaps, strict=True) if gap < self._watch_m]
        if all(gap > 0 for gap in gaps):
            return None
        directions = sets.directions_from(Footprints(position, tip - position))
        begins = -sets.extent(-directions) - cores_m
        for row in np.flatnonzero(self._blocked(swept, directions, begins, spare)):
            agent = agents[row]
            if not self._is_walled_off(agent, swept, ahead_s, pledges, directions[row], spare[row]):
                return f"{self._names[agent]} is in the way"
        return None

    def _is_walled_off(
        self,
        agent: int,
        swept: _Swept,
        ahead_s: float,
        pledges: Pledges,
        direction: Array,
        spare_m: float,
    ) -> bool:
        """Whether a peer's pledge keeps it clear of the sweep."""

        def bound(until_s: float) -> tuple[Array, Array] | None:
            if (side := pledges(agent, self._sightings.ages.item(agent), until_s)) is None:
                return None
            trials = np.vstack([direction, side.normals])
            return trials, self._begins_beyond(agent, side, trials, until_s) - self._cores_m[agent]

        if (whole := bound(ahead_s)) is None:
            return False
        if not self._blocked(swept, *whole, spare_m).all():
            return True
        # A peer that follows us may reach, by the end of our row, ground that we have left by then.
        early, late = swept.halves()
        if self._blocked(late, *whole, spare_m, may_leave=False).all():
            return False
        half = bound(ahead_s - (self._vehicle.dt + self._gap_s) / 2)
        return half is not None and not self._blocked(early, *half, spare_m, may_leave=False).all()

    def _drift_m(self, agents: list[int] | slice, stops_m: Array | list[float]) -> Array:
        """How far beyond their footprints they can come to rest, after stops of these lengths."""
        return np.asarray(
            self._drifts_m[agents] + self._drifts_per_root_m[agents] * np.sqrt(stops_m)
        )

    def _core_m(self, error_m: float) -> float:
        """The radius that holds our vehicle about the points of a sweep."""
        return float(self._cores_m[self._index] + self._bulges_m[self._index] / 4) + error_m

    def _begins_beyond(self, agent: int, side: FarSide, directions: Array, ahead_s: float) -> Array:
        """Along each direction, where a peer can begin if it keeps to its side of the walls."""
        sets = self._sightings.sets
        # Beyond a plane n·x ≥ c, any m ≥ 0 gives d·x ≥ (d − m·n)·x + m·c.
        tilted = directions[:, None] - _MULTIPLIERS * side.normals
        bounds = -sets([agent] * len(side.ends_s), side.ends_s).extent(-tilted)
        offsets = side.offsets - self._noises_m[agent]
        ends = (bounds + _MULTIPLIERS[..., 0] * offsets).max(axis=0)
        # It may have begun to brake just as it was seen, and a wall may have passed over it since.
        seen = -sets([agent], None).extent(-directions[:, None])
        # A row that it has only begun has taken it only that share of the way to the row's end.
        before = np.where(side.shares < 1, seen, np.minimum(ends, seen)).min(axis=1, keepdims=True)
        pledged = (before + side.shares * np.minimum(ends - before, 0.0)).min(axis=1)
        free = -sets([agent], ahead_s).extent(-directions[:, None])[:, 0]
        return np.asarray(np.maximum(pledged - self._bulges_m[agent], free))

    def _blocked(
        self,
        swept: _Swept,
        directions: Array,
        begins: Array,
        spare_m: Array | float | None,
        may_leave: bool = True,
    ) -> Mask:
        """For each direction, whether the sweep goes too near to what `begins` there.

        `spare_m` is the room that the other vehicle needs beside that. None stands for the arena.
        """
        furthest, core = (swept.points @ directions.T).max(axis=0), self._core_m(swept.error_m)
        spare = 0.0 if spare_m is None else spare_m
        blocked: Mask = ~(furthest + max(core, self._bodies_m.item(self._index)) + spare <= begins)
        if not (may_leave and blocked.any()):
            return blocked
        # A vehicle that is too close already may move, but no closer, and only onto clear ground.
        # A disc that moves away gains ground only as far forward as its two flanks.
        moves = swept.on_time - swept.on_time[:, START, None]
        lengths = np.sqrt(dot(moves, moves))
        if lengths.max() <= self._still_m:
            return np.zeros_like(blocked)
        away = (
            moves[lengths > self._still_m] / lengths[lengths > self._still_m, None]
        ) @ -directions.T
        flank = np.sqrt(np.maximum(1 - np.maximum(away.min(axis=0), 0.0) ** 2, 0.0))
        along = (swept.on_time @ directions.T).max(axis=0)
        is_leaving = along.max(axis=0) <= along[START] + self._still_m
        if spare_m is not None:  # The arena's walls are where we know them to be.
            is_leaving &= along[START] + flank * core <= begins
        # Late commands may bring it closer only where that still leaves room for its body.
        nearest = (swept.starts @ directions.T).max(axis=0) + self._still_m
        is_leaving &= furthest <= np.maximum(nearest, begins - core)
        return np.asarray(blocked & ~is_leaving)

"""The last word on every order: drive on only if no footprint can come to meet ours.

A row of an order passes if the ground that it sweeps is clear of walls and obstacles, and of all
that every other footprint can have become by its end. Otherwise the vehicle brakes in a straight
line, which only shrinks its footprint. If two vehicles keep that rule they stay apart, whatever
their clocks say and whatever messages are lost.

A wall only narrows what its other side can have become, and only while that side's lease is fresh.
"""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from covey.agent.control.leases import WallLease
from covey.agent.control.sweep import END, MIDDLE, START, Ground, Sweep, SweptRow
from covey.agent.reasons import Objection, Reason, because
from covey.agent.world.bodies import Bodies
from covey.agent.world.margins import drift_bound, margins_for
from covey.agent.world.predictor import Forecast
from covey.agent.world.snapshot import World
from covey.common.arrays import Array, Mask, dot
from covey.coordinator.geometry.barriers import barriers_of
from covey.coordinator.geometry.footprints import Footprints
from covey.coordinator.geometry.walls import Planes
from covey.models import Vehicle
from covey.models.agility import agility_of
from covey.scenario import Scenario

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


class _FarSide(NamedTuple):
    """The columns of `FarPlane`s."""

    normals: Array
    offsets: Array
    ends_s: Array
    shares: Array

    @classmethod
    def of(cls, planes: Array) -> "_FarSide":
        return cls(planes[:, :-3], planes[:, -3], planes[:, -2], planes[:, -1])


class Verdict(NamedTuple):
    cleared: Cleared | Objection
    watched: Sequence[int]
    """The tracks whose wall leases may soon matter, as of the last row that was checked."""


Leases = Callable[[int], WallLease | None]
"""Gives a track's wall lease, if one may be counted on."""


class SafetyFilter:
    def __init__(self, scenario: Scenario, index: int, vehicle: Vehicle) -> None:
        self._index, self._vehicle = index, vehicle
        self._walls, self._floor = scenario.arena.walls(), scenario.arena.floor
        self._barriers = None if scenario.arena.is_plain else barriers_of(self._floor, 0.0)
        start = np.array(scenario.agents[index].start[:2])
        self._clear = start, self._floor.depth_at(start)
        """A disc of free floor, which serves for many ticks."""
        margins, self._gap_s = margins_for(scenario, vehicle), scenario.safety.link_gap
        self._lag, self._body_m = margins.filter_lag_s, margins.body_m
        self._bulge_m = agility_of(vehicle).bulge_m
        self._core_m = margins.core_m + self._bulge_m / 4
        """The radius that holds our vehicle about the points of a sweep, if its pose is right."""
        self._sweep = Sweep(vehicle, self._gap_s, self._lag)
        self._leftover_m_s = drift_bound(vehicle, self._gap_s).leftover_m_s
        self._still_m = vehicle.noise_m / 1000
        self._watched: list[int] = []

    def check(self, world: World, order: Candidate, cells: Planes, leases: Leases) -> Verdict:
        """As many rows as are safe, or why none is. `cells` are those at the end of each row."""
        self._watched = []
        return Verdict(self._clear_rows(world, order, cells, leases), self._watched)

    def _clear_rows(
        self, world: World, order: Candidate, cells: Planes, leases: Leases
    ) -> Cleared | Objection:
        rows: list[SweptRow] = []
        forecast, bounds = order.forecast, (cells.normals, cells.limits(0.0))
        for inputs, normals, limits in zip(order.inputs, *bounds, strict=False):
            row = self._sweep.row(forecast, inputs)
            swept = _Swept.of(row, order.error_m)
            ahead_s = self._ahead_s(order, len(rows))
            objection = self._leaves_its_bounds(row, normals, limits, order.error_m)
            meeting = None if objection else self._meets_anything(world, swept, ahead_s, leases)
            if rows and (objection or meeting):
                break
            if meeting and self._is_starting(forecast.state):
                meeting = self._meets_anything(world, swept.if_on_time(), ahead_s, leases)
                return meeting or because(Reason.TOO_ABRUPT)
            if refusal := objection or meeting:
                return refusal
            rows.append(row)
            forecast = row.forecast(inputs)
        return self._cleared(order, rows)

    def _cleared(self, order: Candidate, rows: list[SweptRow]) -> Cleared:
        states = np.array([order.forecast.state, *(row.states[0] for row in rows)])
        ground = self._ground(np.concatenate([row.points for row in rows]), order)
        return Cleared(order.inputs[: len(rows)], states, ground)

    def _ground(self, points: Array, order: Candidate) -> Ground | None:
        margin_m = self._core_m + order.error_m - self._vehicle.radius
        return None if self._lag is None else Ground(points, margin_m)

    def _ahead_s(self, order: Candidate, row: int) -> float:
        """From now until that row has surely ended."""
        return order.lead_s + (row + 1) * self._vehicle.dt + self._gap_s

    def _watch_m(self, bodies: Bodies) -> float:
        return _WATCH_TICKS * bodies.fastest_m_s * self._vehicle.dt

    def _is_starting(self, state: Array) -> bool:
        """From rest, a stop that ends late can roll a vehicle back to behind where it stood."""
        return self._vehicle.speed(state) < self._vehicle.smoothing_m_s

    def _leaves_its_bounds(
        self, row: SweptRow, normals: Array, limits: Array, error_m: float
    ) -> Objection | None:
        ends = row.footprints[END, 0] if self._lag is None else row.footprints[END:]
        excess = ends.reshape(-1, ends.shape[-1]) @ normals.T - limits
        if not excess.max() + error_m <= self._vehicle.noise_m:
            return because(Reason.LEAVES_CELL)
        if row.excess > 0:
            return because(Reason.OVER_LIMITS)
        return because(Reason.TOO_ABRUPT) if row.leftover_m_s > self._leftover_m_s else None

    def _meets_anything(
        self, world: World, swept: _Swept, ahead_s: float, leases: Leases
    ) -> Objection | None:
        if self._lag is None:
            return None
        if self._blocked(swept, *self._walls, None).any():
            return because(Reason.MEETS_WALL)
        if objection := self._meets_a_barrier(swept):
            return objection
        return self._meets_another(world, swept, ahead_s, leases)

    def _meets_a_barrier(self, swept: _Swept) -> Objection | None:
        """Against the true outline, whatever the plan was made for."""
        if (barriers := self._barriers) is None:
            return None
        swept = swept.on_the_floor()
        within_m, present = self._body_m + self._bulge_m + swept.error_m, swept.on_time[0, START]
        if not self._is_in_the_clear(swept.points, within_m):
            self._clear = present, self._floor.depth_at(present)
        if not self._clear[1] > 0:
            return because(Reason.OFF_THE_FLOOR)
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
        return because(Reason.MEETS_WALL) if len(pieces) else None

    def _is_in_the_clear(self, points: Array, margin_m: float) -> bool:
        centre, radius_m = self._clear
        return bool(np.sqrt(dot(points - centre, points - centre).max()) + margin_m < radius_m)

    def _meets_another(
        self, world: World, swept: _Swept, ahead_s: float, leases: Leases
    ) -> Objection | None:
        bodies, present = world.bodies, swept.on_time[0, START]
        for track in world.never_seen():
            if track not in world.absent and track != self._index:
                return because(Reason.NEVER_SEEN, bodies.ids[track])
        offsets = swept.points - present
        radius = np.sqrt(dot(offsets, offsets).max()) + swept.error_m + 2 * bodies.largest_m
        near = world.near(present, float(radius), ahead_s)
        tracks = [track for track in near if track != self._index and track not in world.absent]
        if not tracks:
            return None
        sets, cores_m = world.sets(tracks, ahead_s), bodies.cores_m[tracks]
        spare = np.maximum(bodies.bodies_m[tracks] - cores_m, bodies.drift_m(tracks, sets.stops_m))
        position, tip = swept.on_time[:, END, None]
        # Any direction gives a sound gap, and mostly a rough one shows that there is room.
        directions = sets.rough_directions_from((position + tip) / 2)
        reached = sets.extent(-directions) + (swept.points @ directions.T).max(axis=0)
        own_m = self._body_m + self._bulge_m / 4
        gaps = (-reached - cores_m - spare - own_m - swept.error_m).tolist()
        watch_m = self._watch_m(bodies)
        self._watched = [track for track, gap in zip(tracks, gaps, strict=True) if gap < watch_m]
        if all(gap > 0 for gap in gaps):
            return None
        directions = sets.directions_from(Footprints(position, tip - position))
        begins = -sets.extent(-directions) - cores_m
        for row in np.flatnonzero(self._blocked(swept, directions, begins, spare)):
            track = tracks[row]
            lease = None if world.ages[track] > bodies.reaction_s else leases(track)
            if not lease or not self._is_walled_off(
                world, track, lease, swept, ahead_s, directions[row], spare[row]
            ):
                return because(Reason.IN_THE_WAY, bodies.ids[track])
        return None

    def _is_walled_off(
        self,
        world: World,
        track: int,
        lease: WallLease,
        swept: _Swept,
        ahead_s: float,
        direction: Array,
        spare_m: float,
    ) -> bool:
        """Whether a peer's wall lease keeps it clear of the sweep."""

        def bound(until_s: float) -> tuple[Array, Array] | None:
            if not (planes := lease.far_side(world.ages.item(track), until_s)):
                return None
            side = _FarSide.of(np.array(planes))
            trials = np.vstack([direction, side.normals])
            begins = _begins_beyond(world, track, side, trials, until_s)
            return trials, begins - world.bodies.cores_m[track]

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
        furthest, core = (swept.points @ directions.T).max(axis=0), self._core_m + swept.error_m
        spare = 0.0 if spare_m is None else spare_m
        blocked: Mask = ~(furthest + max(core, self._body_m) + spare <= begins)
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


def _begins_beyond(
    world: World, track: int, side: _FarSide, directions: Array, ahead_s: float
) -> Array:
    """Along each direction, where a peer can begin if it keeps to its side of the walls."""
    sets = world.sets
    # Beyond a plane n·x ≥ c, any m ≥ 0 gives d·x ≥ (d − m·n)·x + m·c.
    tilted = directions[:, None] - _MULTIPLIERS * side.normals
    bounds = -sets([track] * len(side.ends_s), side.ends_s).extent(-tilted)
    offsets = side.offsets - world.bodies.noises_m[track]
    ends = (bounds + _MULTIPLIERS[..., 0] * offsets).max(axis=0)
    # It may have begun to brake just as it was seen, and a wall may have passed over it since.
    seen = -sets([track], None).extent(-directions[:, None])
    # A row that it has only begun has taken it only that share of the way to the row's end.
    before = np.where(side.shares < 1, seen, np.minimum(ends, seen)).min(axis=1, keepdims=True)
    leased = (before + side.shares * np.minimum(ends - before, 0.0)).min(axis=1)
    free = -sets([track], ahead_s).extent(-directions[:, None])[:, 0]
    return np.asarray(np.maximum(leased - world.bodies.bulges_m[track], free))

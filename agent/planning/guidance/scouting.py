"""Where to look next: first everywhere once, and then wherever nobody has been for long.

Each vehicle takes the wanted cells to which it is nearest, and drives the leg that brings the most
of them into sight for its time.
"""

import math

import numpy as np
from scipy import ndimage

from covey.agent.planning.job import Look, PlanJob, Study
from covey.agent.world.margins import terrain_for
from covey.common.arrays import Array, Indices, Mask, dot
from covey.coordinator.geometry.terrain import Terrain
from covey.coordinator.learning.atlas import CELL, COUNT, STAMP, grid_for
from covey.models import Vehicle
from covey.scenario import Scenario
from covey.scenario.sensing import SIGHT, tour_s

_TOURING = 0.75  # The share of `revisit` within which the scouts should get everywhere.
_PATIENCE = 4  # Times what a leg should take.
_SURELY = 0.8  # Of its sight: what a vehicle sees although it strays from its leg.
_LEGS_MAX, _CELLS_MAX, _GIVEN_UP_MAX = 200, 400, 256
_HINT = 3.3  # In standard errors.
_NEVER = -1e300


class Scouting:
    def __init__(self, scenario: Scenario, vehicle: Vehicle) -> None:
        sensing, arena = scenario.sensing, scenario.arena
        assert sensing and sensing.revisit is not None
        self._grid, self._vehicle, self._revisit_s = grid_for(scenario), vehicle, sensing.revisit
        self._terrain, self._points = terrain_for(scenario, vehicle), self._grid.points()
        self._sight_m = max(SIGHT * sensing.length, 1.5 * self._grid.step.max())
        reach = (self._sight_m / self._grid.step).astype(int)
        axes = [np.arange(-n, n + 1) * h for n, h in zip(reach, self._grid.step, strict=True)]
        self._disc = sum(x**2 for x in np.meshgrid(*axes[::-1], indexing="ij")) <= self._sight_m**2
        # A cell that no vehicle can enter is looked at from the nearest place that one can.
        self._spots, height_m = self._terrain.drivable.nearest(self._points), 0.0
        if arena.height:
            floor, ceiling = arena.height
            room_m = min(3 * vehicle.radius, (height_m := ceiling - floor) / 2)
            self._spots[:, 2] = self._spots[:, 2].clip(floor + room_m, ceiling - room_m)
        off_m = np.linalg.norm(self._spots - self._points, axis=1)
        self._counts = arena.floor.holds(self._points) & (off_m < self._sight_m / 2)
        self._speed, self._is_plain = vehicle.model.speed_max, arena.is_plain
        whole_s = tour_s(arena.floor.shape.area, height_m, sensing.length, self._speed)
        self._scouts = math.ceil(whole_s / (_TOURING * self._revisit_s)) if self._revisit_s else 0
        self._hints_s = whole_s / 2
        self._ahead = 2 * scenario.planner.every
        self._change_m = self._speed * scenario.manoeuvre_ticks * vehicle.dt
        """What it could drive in the time that a new leg costs."""

    def look(self, job: PlanJob, study: Study, surplus: Array) -> Look:
        """`surplus` is by how much each row exceeds the estimate, in units of the noise."""
        look, time = study.look, study.time
        if look.cell is not None and (time > look.until or study.is_stalled):
            given_up = (*look.given_up[-_GIVEN_UP_MAX:], (look.cell, time))
            look = look._replace(cell=None, given_up=given_up)
        if not study.is_free:
            return Look(swept=look.swept, given_up=look.given_up)
        # A goal takes effect two rounds on, so what is passed until then is as good as seen.
        path = job.old.states[: self._ahead + 1, self._vehicle.position]
        terrain, seen = self._terrain.without(job.outlines), self._seen(study.rows, look)
        is_coming = self._in_sight(path[0], path[-1:], self._points)[0]
        wanted = self._reachable(terrain, path[0]) & ~is_coming

        if look.swept == math.inf and not (wanted & (seen == _NEVER)).any():
            look = look._replace(swept=time)
        if time < look.swept + self._hints_s:  # Later, a hint is only where a peak once was.
            seen[self._doubted(study.rows, surplus, look)] = _NEVER

        since, rivals = _NEVER, [place for _, place in study.others]
        if not (wanted & (seen == _NEVER)).any():
            team = sorted([job.me, *(agent for agent, _ in study.others)])
            scouts = team[len(team) - min(self._scouts, max(len(team) // 2, 1)) :]
            is_touring, is_due = look.since > _NEVER, (seen[wanted] < time - self._revisit_s).any()
            if job.me not in scouts or not (is_due or is_touring):
                return Look(swept=look.swept, given_up=look.given_up)
            since = look.since if is_touring else time - self._revisit_s / 4
            rivals = [place for agent, place in study.others if agent in scouts]
        wanted &= seen <= since
        if look.cell is not None and self._serves(self._spots[look.cell], path[-1], wanted):
            return look
        cells = np.flatnonzero(wanted)
        lengths = self._lengths(terrain, path[-1], cells)
        for place in rivals:
            lengths[self._lengths(terrain, place, cells) < lengths] = math.inf
        own = cells[np.argsort(lengths)[: min(np.isfinite(lengths).sum(), _CELLS_MAX)]]
        if not len(own):
            return Look(swept=look.swept, given_up=look.given_up)
        cell, length_m = self._best_leg(terrain, path, own, wanted)
        until = time + _PATIENCE * (length_m + self._change_m) / self._speed
        return Look(
            cell, tuple(self._spots[cell].tolist()), until, since, look.swept, look.given_up
        )

    def _serves(self, goal: Array, soon_at: Array, wanted: Mask) -> bool:
        is_near = math.dist(goal, soon_at) < self._sight_m / 2
        return not is_near and bool(self._in_sight(soon_at, goal[None], self._points[wanted]).any())

    def _best_leg(
        self, terrain: Terrain, path: Array, own: Indices, wanted: Mask
    ) -> tuple[int, float]:
        """The cell at its end, and its length."""
        here, ends = path[-1], own[:: math.ceil(len(own) / _LEGS_MAX)]
        spots, lengths = self._spots[ends], self._lengths(terrain, here, ends)
        is_straight = lengths < 1.01 * np.linalg.norm(spots - here, axis=1)
        starts = np.where(is_straight[:, None], here, spots)
        # A cell that is left by itself takes a leg of its own later, so it is worth more now.
        crowding = ndimage.convolve(
            self._shaped(wanted.astype(float)), self._disc * 1.0, mode="constant"
        )
        gains = self._in_sight(starts, spots, self._points[own]) @ crowding.ravel()[own] ** -1.0
        course = (here - path[-2]) / (self._speed * self._vehicle.dt)
        onward = (spots - here) @ course / np.maximum(lengths, 1e-9 * self._sight_m)
        best = (gains / (lengths + self._change_m * (1 - onward / 2))).argmax()
        return int(ends[best]), float(lengths[best])

    def _in_sight(self, starts: Array, ends: Array, points: Array) -> Mask:
        """(legs, points)"""
        along, away = (ends - starts)[:, None], points - np.atleast_2d(starts)[:, None]
        shares = ((away * along).sum(axis=2) / (dot(along, along) + 1e-300)).clip(0, 1)
        apart = away - shares[..., None] * along
        return np.asarray(dot(apart, apart) < (_SURELY * self._sight_m) ** 2)

    def _doubted(self, rows: Array, surplus: Array, look: Look) -> Mask:
        """Near samples of the first sweep that hint at a peak, until somebody has a close look."""
        cells, sums = rows[:, CELL].astype(np.intp), np.zeros((2, len(self._points)))
        sums[:, cells] = rows[:, COUNT] * surplus, rows[:, COUNT]
        pulls, counts = (
            ndimage.uniform_filter(self._shaped(each), 3, mode="constant") for each in sums
        )
        scores = pulls.ravel()[cells] * (3**pulls.ndim / counts.ravel()[cells]) ** 0.5
        hints = rows[(scores > _HINT) & (rows[:, STAMP] < look.swept)]
        if not len(hints):
            return np.zeros(len(self._points), bool)
        hinted_at = self._seen(hints, Look())
        closely_at = self._seen(rows, look, np.ones((3,) * pulls.ndim, bool))
        return np.asarray((hinted_at > _NEVER) & (closely_at <= hinted_at))

    def _seen(self, rows: Array, look: Look, within: Mask | None = None) -> Array:
        """For each cell, when anybody last sampled within sight of it, or `within` these cells."""
        stamps = np.full(len(self._points), _NEVER)
        for cell, time in look.given_up:
            stamps[cell] = time
        np.maximum.at(stamps, rows[:, CELL].astype(np.intp), rows[:, STAMP])
        near = ndimage.maximum_filter(
            self._shaped(stamps),
            footprint=self._disc if within is None else within,
            mode="constant",
            cval=_NEVER,
        )
        return np.asarray(near.ravel())

    def _shaped(self, values: Array) -> Array:
        return values.reshape(self._grid.counts[::-1])

    def _reachable(self, terrain: Terrain, here: Array) -> Mask:
        if terrain is self._terrain and len(terrain.grounds) == 1:
            return np.asarray(self._counts)
        off_m = np.linalg.norm(terrain.ground_at(here).nearest(self._spots) - self._spots, axis=1)
        return np.asarray(self._counts & (off_m < self._vehicle.radius / 4))

    def _lengths(self, terrain: Terrain, origin: Array, cells: Indices) -> Array:
        if (self._is_plain and terrain is self._terrain) or not len(cells):
            return np.asarray(np.linalg.norm(self._spots[cells] - origin, axis=1))
        return terrain.lengths(origin, self._spots[cells])

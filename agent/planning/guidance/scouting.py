"""Where to look next: first everywhere once, and then wherever nobody has been for long."""

import math

import numpy as np
from scipy import ndimage

from covey.agent.planning.job import Look, PlanJob, Study
from covey.agent.world.margins import terrain_for
from covey.common.arrays import Array, Mask, dot
from covey.coordinator.geometry.terrain import Terrain
from covey.coordinator.learning.atlas import CELL, STAMP, grid_for
from covey.models import Vehicle
from covey.scenario import Scenario
from covey.scenario.sensing import SIGHT, tour_s

_TOURING = 0.75  # The share of `revisit` within which the scouts should get everywhere.
_GIVEN_UP_MAX = 256
_PATIENCE = 4  # Times what the way should take.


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
        self._spots = self._terrain.drivable.nearest(self._points)
        if arena.height:
            room_m = min(3 * vehicle.radius, np.ptp(arena.height) / 2)
            self._spots[:, 2] = self._spots[:, 2].clip(
                arena.height[0] + room_m, arena.height[1] - room_m
            )
        off_m = np.linalg.norm(self._spots - self._points, axis=1)
        self._counts = arena.floor.holds(self._points) & (off_m < self._sight_m / 2)
        self._speed, self._is_plain = vehicle.model.speed_max, arena.is_plain
        whole_s = tour_s(
            arena.floor.shape.area, np.ptp(arena.height or 0.0), sensing.length, self._speed
        )
        self._scouts = math.ceil(whole_s / (_TOURING * self._revisit_s)) if self._revisit_s else 0
        self._ahead = 2 * scenario.planner.every
        self._slack_s = scenario.manoeuvre_ticks * vehicle.dt

    def look(self, job: PlanJob, study: Study) -> Look:
        look, time = study.look, study.time
        if look.cell is not None and (time > look.until or study.is_stalled):
            look = look._replace(given_up=(*look.given_up[-_GIVEN_UP_MAX:], (look.cell, time)))
        seen = self._seen(study, look.given_up)
        # A goal takes effect two rounds on, so what is passed until then is as good as seen.
        path = job.old.states[: self._ahead + 1, self._vehicle.position]
        apart = self._points[:, None] - path[:: max(self._ahead // 4, 1)]
        coming = (dot(apart, apart) < (0.8 * self._sight_m) ** 2).any(axis=1)
        terrain = self._terrain.without(job.outlines)
        wanted = self._counts & ~coming & self._reachable(terrain, path[0])
        if not study.is_free:
            return Look(given_up=look.given_up)

        since, rivals = -math.inf, [place for _, place in study.others]
        if not (wanted & (seen == -math.inf)).any():
            team = sorted([job.me, *(agent for agent, _ in study.others)])
            scouts = team[len(team) - min(self._scouts, max(len(team) // 2, 1)) :]
            is_due = (wanted & (seen < time - self._revisit_s)).any()
            if job.me not in scouts or not (is_due or look.since > -math.inf):
                return Look(given_up=look.given_up)
            since = look.since if look.since > -math.inf else time - self._revisit_s / 4
            rivals = [place for agent, place in study.others if agent in scouts]
        wanted &= seen <= since
        if look.cell is not None and wanted[look.cell] and since == look.since:
            return look
        cells = np.flatnonzero(wanted)
        lengths = self._lengths(terrain, path[-1], cells)
        for place in rivals:
            lengths[self._lengths(terrain, place, cells) < lengths] = math.inf
        if lengths.min(initial=math.inf) == math.inf:
            return Look(given_up=look.given_up)
        cell = int(cells[best := (lengths + self._turns_m(path, cells)).argmin()])
        until = time + _PATIENCE * (lengths[best] / self._speed + self._slack_s)
        return Look(cell, tuple(self._spots[cell].tolist()), until, since, look.given_up)

    def _seen(self, study: Study, given_up: tuple[tuple[int, float], ...]) -> Array:
        """For each cell, when anybody last sampled within sight of it."""
        stamps = np.full(len(self._points), -1e300)
        for cell, time in given_up:
            stamps[cell] = time
        np.maximum.at(stamps, study.rows[:, CELL].astype(np.intp), study.rows[:, STAMP])
        near = ndimage.maximum_filter(
            stamps.reshape(self._grid.counts[::-1]),
            footprint=self._disc,
            mode="constant",
            cval=-1e300,
        ).ravel()
        return np.where(near > -1e300, near, -math.inf)

    def _reachable(self, terrain: Terrain, here: Array) -> Mask:
        if terrain is self._terrain and len(terrain.grounds) == 1:
            return self._counts
        nearest = terrain.ground_at(here).nearest(self._spots)
        return np.asarray(np.linalg.norm(nearest - self._spots, axis=1) < self._vehicle.radius / 4)

    def _lengths(self, terrain: Terrain, origin: Array, cells: np.ndarray) -> Array:
        if self._is_plain and terrain is self._terrain or not len(cells):
            return np.asarray(np.linalg.norm(self._spots[cells] - origin, axis=1))
        return terrain.lengths(origin, self._spots[cells])

    def _turns_m(self, path: Array, cells: np.ndarray) -> Array:
        """What it costs to change course for each."""
        course, ways = path[-1] - path[-2], self._spots[cells] - path[-1]
        cosines = (
            ways @ course / (np.linalg.norm(ways, axis=1) * self._speed * self._vehicle.dt + 1e-300)
        )
        return np.asarray(-self._sight_m * cosines)

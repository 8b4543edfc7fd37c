"""Densities that are constant on each pixel of a grid, and fade from one frame to the next.

A frame is stored as running sums along its rows. A cell is cut into thin strips, and each strip
takes two look-ups, so the work does not depend on the data that the frame was made from.
"""

import math
import threading
from abc import abstractmethod
from typing import NamedTuple

import numpy as np

from covey.common.arrays import Array, Indices, dot
from covey.coordinator.demand.base import Density
from covey.coordinator.demand.moments import Moments, from_sums, gaussian_moments, sum_by
from covey.coordinator.geometry.voronoi import Cells
from covey.scenario.arena import Arena

CACHE_BYTES_MAX = 2**27
_STRIPS_MIN = {2: 64, 3: 32}  # Across the arena, however coarse the grid is.
_SLICES = 12
_EMPTY = 1e-10  # A cell with less than this share of its frame holds mostly rounding error.


class Grid(NamedTuple):
    """Equal pixels. Every field is in the order x, y, z, and a frame's axes in the reverse."""

    low: Array
    step: Array
    counts: tuple[int, ...]

    @classmethod
    def over(cls, low: Array, high: Array, spacing: float) -> "Grid":
        counts = np.maximum(np.ceil((high - low) / spacing - 1e-9), 1)
        return cls(low, (high - low) / counts, tuple(map(int, counts)))

    def centres(self, axis: int) -> Array:
        return np.asarray(self.low[axis] + (np.arange(self.counts[axis]) + 0.5) * self.step[axis])

    def points(self) -> Array:
        """The centre of each pixel, in the order of a flattened frame."""
        axes = [self.centres(axis) for axis in reversed(range(len(self.counts)))]
        return np.stack([mesh.ravel() for mesh in np.meshgrid(*axes, indexing="ij")[::-1]], axis=1)


def bounds(arena: Arena) -> tuple[Array, Array]:
    """The lowest and the highest corner of the box around the arena."""
    corners = np.array([np.min(arena.vertices, axis=0), np.max(arena.vertices, axis=0)])
    low, high = np.column_stack([corners, arena.height]) if arena.height else corners
    return low, high


def evenly(times: Array, spacing: float) -> tuple[Indices, Array]:
    """For frames at the multiples of `spacing`: the one before each time, and the next's share."""
    position = np.round(times / spacing, 6)  # A time that is meant to hit a frame does.
    before = np.floor(position)
    return before.astype(np.intp), position - before


class _Strips(NamedTuple):
    """Thin boxes along x that fill the cells. Coordinates count from the cell's site."""

    cell: Indices
    across: Array  # (strips, dimension - 1) the middle in y and z
    sides: Array  # (strips, dimension - 1)
    ends: Array  # (2, strips) in x


class Gridded(Density):
    """A 2-D grid in a 3-D arena is a map: it holds at every height. Outside a grid it is zero."""

    def __init__(self, grid: Grid, arena: Arena) -> None:
        self.grid = grid
        low, high = bounds(arena)
        self._middle = (low + high) / 2
        self._pixels = grid.points()
        parts = math.ceil(_STRIPS_MIN[arena.dimension] * grid.step[1] / (high[1] - low[1]) - 1e-9)
        self._strip_height = grid.step[1] / parts
        self._table_shape = (math.prod(grid.counts[1:]), grid.counts[0] + 1, 3)
        self._slots_max = max(2, CACHE_BYTES_MAX // (8 * math.prod(self._table_shape)))
        self._slots: dict[int, int] = {}  # Frame to slot, the least recently used first.
        self._tables = np.zeros((0, *self._table_shape))
        self._totals, self._peaks = np.zeros(0), np.zeros((0, len(grid.counts)))
        self._recent: dict[int, Array] = {}
        self._lock = threading.Lock()

    @abstractmethod
    def frames_at(self, times: Array) -> tuple[Indices, Array]:
        """The number of the frame before each time, and the share of the next one."""

    @abstractmethod
    def frame(self, number: int) -> Array:
        """The density on each pixel, the southernmost row first."""

    def values(self, points: Array, time: float) -> Array:
        (number,), (share,) = self.frames_at(np.array([time]))
        frame = self._recent_frame(number)
        if share:
            frame = (1 - share) * frame + share * self._recent_frame(number + 1)
        counts = np.array(self.grid.counts)
        place = (points[:, : len(counts)] - self.grid.low) / self.grid.step
        inside = ((place > -1e-9) & (place < counts + 1e-9)).all(axis=1)
        pixel = place.clip(0, counts - 1).astype(np.intp)
        return np.where(inside, frame[tuple(pixel.T[::-1])], 0.0)

    def _recent_frame(self, number: int) -> Array:
        """Sampling asks for the same two many times over."""
        recent = self._recent  # Replaced whole, so that another thread may be reading it.
        if number not in recent:
            self._recent = recent = dict([*recent.items()][-1:]) | {number: self.frame(number)}
        return recent[number]

    def moments(self, cells: Cells, times: Array) -> Moments:
        before, share = self.frames_at(times)
        numbers = np.array([before, before + (share > 0)])
        if len(np.unique(numbers)) > self._slots_max:
            halves = np.array_split(np.arange(len(times)), 2)
            parts = [self.moments(cells.take(half), times[half]) for half in halves]
            return Moments(*map(np.concatenate, zip(*parts, strict=True)))
        strips = self._strips(cells)
        with self._lock:
            slots = self._load(numbers)
            moments = self._integrate(cells.sites, strips, slots, share)
            totals = self._totals[slots] * [1 - share, share]
            peaks = self._peaks[slots[totals.argmax(axis=0), np.arange(len(times))]]

        # An agent without demand heads for the peak, until its cell reaches some.
        total = totals.sum(axis=0)
        if len(idle := np.flatnonzero((moments.mass <= _EMPTY * total) & (total > 1e-290))):
            targets = np.tile(self._middle, (len(idle), 1))
            targets[:, : peaks.shape[1]] = peaks[idle]
            towards = gaussian_moments(cells.take(idle), targets, float(self.grid.step.min()))
            moments.put(idle, towards._replace(log_mass=np.log(_EMPTY * total[idle])))
        return moments

    def _load(self, numbers: Indices) -> Indices:
        """The slot of each frame. Those that are missing replace the least recently used."""
        distinct, inverse = np.unique(numbers, return_inverse=True)
        wanted: list[int] = distinct.tolist()
        if len(wanted) > len(self._tables):
            size = min(self._slots_max, len(wanted) + 8)
            self._slots.clear()
            self._tables = np.zeros((size, *self._table_shape))
            self._totals, self._peaks = np.zeros(size), np.zeros((size, len(self.grid.counts)))
        for number in wanted:
            if number in self._slots:
                self._slots[number] = self._slots.pop(number)
        for number in wanted:
            if number not in self._slots:
                frame, slot = self.frame(number), len(self._slots)
                if slot == len(self._tables):
                    slot = self._slots.pop(next(iter(self._slots)))
                self._tabulate(frame, slot)
                self._slots[number] = slot
        return np.array([self._slots[number] for number in wanted], np.intp)[inverse]

    def _tabulate(self, frame: Array, slot: int) -> None:
        """Integrals of 1, x and x² times the density from each row's start, with x in pixels."""
        rows, x = frame.reshape(-1, self.grid.counts[0]), np.arange(self.grid.counts[0]) + 0.5
        for power, factor in enumerate((np.ones_like(x), x, x**2 + 1 / 12)):
            np.cumsum(rows * factor, axis=1, out=self._tables[slot, :, 1:, power])
        self._totals[slot] = self._tables[slot, :, -1, 0].sum() * self.grid.step.prod()
        # The middle of a plateau, not its corner, and never the gap between two peaks.
        highest = self._pixels[frame.ravel() >= 0.9 * frame.max()]
        offsets = highest - highest.mean(axis=0)
        self._peaks[slot] = highest[dot(offsets, offsets).argmin()]

    def _strips(self, cells: Cells) -> _Strips:
        if cells.dimension == 2:
            return self._flat_strips(cells)
        # Zeros pad the corners, which at worst adds slices that miss the cell.
        heights = cells.corners()[..., 2]
        span = np.column_stack([heights.min(axis=1), heights.max(axis=1)])
        if len(self.grid.counts) == 3:
            origin, spacing = self.grid.low[2] - cells.sites[:, 2], self.grid.step[2]
            cell, z, depth = _pieces(span, origin, spacing, self.grid.counts[2])
        else:
            cell = np.repeat(np.arange(len(span)), _SLICES)
            depth = (span[cell, 1] - span[cell, 0]) / _SLICES
            z = span[cell, 0] + depth * (np.arange(len(cell)) % _SLICES + 0.5)
        part, y, height, ends = self._flat_strips(cells.sliced(cell, z))
        return _Strips(
            cell[part], np.column_stack([y, z[part]]), np.column_stack([height, depth[part]]), ends
        )

    def _flat_strips(self, cells: Cells) -> _Strips:
        """No strip crosses a row's border or a corner of its cell, so their areas are exact."""
        _, begin, end = cells.edges
        corners = cells.corners()[..., 1]
        corners = np.where(
            end > begin, corners, np.where(end > begin, corners, 1e15).min(1)[:, None]
        )
        count = round(self.grid.counts[1] * self.grid.step[1] / self._strip_height)
        origin = self.grid.low[1] - cells.sites[:, 1]
        cell, y, height = _pieces(corners, origin, self._strip_height, count)

        # Each half-plane bounds x by `base - lean * y`, from the west or from the east.
        normal_x, normal_y = cells.normals.T
        ends = np.empty((2, len(cell)))
        strips_per_cell = np.bincount(cell, minlength=len(corners))
        for side, sign in enumerate((-1.0, 1.0)):
            facing = (sign * normal_x > 1e-12) & (end > begin).T
            inverse = facing / np.where(facing, sign * normal_x, 1.0)
            base, lean = np.where(facing, cells.offsets.T * inverse, 1e15), normal_y * inverse
            used = facing.any(axis=1)
            base, lean = (np.repeat(part[used], strips_per_cell, axis=1) for part in (base, lean))
            ends[side] = sign * (base - lean * y).min(axis=0, initial=1e15)
        return _Strips(cell, y[:, None], height[:, None], ends)

    def _integrate(self, sites: Array, strips: _Strips, slots: Indices, share: Array) -> Moments:
        (low, step, counts), cell = self.grid, strips.cell
        row = np.zeros(len(cell), np.intp)
        for axis in reversed(range(1, len(counts))):
            place = (strips.across[:, axis - 1] + (sites[:, axis] - low[axis])[cell]) / step[axis]
            row = row * counts[axis] + place.clip(0, counts[axis] - 1).astype(np.intp)
        site = ((sites[:, 0] - low[0]) / step[0])[cell]
        x = (site + strips.ends / step[0]).clip(0, counts[0])
        column = np.minimum(x.astype(np.intp), counts[0] - 1)
        flat, entries = self._tables.reshape(-1, 3), math.prod(self._table_shape[:2])

        def look_up(slot: Indices) -> tuple[Array, Array]:
            index = (slot[cell] * entries + row * (counts[0] + 1)) + column
            sums = flat.take(index, axis=0)
            return sums[1] - sums[0], flat.ravel().take(3 * index + 3) - sums[..., 0]

        whole, value = look_up(slots[0])
        if share.any():
            later_whole, later_value = look_up(slots[1])
            whole += share[cell, None] * (later_whole - whole)
            value += share[cell] * (later_value - value)
        # The running sums stop at the pixel's border. The rest of the way has one value.
        rest = value * (x - column)
        parts = (rest, rest * (x + column) / 2, rest * (x * (x + column) + column**2) / 3)
        m0, m1, m2 = (whole[:, power] + part[1] - part[0] for power, part in enumerate(parts))

        size = step[0] * strips.sides.prod(axis=1)
        mass, first = m0 * size, (m1 - site * m0) * size * step[0]
        second = (m2 - site * (2 * m1 - site * m0)) * size * step[0] ** 2
        second += mass * (dot(strips.across, strips.across) + dot(strips.sides, strips.sides) / 12)
        sums = sum_by(
            cell, np.array([mass, second, first, *(mass * strips.across.T)]).T, len(sites)
        )
        return from_sums(sites, sums[:, 0], sums[:, 2:], sums[:, 1])


def _pieces(
    marks: Array, origin: Array, spacing: float, count: int
) -> tuple[Indices, Array, Array]:
    """Cut the span of each row of `marks` at those marks and at the lines `origin + k·spacing`.

    Returns the row, middle and length of each piece that lies between line 0 and line `count`.
    """
    marks = ((marks - origin[:, None]) / spacing).clip(0, count)
    low, high = marks.min(axis=1, keepdims=True), marks.max(axis=1, keepdims=True)
    lines = np.ceil(low) + np.arange(math.ceil((high - low).max(initial=0)))
    cuts = np.sort(np.hstack([marks, np.minimum(lines, high)]), axis=1)
    lengths = np.diff(cuts, axis=1)
    real = lengths > 1e-9
    row, lengths = np.nonzero(real)[0], lengths[real]
    return row, origin[row] + spacing * (cuts[:, :-1][real] + lengths / 2), spacing * lengths

"""The planes that bound one agent's cell: a wall for each neighbour, obstacles, and the arena.

The wall between two agents is the bisector of their planned footprints. For vehicles of one size
that are at rest, or that claim no room to stop, the walls make the paper's Voronoi cells.
"""

import functools
import threading
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import casadi as ca
import numpy as np

from covey.common.arrays import Array, Indices, Mask
from covey.coordinator.geometry.footprints import Footprints, symbolic_shortest_way
from covey.models.kernel import Kernel
from covey.system.compiler import compiled

_TOLERANCE = 5e-4  # Of the clearance between two vehicles.


def steps_at(ticks: Indices, start: int, length: int, periodic: bool) -> Indices:
    """The paper's shifts: a periodic sequence wraps round, and any other repeats its last step."""
    steps = ticks - start
    return steps % length if periodic else np.minimum(np.maximum(steps, 0), length - 1)


class Planes(NamedTuple):
    """Cells for a run of ticks. Along each normal the plan goes to `extent`; `clear_m` is left."""

    normals: Array  # (ticks, planes, dimension)
    extent: Array  # (ticks, planes)
    clear_m: Array  # (ticks, planes), before the clearance is used up; infinite where not in force

    @classmethod
    def of(cls, table: Array) -> "Planes":
        return cls(table[..., :-2], table[..., -2], table[..., -1])

    def table(self) -> Array:
        """(ticks, planes, dimension + 2): each normal, and then the other two."""
        return np.dstack(self)

    def limits(self, margin: float) -> Array:
        """The cells tightened by a further margin, though never so far as to shut out the plan."""
        return self.extent + np.maximum(self.clear_m - margin, 0.0)

    def excess(self, footprints: Footprints, margin: float) -> Array:
        """How far each tick's footprint reaches beyond each plane."""
        return footprints.against_planes().extent(self.normals) - self.limits(margin)

    def at(self, index: slice | Indices) -> "Planes":
        return Planes(self.normals[index], self.extent[index], self.clear_m[index])

    @staticmethod
    def intersection(cells: Sequence["Planes"]) -> "Planes":
        if len(cells) == 1:
            return cells[0]
        return Planes(*(np.concatenate(arrays, axis=1) for arrays in zip(*cells, strict=True)))


@dataclass(frozen=True)
class Fence:
    """Planes for each step of a plan, and so for every tick from `start` on."""

    start: int
    periodic: bool
    table: Array
    """As `Planes.table`. It is one array, since a cell is put together from dozens of fences."""

    @property
    def cells(self) -> Planes:
        return Planes.of(self.table)

    def steps(self, ticks: Indices) -> Indices:
        return steps_at(ticks, self.start, len(self.table), self.periodic)

    def window(self, first: int, count: int) -> Array:
        """The table's rows for these ticks. They must not be changed."""
        step = first - self.start
        if 0 <= step <= len(self.table) - count:
            return self.table[step : step + count]
        steps = np.arange(step, step + count)
        return self.table.take(steps, axis=0, mode="wrap" if self.periodic else "clip")

    def planes(self, first: int, count: int) -> Planes:
        return Planes.of(self.window(first, count))


@dataclass(frozen=True)
class Wall(Fence):
    """The one plane between two agents, as one of them sees it."""

    conflict: bool
    """Whether the two plans run into each other."""
    sites: Array
    """(steps, dimension): the other's planned positions, or on an assignment its goal."""
    far_side: Array
    """(steps,): along the normal, the other's footprint stays beyond this."""

    def far_plane(self, tick: int) -> list[float]:
        """The normal at a tick, and then `far_side`."""
        step, length = tick - self.start, len(self.far_side)
        step = step % length if self.periodic else min(max(step, 0), length - 1)
        return [*self.table[step, 0].tolist()[:-2], self.far_side.item(step)]


def pair_wall(
    mine: Footprints,
    theirs: Footprints,
    clearance_m: float,
    is_first: bool,
    start: int,
    periodic: bool,
) -> Wall:
    """From two plans. `clearance_m` is both vehicles' together, and `is_first` holds for one."""
    # Both agents of a pair do the very same sum, so that they find the very same plane.
    first, second = (mine, theirs) if is_first else (theirs, mine)
    kernel = wall_kernel(*mine.positions.shape, threading.get_ident())
    rows = kernel.rows(*first, *second, clearance_m, is_first)
    half_gaps = rows[:, -2].tolist()
    conflict = bool(2 * min(half_gaps) < min(2 * half_gaps[0], 0.0) - _TOLERANCE * clearance_m)
    return Wall(start, periodic, rows[:, None, :-1], conflict, theirs.positions, rows[:, -1])


@functools.lru_cache(16)
def wall_kernel(steps: int, dimension: int, thread: int) -> Kernel:
    """For each step of a wall: its row of the table, and `far_side`. Each thread needs its own."""
    a, a_way, b, b_way = (ca.SX.sym(name, dimension) for name in ("a", "a_way", "b", "b_way"))
    clearance_m, is_first = ca.SX.sym("clearance"), ca.SX.sym("is_first")
    way = symbolic_shortest_way(a, a_way, b, b_way)
    normal = way / ca.fmax(ca.norm_2(way), 1e-12)
    normal[0] = ca.if_else(ca.norm_2(way) < 1e-12, 1.0, normal[0])
    a_ends = ca.dot(a, normal) + ca.fmax(ca.dot(a_way, normal), 0)
    b_begins = ca.dot(b, normal) + ca.fmin(ca.dot(b_way, normal), 0)
    half_gap = (b_begins - a_ends - clearance_m) / 2
    of_first = ca.vertcat(normal, a_ends, half_gap, b_begins - ca.fmax(half_gap, 0))
    of_second = ca.vertcat(-normal, -b_begins, half_gap, -a_ends - ca.fmax(half_gap, 0))
    row = ca.if_else(is_first, of_first, of_second)
    arguments = [a, a_way, b, b_way, clearance_m, is_first]
    step = ca.Function("step", arguments, [row], {"cse": True})
    return Kernel(*compiled(step.map("wall", "serial", steps, [4, 5], [])))


def arena_planes(mine: Footprints, arena: tuple[Array, Array], clearance_m: float) -> Planes:
    normals = np.broadcast_to(arena[0], (len(mine.positions), *arena[0].shape))
    extent = mine.against_planes().extent(normals)
    return Planes(normals, extent, arena[1] - clearance_m - extent)


def closes_in(gaps: Array, clearance_m: Array | float, slack_m: Array | float = 0.0) -> Mask:
    """Over the first axis. Vehicles that begin too close are in conflict only if they close in."""
    least = np.minimum(gaps[0], 0.0) - slack_m - _TOLERANCE * clearance_m
    return np.asarray((gaps < least).any(axis=0))

"""The planes that bound one agent's cell: a wall for each neighbour, obstacles, and the arena.

The wall between two agents is the bisector of their planned footprints. For vehicles of one size
that are at rest, or that claim no room to stop, the walls make the paper's Voronoi cells.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from covey.common.arrays import Array, Indices, Mask, dot
from covey.coordinator.geometry.footprints import Footprints, shortest_way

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
    cells: Planes

    def steps(self, ticks: Indices) -> Indices:
        return steps_at(ticks, self.start, len(self.cells.clear_m), self.periodic)

    def planes(self, ticks: Indices) -> Planes:
        return self.cells.at(self.steps(ticks))


@dataclass(frozen=True)
class Wall(Fence):
    """The one plane between two agents, as one of them sees it."""

    conflict: bool
    """Whether the two plans run into each other."""
    sites: Array
    """(steps, dimension): the other's planned positions, or on an assignment its goal."""
    far_side: Array
    """(steps,): along the normal, the other's footprint stays beyond this."""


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
    way = shortest_way(mine, theirs) if is_first else -shortest_way(theirs, mine)
    length = np.sqrt(dot(way, way))
    normals = way / np.maximum(length, 1e-12)[:, None]
    normals[length < 1e-12, 0] = 1.0 if is_first else -1.0
    extent, beyond = mine.extent(normals), -theirs.extent(-normals)
    gap = beyond - extent - clearance_m
    cells = Planes(normals[:, None], extent[:, None], gap[:, None] / 2)
    far_side = beyond - np.maximum(gap / 2, 0.0)
    conflict = bool(closes_in(gap, clearance_m))
    return Wall(start, periodic, cells, conflict, theirs.positions, far_side)


def arena_planes(mine: Footprints, arena: tuple[Array, Array], clearance_m: float) -> Planes:
    normals = np.broadcast_to(arena[0], (len(mine.positions), *arena[0].shape))
    extent = mine.against_planes().extent(normals)
    return Planes(normals, extent, arena[1] - clearance_m - extent)


def closes_in(gaps: Array, clearance_m: Array | float, slack_m: Array | float = 0.0) -> Mask:
    """Over the first axis. Vehicles that begin too close are in conflict only if they close in."""
    least = np.minimum(gaps[0], 0.0) - slack_m - _TOLERANCE * clearance_m
    return np.asarray((gaps < least).any(axis=0))

"""One agent's tightened cells, built from everyone's plans.

The wall between two agents is the bisector of their footprints. For vehicles of one size that are
at rest, or that claim no room to stop, these are the paper's Voronoi cells.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from coordinator.footprints import Footprints, shortest_way
from protocol.arrays import Array, Indices, dot

_TOLERANCE_M = 1e-4
OUT_OF_REACH_M = 100.0


def steps_at(ticks: Indices, start: int, length: int, periodic: bool) -> Indices:
    """The paper's shifts: a periodic sequence wraps round, and any other repeats its last step."""
    steps = ticks - start
    return steps % length if periodic else np.minimum(np.maximum(steps, 0), length - 1)


class Planes(NamedTuple):
    """Cells for a run of ticks. Along each normal the plan goes to `extent`, and `room` is left."""

    normals: Array  # (ticks, planes, dimension)
    extent: Array  # (ticks, planes)
    room: Array  # (ticks, planes), before the vehicle's clearance is used up

    def limits(self, margin: float) -> Array:
        """The cells tightened by a further margin, though never so far as to shut out the plan."""
        return self.extent + np.maximum(self.room - margin, 0.0)

    def excess(self, footprints: Footprints, margin: float) -> Array:
        """How far each tick's footprint reaches beyond each plane."""
        return footprints.against_planes().extent(self.normals) - self.limits(margin)

    def at(self, index: slice | Indices) -> "Planes":
        return Planes(self.normals[index], self.extent[index], self.room[index])

    @staticmethod
    def intersection(cells: Sequence["Planes"]) -> "Planes":
        if len(cells) == 1:
            return cells[0]
        return Planes(*(np.concatenate(arrays, axis=1) for arrays in zip(*cells, strict=True)))


@dataclass(frozen=True)
class Partition:
    start: int
    periodic: bool
    sites: Array
    """(steps, members, dimension): the planned positions, whose Voronoi cells divide the work."""
    slot: int
    """Which of the members we are."""
    cells: Planes
    conflicts: list[int]
    """The columns of the bodies into which our plan would run."""

    def steps(self, ticks: Indices) -> Indices:
        return steps_at(ticks, self.start, len(self.sites), self.periodic)

    def planes(self, ticks: Indices) -> Planes:
        return self.cells.at(self.steps(ticks))


def build_partition(
    bodies: Footprints,
    clearances: Array,
    members: int,
    slot: int,
    walls: tuple[Array, Array],
    start: int,
    periodic: bool,
) -> Partition:
    """`bodies` is (steps, bodies, dimension): first the members' plans, then any obstacles."""
    others = np.delete(np.arange(len(clearances)), slot)
    mine = Footprints(*(array[:, slot, None] for array in bodies))
    theirs = Footprints(*(array[:, others] for array in bodies))

    # Both agents of a pair do the very same sum, so that they find the very same plane.
    earlier, later = (Footprints(*(a[:, part] for a in theirs)) for part in np.s_[:slot, slot:])
    way = np.concatenate([-shortest_way(earlier, mine), shortest_way(mine, later)], axis=1)
    length = np.sqrt(dot(way, way))
    normals = way / np.maximum(length, 1e-12)[..., None]
    normals[..., 0] = np.where(length < 1e-12, np.sign(others - slot), normals[..., 0])

    extent = mine.extent(normals)
    gap = -theirs.extent(-normals) - extent - clearances[slot] - clearances[others]
    # Vehicles that begin too close, after a push, are in no conflict unless they close in further.
    closing = gap < np.minimum(gap[0], 0.0) - _TOLERANCE_M
    share = np.where(others < members, 0.5, 1.0)  # An obstacle needs none of the gap.

    wall_normals = np.broadcast_to(walls[0], (len(normals), *walls[0].shape))
    wall_extent = mine.extent(wall_normals)
    cells = Planes.intersection(
        [
            Planes(wall_normals, wall_extent, walls[1] - clearances[slot] - wall_extent),
            Planes(normals, extent, share * gap),
        ]
    )
    conflicts = others[closing.any(axis=0)].tolist()
    return Partition(start, periodic, bodies.positions[:, :members], slot, cells, conflicts)

"""Walls and obstacles as peers that never move: a plane between a plan and each piece nearby.

So a cell stays convex, and neither the planner's program nor the tracker's knows of obstacles.
"""

import functools

import numpy as np
import shapely

from covey.common.arrays import Array, Indices, dot
from covey.coordinator.geometry.footprints import Footprints, shortest_way
from covey.coordinator.geometry.walls import Planes, arena_planes
from covey.scenario.arena import Arena
from covey.scenario.floor import Floor

_AXES = np.array([[1.0, 0.0], [0.0, 1.0], [-1.0, 0.0], [0.0, -1.0]])


class Barriers:
    """The floor's edges. Those within `tolerance_m` of one line are merged into a thick one."""

    def __init__(self, floor: Floor, tolerance_m: float) -> None:
        merged = [_merged(ring, tolerance_m) for ring in floor.rings]
        self.ends, self._thickness_m = (np.concatenate(part) for part in zip(*merged, strict=True))
        self._tolerance_m, self._index = (
            tolerance_m,
            shapely.STRtree(shapely.linestrings(self.ends)),
        )

    def near(self, points: Array, within_m: float) -> Indices:
        """Every piece that comes this near to the box around the points, and perhaps others."""
        low, high = points.min(axis=0) - within_m, points.max(axis=0) + within_m
        return np.asarray(self._index.query(shapely.box(*low, *high)))

    def directions(self, footprints: Footprints, pieces: Indices) -> Array:
        """Unit vectors along the shortest ways from flat footprints to pieces."""
        first, last = self.ends[pieces, 0], self.ends[pieces, 1]
        ways = shortest_way(footprints, Footprints(first, last - first))
        ways[(ways == 0).all(axis=-1), 0] = 1.0
        return np.asarray(ways / np.sqrt(dot(ways, ways))[..., None])

    def begins(self, pieces: Indices, directions: Array) -> Array:
        """How far along a direction each piece begins."""
        first, last = (dot(self.ends[pieces, end], directions) for end in (0, 1))
        return np.asarray(np.minimum(first, last) - self._thickness_m[pieces])

    def planes(self, mine: Footprints, clearance_m: float, sight_m: float) -> Planes:
        """For each flat footprint a convex cell that holds no piece.

        It is a box that reaches `sight_m` further, cut by a plane before the nearest piece, then
        before the nearest that is still in it, and so on.
        """
        box = mine.against_planes().extent(_AXES) + sight_m
        outer = box + self._tolerance_m
        steps, pieces = self._index.query(shapely.box(*-outer[:, 2:].T, *outer[:, :2].T))
        theirs = Footprints(mine.positions[steps], mine.reaches[steps])
        directions = self.directions(theirs, pieces)
        begins = self.begins(pieces, directions)
        left = np.lexsort((begins - theirs.extent(directions), steps))
        normals, offsets = [np.broadcast_to(axis, (len(box), 2)) for axis in _AXES], [*box.T]
        while len(left):
            nearest = left[np.flatnonzero(np.diff(steps[left], prepend=-1))]
            normal, offset = np.tile(_AXES[0], (len(box), 1)), np.full(len(box), np.inf)
            normal[steps[nearest]], offset[steps[nearest]] = directions[nearest], begins[nearest]
            along = self.begins(pieces[left], normal[steps[left]])
            # A piece that is nearly behind the plane moves it, and so needs none of its own.
            is_behind = ~(along < offset[steps[left]] - self._tolerance_m / 2)
            np.minimum.at(offset, steps[left[is_behind]], along[is_behind])
            left, normals, offsets = left[~is_behind], [*normals, normal], [*offsets, offset]
        stacked = np.stack(normals, axis=1)
        extent = mine.against_planes().extent(stacked)
        return Planes(stacked, extent, np.column_stack(offsets) - clearance_m - extent)


@functools.lru_cache(maxsize=16)
def barriers_of(floor: Floor, tolerance_m: float) -> Barriers:
    return Barriers(floor, tolerance_m)


class Enclosure:
    """The planes that keep one vehicle's plans in the arena, and off its obstacles."""

    def __init__(self, arena: Arena, clearance_m: float, sight_m: float, tolerance_m: float):
        self._walls, self._clearance_m, self._sight_m = arena.walls(), clearance_m, sight_m
        self._barriers = None if arena.is_plain else barriers_of(arena.floor, tolerance_m)

    def planes_beside(self, closed: Floor, mine: Footprints) -> Planes:
        """Those that keep plans off some further ground, at every height."""
        flat = Footprints(mine.positions[:, :2], mine.reaches[:, :2])
        sides = barriers_of(closed, 0.0).planes(flat, self._clearance_m, self._sight_m)
        padding = (0, 0), (0, 0), (0, mine.positions.shape[1] - 2)
        return sides._replace(normals=np.pad(sides.normals, padding))

    def planes(self, mine: Footprints) -> Planes:
        if self._barriers is None:
            return arena_planes(mine, self._walls, self._clearance_m)
        flat = Footprints(mine.positions[:, :2], mine.reaches[:, :2])
        sides = self._barriers.planes(flat, self._clearance_m, self._sight_m)
        if mine.positions.shape[1] == 2:
            return sides
        sides = sides._replace(normals=np.pad(sides.normals, ((0, 0), (0, 0), (0, 1))))
        levels = self._walls[0][-2:], self._walls[1][-2:]
        return Planes.intersection([sides, arena_planes(mine, levels, self._clearance_m)])


def _merged(ring: Array, tolerance_m: float) -> tuple[Array, Array]:
    """The ends of fewer edges, and how far the true ones stray from each."""
    numbered = shapely.linestrings(np.column_stack([ring, np.arange(len(ring))]))
    simple = shapely.simplify(numbered, tolerance_m, preserve_topology=False)
    numbers = shapely.get_coordinates(simple, include_z=True)[:, 2].astype(np.intp)
    kept = np.union1d(numbers, [0, len(ring) - 1]) if tolerance_m else np.arange(len(ring))
    ends = np.stack([ring[kept[:-1]], ring[kept[1:]]], axis=1)
    first, last = ends[np.repeat(np.arange(len(ends)), np.diff(kept))].swapaxes(0, 1)
    ways = shortest_way(Footprints(ring[:-1], 0 * first), Footprints(first, last - first))
    return ends, np.maximum.reduceat(np.sqrt(dot(ways, ways)), kept[:-1])

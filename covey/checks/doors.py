"""The narrowest place on the widest way between two points of a floor.

The floor is cut into triangles between points on its walls, so each side that two triangles share
spans a passage. The spanning tree of the longest such sides holds the widest way to everywhere.
"""

from typing import NamedTuple

import numpy as np
import shapely
from scipy.sparse import coo_matrix
from scipy.sparse.csgraph import breadth_first_order, minimum_spanning_tree
from scipy.spatial import Delaunay

from covey.common.arrays import Array
from covey.scenario.floor import Floor

_POINTS_MAX = 30_000  # Besides the corners.


class Door(NamedTuple):
    place: Array
    width_m: float


class Passages:
    def __init__(self, floor: shapely.Geometry, origin: Array, spacing_m: float) -> None:
        """The ways from `origin`. `spacing_m` should be well below the widths that matter."""
        self._floor, self._origin = Floor(floor), origin
        walls = floor.segmentize(max(spacing_m, floor.length / _POINTS_MAX))
        # About the origin, since a map's coordinates may be too large for qhull's precision.
        self._mesh = mesh = Delaunay(np.unique(shapely.get_coordinates(walls), axis=0) - origin)
        corners = mesh.points[mesh.simplices] + origin
        centres = corners.mean(axis=1)
        is_floor = self._floor.holds(centres)
        own, side = np.nonzero(mesh.neighbors > np.arange(len(corners))[:, None])
        other = mesh.neighbors[own, side]
        is_open = is_floor[own] & is_floor[other]
        is_open[is_open] = self._floor.holds_lines(centres[own[is_open]], centres[other[is_open]])
        own, side, other = own[is_open], side[is_open], other[is_open]
        widths_m = np.linalg.norm(corners[own, side - 1] - corners[own, side - 2], axis=1)
        tree = minimum_spanning_tree(coo_matrix((1 / widths_m, (own, other)), (len(corners),) * 2))
        root = int(mesh.find_simplex(np.zeros(2)))
        self._before = breadth_first_order(tree, root, directed=False)[1]

    def narrowest(self, goal: Array) -> Door | None:
        """None if there is no way, or no passage on it."""
        mesh, sides = self._mesh, []
        triangle = int(mesh.find_simplex(goal - self._origin))
        while (before := self._before.item(triangle)) >= 0:
            sides.append(mesh.simplices[triangle][mesh.neighbors[triangle] != before])
            triangle = before
        if not sides:
            return None
        one, other = mesh.points[np.array(sides).T] + self._origin
        widths_m = np.linalg.norm(other - one, axis=1)
        # Of a corridor the middle, which is the same from either end.
        middles = np.unique(((one + other) / 2)[widths_m <= 1.001 * widths_m.min()], axis=0)
        middle = middles[len(middles) // 2]
        # The side itself may cross the passage at a slant.
        return Door(middle, 2 * self._floor.depth(middle[None]).item())

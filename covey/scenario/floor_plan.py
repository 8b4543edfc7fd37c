"""An arena's outline and obstacles, with no more corners than a picture can show."""

from typing import NamedTuple

import numpy as np
import shapely

from covey.common.arrays import Array
from covey.scenario.arena import Arena

CORNERS_MAX = 12_000
_DETAILS = (1 / 5000, 1 / 2000, 1 / 1000, 1 / 500)  # Of the arena's longer side.


class FloorPlan(NamedTuple):
    outline: Array
    obstacles: list[Array]
    """The rings of their union, within the outline."""


def floor_plan(arena: Arena) -> FloorPlan:
    if arena.is_plain:
        return FloorPlan(arena.outline(), [])
    outline, obstacles = floor_shapes(arena)
    return FloorPlan(rings_of(outline)[0], rings_of(obstacles))


def floor_shapes(arena: Arena) -> tuple[shapely.Geometry, shapely.Geometry]:
    """The same, as areas."""
    outline = shapely.Polygon(arena.outline())
    obstacles = shapely.union_all([each.shape() for each in arena.obstacles]) & outline
    for detail in _DETAILS:
        shapes = shapely.simplify([outline, obstacles], detail * arena.longer_side_m)
        if shapely.get_num_coordinates(shapes).sum() <= CORNERS_MAX:
            break
    return shapes[0], shapes[1]


def rings_of(shape: shapely.Geometry) -> list[Array]:
    """Each has the shape on its left, and no corner twice."""
    parts = shapely.orient_polygons(shapely.get_parts(shape))
    return [shapely.get_coordinates(ring)[:-1] for ring in shapely.get_rings(parts)]


def segment_ends(lines: shapely.Geometry | None) -> Array:
    """Two rows for each straight piece of these lines."""
    parts = map(shapely.get_coordinates, shapely.get_parts(lines))
    return np.vstack([np.zeros((0, 2)), *(part.repeat(2, axis=0)[1:-1] for part in parts)])

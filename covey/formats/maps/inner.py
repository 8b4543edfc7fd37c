"""Polygons that lie inside the chosen one, as a pond does in a lawn."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import shapely

from covey.common.arrays import Array
from covey.formats.maps.shapes import Area, Circle, Shape

_INSIDE, _OVERLAPPING = 0.5, 0.05  # Of the other polygon. Less is a border that was drawn roughly.
_SAME = 0.9  # Of the chosen one.


class Other(NamedTuple):
    label: str
    outline: Array
    """In the file's coordinates."""
    is_inside: bool
    """Mostly. Otherwise it only reaches in."""


def others_over(areas: list[Area], chosen: Area) -> Iterator[Other]:
    """Those that take up some of the chosen polygon's ground, but not all."""
    if chosen.is_allowed:
        return
    ground = _valid(chosen.outline) - shapely.union_all([*map(_valid, chosen.holes)])
    for number, area in enumerate(areas, 1):
        if area is chosen or not (shape := _valid(area.outline)).intersects(ground):
            continue
        shared = (ground & shape - shapely.union_all([*map(_valid, area.holes)])).area
        if _OVERLAPPING * shape.area < shared < _SAME * ground.area:
            if not (shape.geom_type == "Polygon" and shape.is_valid):
                shape = shape.convex_hull
            label = f"polygon {number}" + f", {area.name[:60]!r}," * bool(area.name)
            corners = shapely.get_coordinates(shape.exterior)[:-1]
            yield Other(label, corners, shared > _INSIDE * shape.area)


def _valid(corners: Shape) -> shapely.Geometry:
    assert not isinstance(corners, Circle)  # Only a fence has those.
    if len(np.unique(corners, axis=0)) < 3:
        return shapely.Polygon()
    return shapely.make_valid(shapely.Polygon(corners), method="structure", keep_collapsed=False)

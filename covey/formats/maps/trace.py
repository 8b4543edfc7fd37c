"""The edge of a region of pixels, as rings that neither cross nor touch."""

import numpy as np
import shapely

from covey.common.arrays import Array, Indices, Mask
from covey.formats.maps.shapes import SPECKS_CURE, MapError

_SEAL_PX = 1 / 8


def trace(region: Mask, corners_max: int) -> list[Array]:
    """The outline and then the holes, in columns and rows, each with the region on its left.

    The region must be connected through the sides of its pixels. Where two blocked pixels touch
    at a corner, that corner becomes two, each a little inside its free pixel. So a diagonal wall
    is one obstacle, and no line slips through it.
    """
    padded = np.pad(region, 1)
    south_west, south_east = padded[:-1, :-1], padded[:-1, 1:]
    north_west, north_east = padded[1:, :-1], padded[1:, 1:]
    is_corner = south_west ^ south_east ^ north_west ^ north_east
    is_pinch = (south_west == north_east) & (south_east == north_west) & (south_west != south_east)
    if (count := np.count_nonzero(is_corner) + 2 * np.count_nonzero(is_pinch)) > corners_max:
        raise MapError(
            f"its free space has {count:,} corners of pixels, and the limit is {corners_max:,}; "
            f"crop the map, or {SPECKS_CURE}"
        )
    pinches = np.argwhere(is_pinch)[:, ::-1]
    shifts = _SEAL_PX * np.where(north_east[is_pinch][:, None], [1, 1], [-1, 1])
    corners = np.vstack([np.argwhere(is_corner)[:, ::-1], pinches + shifts, pinches - shifts])
    rings = _rings(corners)
    outline = rings.pop(int(np.argmin([ring[:, 0].min() for ring in rings])))
    polygon = shapely.orient_polygons(shapely.Polygon(outline, rings))
    return [shapely.get_coordinates(ring)[:-1] for ring in shapely.get_rings(polygon)]


def _rings(corners: Array) -> list[Array]:
    """Edges run along a row and along a column in turn."""
    along_row, along_column = (_partners(corners, axis).tolist() for axis in (0, 1))
    rings, is_used = [], [False] * len(corners)
    for first in range(len(corners)):
        ring, corner = [], first
        while not is_used[corner]:
            beside = along_row[corner]
            ring += [corner, beside]
            is_used[corner] = is_used[beside] = True
            corner = along_column[beside]
        if ring:
            rings.append(corners[ring])
    return rings


def _partners(corners: Array, axis: int) -> Indices:
    """On each line of the grid, edges join the first corner to the second, and so on."""
    pairs = np.lexsort((corners[:, axis], corners[:, 1 - axis].round())).reshape(-1, 2)
    partners = np.empty(len(corners), np.intp)
    partners[pairs] = pairs[:, ::-1]
    return partners

"""Rounds corners so that the free space can only shrink.

Short numbers keep a saved scenario readable, and hide the last bits of a sine, in which two
machines that must agree on the arena may differ.
"""

import numpy as np
import shapely

from covey.common.arrays import Array
from covey.formats.maps.shapes import Circle, MapError, MappedFloor, Shape

_DECIMALS = 4
_STEP_M = 10.0**-_DECIMALS
_NOISE_M = 1e-9
_MITRE_MAX = 1000.0  # In steps. A mitre that is cut short adds a corner.


def rounded_inwards(ground: MappedFloor) -> MappedFloor:
    return MappedFloor(_rounded(ground.outline, -_STEP_M), list(map(_grown, ground.obstacles)))


def _grown(obstacle: Shape) -> Shape:
    if isinstance(obstacle, Circle):
        radius_m = round(obstacle.radius_m + 2 * _STEP_M, _DECIMALS)
        return Circle(_short(obstacle.center), radius_m)
    return _rounded(obstacle, _STEP_M)


def _rounded(corners: Array, margin_m: float) -> Array:
    """Rounding moves a corner by at most 0.71 steps, so a margin of one step absorbs it."""
    if np.abs(_short(corners) - corners).max() < _NOISE_M:
        return _short(corners)
    moved = shapely.Polygon(corners).buffer(margin_m, join_style="mitre", mitre_limit=_MITRE_MAX)
    parts = shapely.get_parts(shapely.set_precision(moved, _STEP_M))
    if not shapely.area(parts).any():
        raise MapError("its outline is under a millimetre wide; check the units")
    return _short(shapely.get_coordinates(parts[shapely.area(parts).argmax()].exterior)[:-1])


def _short(values: Array) -> Array:
    return values.round(_DECIMALS) + 0.0  # The sum turns -0.0 into 0.0.

"""Chooses one polygon of a vector file, checks it, and lays it out in metres."""

import math
import re

import numpy as np
import shapely

from covey.common.arrays import Array
from covey.formats.maps.geodesy import (
    REACH_M,
    distances_m,
    looks_exchanged,
    middle,
    to_metres,
    unwrapped,
)
from covey.formats.maps.rounding import rounded_inwards
from covey.formats.maps.shapes import Area, Circle, MapError, MappedFloor, Shape

_LISTED_MAX = 20
_CIRCLE_SIDES = 64
_IF_METRES = 'if it is GeoJSON in metres, write arena.units = "metres"'


def choose(areas: list[Area], wanted: str | int | None) -> Area:
    """By name, or by number from 1."""
    if not areas:
        raise MapError("holds no polygon; draw the arena as one, not as points or lines")
    numbered = list(enumerate(areas, 1))
    found = [(number, area) for number, area in numbered if wanted in (None, number, area.name)]
    if len(found) == 1:
        return found[0][1]
    choices = found or numbered
    listing = ", ".join(_described(number, area) for number, area in choices[:_LISTED_MAX])
    more = f", and {len(choices) - _LISTED_MAX:,} more" if len(choices) > _LISTED_MAX else ""
    cause = f"holds {len(found):,} polygons" if found else "holds no polygon"
    raise MapError(
        f"{cause}{'' if wanted is None else f' {wanted!r}'}; "
        f"set arena.polygon to the number or name of one: {listing}{more}"
    )


def _described(number: int, area: Area) -> str:
    size = "a circle" if isinstance(area.outline, Circle) else f"{len(area.outline):,} corners"
    return f"{number} {area.name[:60]!r} ({size})" if area.name else f"{number} ({size})"


def from_metres(area: Area) -> MappedFloor:
    """The numbers stay as they are."""
    _check_simple(area, in_degrees=False)
    return MappedFloor(_inscribed(area.outline), area.holes)


def from_degrees(area: Area, origin: Array | None) -> tuple[MappedFloor, Array]:
    """Also returns the origin, which by default is the middle of the outline."""
    _check_simple(area, in_degrees=True)
    for shape in (area.outline, *area.holes):
        _check_degrees(_points(shape))
    points = _points(area.outline)
    if (radius_m := distances_m(points, middle(points)).max()) > REACH_M:
        raise MapError(
            f"read as degrees, it reaches {radius_m / 1000:,.0f} km from its middle, "
            f"and the limit is {REACH_M / 1000:g} km; {_IF_METRES}"
        )
    origin = middle(points) if origin is None else origin
    _check_near(points, origin)
    if any(looks_exchanged(_points(hole), origin) for hole in area.holes):
        raise MapError("a hole has its latitude and longitude exchanged; order them as the outline")
    outline = _inscribed(_projected(area.outline, origin))
    holes = [_projected(hole, origin) for hole in area.holes]
    return rounded_inwards(MappedFloor(outline, holes)), origin


def _points(shape: Shape) -> Array:
    return shape.center[None] if isinstance(shape, Circle) else shape


def _projected(shape: Shape, origin: Array) -> Shape:
    if isinstance(shape, Circle):
        return Circle(to_metres(shape.center, origin), shape.radius_m)
    return to_metres(shape, origin)


def _inscribed(shape: Shape) -> Array:
    if not isinstance(shape, Circle):
        return shape
    angles = np.arange(_CIRCLE_SIDES) * math.tau / _CIRCLE_SIDES
    directions = np.column_stack([np.cos(angles), np.sin(angles)])
    return np.asarray(shape.center + shape.radius_m * directions)


def _are_degrees(points: Array) -> bool:
    return bool((np.abs(points) <= [180, 90]).all())


def _check_degrees(points: Array) -> None:
    if _are_degrees(points):
        return
    longitude, latitude = points[(np.abs(points) / [180, 90]).max(axis=1).argmax()]
    place = f"longitude {longitude:.9g}, latitude {latitude:.9g} is not on Earth"
    if _are_degrees(points[:, ::-1]):
        raise MapError(
            f"{place}; the two seem exchanged: GeoJSON and KML put longitude first, "
            f"and a plan latitude. Or, {_IF_METRES}"
        )
    raise MapError(f"{place}; export it as WGS 84, or, {_IF_METRES}")


def _check_near(points: Array, origin: Array) -> None:
    if (distance_m := distances_m(points, origin).max()) <= REACH_M:
        return
    cure = (
        "latitude and longitude seem exchanged, in the file or in the origin"
        if looks_exchanged(points, origin)
        else f"the limit is {REACH_M / 1000:g} km, so move the origin or leave it out"
    )
    raise MapError(f"lies {distance_m / 1000:,.0f} km from arena.origin; {cure}")


def _check_simple(area: Area, in_degrees: bool) -> None:
    """In the file's own coordinates, so that the user can find the place."""
    for number, shape in enumerate((area.outline, *area.holes)):
        if isinstance(shape, Circle):
            continue
        what = f"hole {number}" if number else "the outline"
        if len(shape) < 3 or not shapely.multipoints(shape).convex_hull.area:
            raise MapError(f"{what} has no area; give it three corners that are not on one line")
        polygon = shapely.Polygon(unwrapped(shape) if in_degrees and _are_degrees(shape) else shape)
        if found := re.search(r"\[(\S+) (\S+)\]", shapely.is_valid_reason(polygon)):
            x, y = (f"{float(value):.9g}" for value in found.groups())
            at = f"longitude {x}, latitude {y}" if in_degrees else f"[{x}, {y}]"
            raise MapError(f"{what} crosses itself at {at}; list the corners in order around it")

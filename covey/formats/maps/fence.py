"""The fence of a QGroundControl plan. Latitude comes first in the file."""

import reprlib
from typing import Any

from covey.formats.maps.shapes import (
    Area,
    Circle,
    MapError,
    Shape,
    is_coordinate,
    listed,
    positions,
    ring,
)


def fence_areas(plan: Any) -> list[Area]:
    """One for each inclusion zone, with every exclusion zone as a hole.

    Autopilots disagree on whether several inclusion zones mean their union or their intersection,
    so they are left to choose from.
    """
    fence = plan.get("geoFence") if isinstance(plan, dict) else None
    if not isinstance(fence, dict):
        raise MapError("has no `geoFence`; draw one under Fence in QGroundControl's Plan view")
    if (version := fence.get("version")) not in (1, 2):
        raise MapError(
            f"has a fence of version {reprlib.repr(version)}; covey reads the numbers 1 and 2"
        )
    zones = [{"inclusion": True, "polygon": fence["polygon"]}] if fence.get("polygon") else []
    for key in ("polygons", "circles"):
        zones += listed(fence.get(key, []), f"`{key}`")
    shapes = [(_shape(zone, plan), zone["inclusion"]) for zone in zones]
    holes = [shape for shape, is_inclusion in shapes if not is_inclusion]
    if len(holes) == len(shapes):
        raise MapError("its fence has no inclusion polygon or circle; draw one round the arena")
    return [Area("", shape, holes, True) for shape, is_inclusion in shapes if is_inclusion]


def _shape(zone: Any, plan: dict[str, Any]) -> Shape:
    match zone:
        case {"inclusion": bool(), "polygon": corners}:
            return ring(corners)[:, ::-1]
        case {"inclusion": bool(), "circle": {"radius": radius} as circle}:
            if not (is_coordinate(radius) and radius > 0):
                raise MapError(f"has a circle of radius {reprlib.repr(radius)}; give metres over 0")
            at_home = zone.get("homeCentered") or circle.get("homeCentered")
            center = _home(plan) if at_home else circle.get("center")
            return Circle(positions([center])[0, ::-1], float(radius))
    raise MapError(
        f"{reprlib.repr(zone)} is no zone of a fence; "
        "each needs `inclusion`, and a `polygon` or a `circle` with a `radius`"
    )


def _home(plan: dict[str, Any]) -> Any:
    match plan:
        case {"mission": {"plannedHomePosition": home}}:
            return home
    raise MapError("has a circle round the home position, but no `plannedHomePosition`; set one")

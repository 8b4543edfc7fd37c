"""Replaces `arena.file` with the `vertices` and `obstacles` that it holds, in metres."""

import os
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
import shapely
from pydantic import ValidationError

from covey.common.arrays import Array
from covey.common.errors import InputError, Problem
from covey.formats.maps.shapes import Circle, Limits, MapError, MappedFloor, Shape, is_coordinate
from covey.scenario.arena import CORNERS_MAX, OBSTACLES_MAX
from covey.scenario.degrees import convert_degrees
from covey.scenario.explain import explain_within
from covey.scenario.places import Location, MapKeys

if TYPE_CHECKING:
    from covey.formats.maps.inner import Other

_LIMITS = Limits(CORNERS_MAX, OBSTACLES_MAX)
_DANGERS_MAX = 8


def resolve_places(tables: dict[str, Any], folder: Path) -> list[Problem]:
    """Changes the tables in place, so that they name no map and hold no degrees but the origin."""
    arena = tables.get("arena")
    if not isinstance(arena, dict):
        return []
    given = {key: arena[key] for key in MapKeys.model_fields if key in arena}
    try:
        keys = MapKeys.model_validate(given)
    except ValidationError as error:
        return explain_within("arena", error, given, MapKeys)
    if keys.file is None:
        return convert_degrees(tables, keys.origin)
    if arena.get("vertices") is not None:
        return [Problem("arena", "has both `file` and `vertices`; remove one of them")]
    path = _located(keys.file, folder)
    try:
        return _resolve_file(tables, keys, path)
    except MapError as error:
        return [Problem("arena.file", f"{path}: {error}")]
    except InputError as error:
        return [Problem("arena.file", str(error))]


def map_account(arena: Mapping[str, Any], folder: Path) -> list[str]:
    """What the map holds, if an `[arena]` table that has been accepted names one."""
    if not arena.get("file"):
        return []
    from covey.formats.maps.account import describe_areas, describe_pixels
    from covey.formats.maps.files import is_ros_map

    path = _located(arena["file"], folder)
    if is_ros_map(path):
        lines = describe_pixels(path, arena.get("specks"), arena.get("unknown") == "blocked")
    else:
        lines = describe_areas(path, arena.get("units"), arena.get("polygon"))
    return [f"{path.name}: {line}" for line in lines]


def _located(file: str, folder: Path) -> Path:
    return folder / os.path.expanduser(file)  # noqa: PTH111 - Path's raises for "~map.kml"


def _resolve_file(tables: dict[str, Any], keys: MapKeys, path: Path) -> list[Problem]:
    # Imported late: the readers are slow to load, and every agent's process reads a scenario.
    from covey.formats.maps.files import is_ros_map

    if is_ros_map(path):  # The starts choose the region, so they must be in metres first.
        if problems := convert_degrees(tables, keys.origin):
            return problems
        (ground, dangers), origin = _traced(path, keys, dict(_starts(tables))), keys.origin
    else:  # The file may set the origin, so it must be read first.
        ground, origin, others = _drawn(path, keys)
        if problems := convert_degrees(tables, origin):
            return problems
        ground, dangers = _with_inner(ground, others, keys, dict(_starts(tables)))
    _LIMITS.check(*ground)
    arena = tables["arena"]
    for key in MapKeys.model_fields:
        arena.pop(key, None)
    arena.update(vertices=ground.outline.tolist(), origin=origin)
    arena["warnings"] = [f"{path.name}: {text}." for text in dangers[:_DANGERS_MAX]]
    # The scenario's own come first, and so keep their numbers in messages.
    if isinstance(written := arena.get("obstacles", []), list | tuple):
        arena["obstacles"] = [*written, *map(_obstacle_table, ground.obstacles)]
    return []


def _traced(path: Path, keys: MapKeys, starts: dict[str, Array]) -> tuple[MappedFloor, list[str]]:
    from covey.formats.maps.account import dangers_of_pixels
    from covey.formats.maps.files import read_ros_map
    from covey.formats.maps.regions import from_pixels, without_specks

    if keys.polygon is not None or keys.inner:
        key = "inner" if keys.inner else "polygon"
        raise MapError(f"is a ROS map, whose region the starts choose; remove arena.{key}")
    if keys.units == "degrees":
        raise MapError("is in metres, as a ROS map always is; remove arena.units")
    description, pixels = read_ros_map(path)
    free = pixels.free & ~pixels.unmapped if keys.unknown == "blocked" else pixels.free
    if keys.specks:
        free = without_specks(description, free, keys.specks)[0]
    ground = from_pixels(description, free, starts, _LIMITS)
    return ground, [*dangers_of_pixels(description, pixels, ground.outline, bool(keys.unknown))]


def _drawn(path: Path, keys: MapKeys) -> tuple[MappedFloor, Location | None, list["Other"]]:
    """With the polygons that lie over it, in metres too."""
    from covey.formats.maps.areas import choose, from_degrees, from_metres
    from covey.formats.maps.files import read_areas
    from covey.formats.maps.inner import others_over

    if keys.specks or keys.unknown:
        what, key = ("specks", "specks") if keys.specks else ("unknown space", "unknown")
        raise MapError(f"is no ROS map, and so has no {what}; remove arena.{key}")
    area = choose(areas := read_areas(path, keys.units), keys.polygon)
    _LIMITS.check(area.outline, area.holes)
    others = [] if keys.inner == "ignored" else list(others_over(areas, area))
    area = area._replace(holes=[*area.holes, *(other.outline for other in others)])
    if keys.units == "metres":
        ground, origin = from_metres(area), keys.origin
    else:
        ground, zero = from_degrees(area, keys.origin.degrees() if keys.origin else None)
        origin = Location(longitude=float(zero[0]), latitude=float(zero[1]))
    count = len(ground.obstacles) - len(others)
    outlines = map(np.asarray, ground.obstacles[count:])
    others = [other._replace(outline=each) for other, each in zip(others, outlines, strict=True)]
    return ground._replace(obstacles=ground.obstacles[:count]), origin, others


def _with_inner(
    ground: MappedFloor, others: list["Other"], keys: MapKeys, starts: dict[str, Array]
) -> tuple[MappedFloor, list[str]]:
    """Also returns a warning for each polygon that may be meant as an obstacle, and is none."""
    obstacles, dangers = [*ground.obstacles], []
    for label, outline, is_inside in others:
        shape = shapely.Polygon(outline)
        held = [name for name, start in starts.items() if shapely.contains_xy(shape, *start)]
        if keys.inner == "obstacles" or (is_inside and not held):
            obstacles.append(outline)
        else:
            cause = f"holds {held[0]}" if held else "lies mostly outside the arena"
            dangers.append(
                f"{label} {cause}, and so is no obstacle: vehicles may drive over it. "
                'Write arena.inner = "obstacles", or "ignored" if that is right'
            )
    return ground._replace(obstacles=obstacles), dangers


def _starts(tables: dict[str, Any]) -> Iterator[tuple[str, Array]]:
    """Those that are well formed. Validation reports the others."""
    agents = tables.get("agents")
    for number, agent in enumerate(agents if isinstance(agents, list) else []):
        match agent:
            case {"start": [x, y, *_]} if is_coordinate(x) and is_coordinate(y):
                yield f"agents[{number}].start", np.array([x, y], float)


def _obstacle_table(shape: Shape) -> dict[str, Any]:
    if isinstance(shape, Circle):
        return {"center": shape.center.tolist(), "radius": shape.radius_m}
    return {"vertices": shape.tolist()}

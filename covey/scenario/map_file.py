"""Replaces `arena.file` with the `vertices` and `obstacles` that it holds, in metres."""

import os
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

import numpy as np
from pydantic import ValidationError

from covey.common.arrays import Array
from covey.common.errors import InputError, Problem
from covey.formats.maps.shapes import Circle, Limits, MapError, MappedFloor, Shape, is_coordinate
from covey.scenario.arena import CORNERS_MAX, OBSTACLES_MAX
from covey.scenario.degrees import convert_degrees
from covey.scenario.explain import explain_within
from covey.scenario.places import Location, MapKeys

_LIMITS = Limits(CORNERS_MAX, OBSTACLES_MAX)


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
        lines = describe_pixels(path, arena.get("specks"))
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
        ground, origin = _traced(path, keys, dict(_starts(tables))), keys.origin
    else:  # The file may set the origin, so it must be read first.
        ground, origin = _drawn(path, keys)
        if problems := convert_degrees(tables, origin):
            return problems
    _LIMITS.check(*ground)
    arena = tables["arena"]
    for key in MapKeys.model_fields:
        arena.pop(key, None)
    arena.update(vertices=ground.outline.tolist(), origin=origin)
    # The scenario's own come first, and so keep their numbers in messages.
    if isinstance(written := arena.get("obstacles", []), list | tuple):
        arena["obstacles"] = [*written, *map(_obstacle_table, ground.obstacles)]
    return []


def _traced(path: Path, keys: MapKeys, starts: dict[str, Array]) -> MappedFloor:
    from covey.formats.maps.files import read_ros_map
    from covey.formats.maps.regions import from_pixels, without_specks

    if keys.polygon is not None:
        raise MapError("is a ROS map, whose region the starts choose; remove arena.polygon")
    if keys.units == "degrees":
        raise MapError("is in metres, as a ROS map always is; remove arena.units")
    description, free = read_ros_map(path)
    if keys.specks:
        free = without_specks(description, free, keys.specks)[0]
    return from_pixels(description, free, starts, _LIMITS)


def _drawn(path: Path, keys: MapKeys) -> tuple[MappedFloor, Location | None]:
    from covey.formats.maps.areas import choose, from_degrees, from_metres
    from covey.formats.maps.files import read_areas

    if keys.specks:
        raise MapError("is no ROS map, and so has no specks; remove arena.specks")
    area = choose(read_areas(path, keys.units), keys.polygon)
    _LIMITS.check(area.outline, area.holes)
    if keys.units == "metres":
        return from_metres(area), keys.origin
    ground, origin = from_degrees(area, keys.origin.degrees() if keys.origin else None)
    return ground, Location(longitude=float(origin[0]), latitude=float(origin[1]))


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

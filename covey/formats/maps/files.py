"""Opens map files. Each failure is a `MapError`, or an `InputError` that names the file."""

import json
from pathlib import Path
from typing import Any

from covey.common.syntax import cure_for
from covey.common.text import read_text
from covey.formats.maps.fence import fence_areas
from covey.formats.maps.geojson import check_in_degrees, geojson_areas
from covey.formats.maps.kml import kml_areas
from covey.formats.maps.ros import Pixels, RosMap, parse_description, read_pixels
from covey.formats.maps.shapes import Area, MapError, too_deep

YAML_BYTES_MAX, VECTOR_BYTES_MAX, IMAGE_BYTES_MAX = 2**16, 2**24, 2**27
_CURES = {
    ".kmz": "unzip it, and name the .kml file inside",
    **dict.fromkeys((".pgm", ".png", ".bmp"), "name the .yaml file that describes the image"),
}


def is_ros_map(path: Path) -> bool:
    return path.suffix.lower() in (".yaml", ".yml")


def read_ros_map(path: Path) -> tuple[RosMap, Pixels]:
    description = parse_description(_text(path, YAML_BYTES_MAX))
    image = path.parent / description.image
    try:
        return description, read_pixels(description, _image_bytes(image))
    except MapError as error:
        raise MapError(f"its image {image} {error}") from None


def read_areas(path: Path, units: str | None) -> list[Area]:
    """The polygons of a vector file. `units` is what the scenario says of them, if anything."""
    suffix = path.suffix.lower()
    if suffix not in (".geojson", ".json", ".kml", ".plan"):
        cure = _CURES.get(suffix, "name a ROS .yaml, a .geojson, a .kml or a .plan file")
        raise MapError(f"is not a kind of map that covey reads; {cure}")
    text = _text(path, VECTOR_BYTES_MAX)
    document = None if suffix == ".kml" else _parse_json(text)
    is_plan = suffix == ".plan" or (isinstance(document, dict) and "geoFence" in document)
    if suffix == ".kml" or is_plan:
        if units == "metres":
            raise MapError("is in degrees, as KML and plans always are; remove arena.units")
        return fence_areas(document) if is_plan else kml_areas(text)
    if units is None:
        check_in_degrees(document)
    return geojson_areas(document)


def _parse_json(text: str) -> Any:
    try:
        return json.loads(text)
    except ValueError as error:
        raise MapError(f"is not valid JSON: {error}; {cure_for(text, str(error))}") from None
    except RecursionError:
        raise too_deep() from None


def _text(path: Path, bytes_max: int) -> str:
    _check_file(path, bytes_max)
    return read_text(path, bytes_max)


def _image_bytes(path: Path) -> bytes:
    _check_file(path, IMAGE_BYTES_MAX)
    try:
        return path.read_bytes()
    except OSError as error:
        raise _unreadable(error) from None


def _check_file(path: Path, bytes_max: int) -> None:
    try:
        size = path.stat().st_size
    except OSError as error:
        raise _unreadable(error) from None
    if not path.is_file():  # To read a pipe might never end.
        raise MapError("is not a file; check the path")
    if size > bytes_max:
        limit = f"{bytes_max >> 20} MiB" if bytes_max >> 20 else f"{bytes_max >> 10} KiB"
        raise MapError(f"is over the limit of {limit}; keep only what the arena needs")


def _unreadable(error: OSError) -> MapError:
    return MapError(f"cannot be read ({error.strerror}); check the path")

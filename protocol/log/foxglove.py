"""The messages that Foxglove's 3-D panel draws, as JSON, and their schemas."""

import base64
import functools
import json
import math
from collections.abc import Iterable, Sequence
from typing import Any, Literal, NamedTuple

import numpy as np
from numpy.typing import NDArray
from pydantic_core import to_json

from covey.common.arrays import Array
from covey.common.colours import rgb
from covey.protocol.log.container import nanoseconds

Json = dict[str, Any]
Point = Sequence[float]
"""Two coordinates, or three."""
SchemaName = Literal["foxglove.FrameTransform", "foxglove.SceneUpdate", "foxglove.Grid"]
ARENA_FRAME = "map"
_STRIP, _LIST, _UINT8 = 0, 2, 1


class Drawing(NamedTuple):
    topic: str
    schema: SchemaName
    time: float
    data: bytes


def transform(topic: str, time: float, frame: str, position: Point, heading: float) -> Drawing:
    message = {
        "timestamp": _time(time),
        "parent_frame_id": ARENA_FRAME,
        "child_frame_id": frame,
        "translation": _vector(position),
        "rotation": _turn(heading),
    }
    return Drawing(topic, "foxglove.FrameTransform", time, to_json(message))


def scene(
    topic: str, time: float, frame: str = ARENA_FRAME, lifetime_s: float = 0.0, **shapes: list[Json]
) -> Drawing:
    """It replaces the one before, since after a jump a viewer reads only a topic's last message.

    A lifetime of 0 is for ever.
    """
    entity = {
        "timestamp": _time(time),
        "frame_id": frame,
        "id": topic.rpartition("/")[2],
        "lifetime": _time(lifetime_s),
        "frame_locked": True,
        "metadata": [],
    } | {kind: shapes.get(kind, []) for kind in _SHAPES}
    message = {"deletions": [], "entities": [entity]}
    return Drawing(topic, "foxglove.SceneUpdate", time, to_json(message))


def picture(
    topic: str, time: float, corner: Point, pixel_m: Point, pixels: NDArray[np.uint8]
) -> Drawing:
    """`pixels` are (rows from the south, columns, RGBA), and `corner` is the south-western."""
    colours = ("red", "green", "blue", "alpha")
    message = {
        "timestamp": _time(time),
        "frame_id": ARENA_FRAME,
        "pose": _pose(corner),
        "column_count": pixels.shape[1],
        "cell_size": {"x": pixel_m[0], "y": pixel_m[1]},
        "row_stride": len(colours) * pixels.shape[1],
        "cell_stride": len(colours),
        "fields": [{"name": name, "offset": n, "type": _UINT8} for n, name in enumerate(colours)],
        "data": base64.b64encode(pixels.tobytes()).decode(),
    }
    return Drawing(topic, "foxglove.Grid", time, to_json(message))


def path(points: Array, colour: str, width_px: float) -> Json:
    return _line(_STRIP, points, colour, width_px)


def segments(ends: Array, colour: str, width_px: float) -> Json:
    """Each two rows are one."""
    return _line(_LIST, ends, colour, width_px)


def triangles(points: Array, indices: list[int], colour: str) -> Json:
    return _mesh(points, colour) | {"indices": indices}


def sphere(radius: float, colour: str, opacity: float) -> Json:
    size = _vector([2 * radius] * 3)
    return {"pose": _pose((0, 0)), "size": size, "color": _colour(colour, opacity)}


def disc(radius: float, height: float, colour: str, opacity: float) -> Json:
    return {
        "pose": _pose((0, 0, height / 2)),
        "size": _vector((2 * radius, 2 * radius, height)),
        "bottom_scale": 1,
        "top_scale": 1,
        "color": _colour(colour, opacity),
    }


def arrow(start: Point, length: float, colour: str) -> Json:
    """Along x."""
    return {
        "pose": _pose(start),
        "shaft_length": 0.6 * length,
        "shaft_diameter": 0.15 * length,
        "head_length": 0.4 * length,
        "head_diameter": 0.35 * length,
        "color": _colour(colour),
    }


def label(text: str, position: Point, height: float, colour: str) -> Json:
    return {
        "pose": _pose(position),
        "billboard": True,
        "font_size": height,
        "scale_invariant": False,
        "color": _colour(colour),
        "text": text,
    }


def _line(kind: int, points: Array, colour: str, width_px: float) -> Json:
    return {"type": kind, "thickness": width_px, "scale_invariant": True} | _mesh(points, colour)


def _mesh(points: Array, colour: str) -> Json:
    return {
        "pose": _pose((0, 0)),
        "points": [*map(_vector, points.tolist())],
        "color": _colour(colour),
        "colors": [],
        "indices": [],
    }


def _time(seconds: float) -> Json:
    whole, part = divmod(nanoseconds(seconds), 10**9)
    return {"sec": whole, "nsec": part}


def _vector(point: Point) -> Json:
    return {"x": point[0], "y": point[1], "z": point[2] if len(point) > 2 else 0}


def _turn(heading: float) -> Json:
    sin, cos = math.sin(heading / 2), math.cos(heading / 2)
    return {"x": 0, "y": 0, "z": round(sin, 4), "w": round(cos, 4)}


def _pose(position: Point) -> Json:
    return {"position": _vector(position), "orientation": {"x": 0, "y": 0, "z": 0, "w": 1}}


@functools.cache
def _colour(colour: str, opacity: float = 1.0) -> Json:
    return dict(zip("rgba", (*(round(part, 2) for part in rgb(colour)), opacity), strict=True))


def _object(**fields: Json) -> Json:
    return {"type": "object", "properties": fields}


def _numbers(names: Iterable[str]) -> dict[str, Json]:
    return dict.fromkeys(names, _NUMBER)


def _list(item: Json) -> Json:
    return {"type": "array", "items": item}


_NUMBER, _TEXT, _FLAG = {"type": "number"}, {"type": "string"}, {"type": "boolean"}
_COUNT, _BYTES = {"type": "integer", "minimum": 0}, _TEXT | {"contentEncoding": "base64"}
_TIME = _object(sec=_COUNT, nsec=_COUNT)
_VECTOR, _QUATERNION, _COLOUR = (_object(**_numbers(names)) for names in ("xyz", "xyzw", "rgba"))
_POSE = _object(position=_VECTOR, orientation=_QUATERNION)
_PAINTED = {"pose": _POSE, "color": _COLOUR}
_MESH = _PAINTED | {"points": _list(_VECTOR), "colors": _list(_COLOUR), "indices": _list(_COUNT)}
_SHAPES: dict[str, dict[str, Json]] = {
    "arrows": _PAINTED
    | _numbers(("shaft_length", "shaft_diameter", "head_length", "head_diameter")),
    "cubes": _PAINTED | {"size": _VECTOR},
    "spheres": _PAINTED | {"size": _VECTOR},
    "cylinders": _PAINTED | {"size": _VECTOR} | _numbers(("bottom_scale", "top_scale")),
    "lines": _MESH | {"type": _COUNT, "thickness": _NUMBER, "scale_invariant": _FLAG},
    "triangles": _MESH,
    "texts": _PAINTED
    | {"billboard": _FLAG, "font_size": _NUMBER, "scale_invariant": _FLAG, "text": _TEXT},
    "models": _PAINTED
    | {"scale": _VECTOR, "override_color": _FLAG}
    | {"url": _TEXT, "media_type": _TEXT, "data": _BYTES},
}
_ENTITY = _object(
    timestamp=_TIME,
    frame_id=_TEXT,
    id=_TEXT,
    lifetime=_object(sec={"type": "integer"}, nsec=_COUNT),
    frame_locked=_FLAG,
    metadata=_list(_object(key=_TEXT, value=_TEXT)),
    **{kind: _list(_object(**fields)) for kind, fields in _SHAPES.items()},
)
_SCHEMAS: dict[SchemaName, Json] = {
    "foxglove.FrameTransform": _object(
        timestamp=_TIME,
        parent_frame_id=_TEXT,
        child_frame_id=_TEXT,
        translation=_VECTOR,
        rotation=_QUATERNION,
    ),
    "foxglove.SceneUpdate": _object(
        deletions=_list(_object(timestamp=_TIME, type=_COUNT, id=_TEXT)), entities=_list(_ENTITY)
    ),
    "foxglove.Grid": _object(
        timestamp=_TIME,
        frame_id=_TEXT,
        pose=_POSE,
        column_count=_COUNT,
        cell_size=_object(**_numbers("xy")),
        row_stride=_COUNT,
        cell_stride=_COUNT,
        fields=_list(_object(name=_TEXT, offset=_COUNT, type=_COUNT)),
        data=_BYTES,
    ),
}
SCHEMAS = {
    name: json.dumps(schema, separators=(",", ":")).encode() for name, schema in _SCHEMAS.items()
}

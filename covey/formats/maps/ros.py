"""A ROS map: its YAML description, and which pixels of its image are free."""

import io
import math
import reprlib
import warnings
from typing import Annotated, Literal, NamedTuple, Self

import numpy as np
import yaml
from PIL import Image, UnidentifiedImageError
from pydantic import BaseModel, BeforeValidator, Field, ValidationError, model_validator

from covey.common.arrays import Array, Mask
from covey.common.syntax import cure_for
from covey.formats.maps.shapes import NESTING_MAX, MapError, too_deep

PIXELS_MAX = 40_000_000
UNKNOWN_GREY = 205
_Share = Annotated[float, Field(ge=0, le=1)]
_Coordinate = Annotated[float, Field(ge=-1e8, le=1e8)]


class RosMap(BaseModel, frozen=True, allow_inf_nan=False):
    """The keys of ROS's map server. Like it, covey ignores any others."""

    image: Annotated[str, Field(pattern=r"^[^\x00]+$")]
    resolution: Annotated[float, Field(ge=1e-3, le=1e3)]
    origin: tuple[_Coordinate, _Coordinate, _Coordinate]
    """x, y and yaw of the image's lower left corner."""
    has_yaw: bool = True
    negate: bool
    free_thresh: _Share
    occupied_thresh: _Share
    mode: Annotated[
        Literal["trinary", "scale", "raw"],
        BeforeValidator(lambda mode: mode.lower() if isinstance(mode, str) else mode),
    ] = "trinary"

    @model_validator(mode="after")
    def _thresholds_in_order(self) -> Self:
        if self.free_thresh > self.occupied_thresh:
            raise ValueError("`free_thresh` is above `occupied_thresh`; exchange them")
        return self

    def to_metres(self, pixels: Array) -> Array:
        """From columns and rows, counted from the lower left corner."""
        return self.resolution * pixels @ self._axes() + self.origin[:2]

    def to_pixels(self, metres: Array) -> Array:
        return (metres - self.origin[:2]) @ self._axes().T / self.resolution

    def _axes(self) -> Array:
        cos, sin = math.cos(self.origin[2]), math.sin(self.origin[2])
        return np.array([[cos, sin], [-sin, cos]])


def parse_description(text: str) -> RosMap:
    try:
        _check_plain(text)
        # This loader builds only strings, lists and dicts. The others would read 5e-2 as text
        # and 010 as 8, which ROS does not.
        keys = yaml.load(text, yaml.BaseLoader)
    except yaml.YAMLError as error:
        cause = str(error)
        if isinstance(error, yaml.MarkedYAMLError) and error.problem_mark:
            cause = f"line {error.problem_mark.line + 1}: {error.problem}"
        raise MapError(f"is not valid YAML: {cause}; {cure_for(text, cause)}") from None
    if not isinstance(keys, dict):
        raise MapError("is no ROS map; it needs `image`, `resolution`, `origin` and thresholds")
    match keys.get("origin"):
        case [x, y, str(yaw)] if yaw.lower().lstrip("+-.") == "nan":  # As some map savers write.
            keys |= {"origin": [x, y, 0], "has_yaw": False}
    try:
        return RosMap.model_validate(keys)
    except ValidationError as error:
        first = error.errors()[0]
    if not first["loc"]:
        raise MapError(str(first["ctx"]["error"]))
    key = str(first["loc"][0])
    if key not in keys:
        raise MapError(f"has no `{key}`, which a ROS map needs; add it")
    cure = "write [x, y, yaw], as three finite numbers" if key == "origin" else first["msg"]
    raise MapError(f"`{key}` cannot be {reprlib.repr(keys[key])}; {cure}")


def _check_plain(text: str) -> None:
    """Before anything is built: aliases of aliases make a few lines stand for billions."""
    depth = 0
    for event in yaml.parse(text, yaml.BaseLoader):
        if isinstance(event, yaml.AliasEvent):
            raise MapError("has a YAML alias, which covey does not follow; write the value out")
        depth += isinstance(event, yaml.CollectionStartEvent)
        depth -= isinstance(event, yaml.CollectionEndEvent)
        if depth > NESTING_MAX:
            raise too_deep()


class Pixels(NamedTuple):
    """With the southernmost row first."""

    free: Mask
    """Unknown, partly occupied and transparent are not free."""
    unmapped: Mask
    """Those that have the grey of unknown space, and are free by the thresholds."""
    disputed: Mask
    """Coloured ones that are free by their grey, but not by the mean that ROS took until Iron."""


def read_pixels(description: RosMap, content: bytes) -> Pixels:
    image = _decoded(content)
    levels, white, is_opaque = _levels(image)
    shades = np.arange(white + 1) / white
    free = is_free(description, shades)[levels] & is_opaque
    is_grey = (np.abs(255 * shades - UNKNOWN_GREY) < 0.75) & (not description.negate)
    disputed = np.zeros_like(free)
    if image.mode in ("RGB", "RGBA", "P"):
        sums = np.asarray(image.convert("RGBA"))[..., :3].sum(axis=2, dtype=np.uint16)
        disputed = free & ~is_free(description, np.arange(766) / 765)[sums]
    return Pixels(free[::-1], (free & is_grey[levels])[::-1], disputed[::-1])


def is_free(description: RosMap, shade: Array) -> Mask:
    """For shades from 0, black, to 1."""
    if description.mode == "raw":  # A percentage, and unknown above 100. ROS 2 does not negate it.
        occupancy = np.round(shade * 255) / 100
    else:
        occupancy = shade if description.negate else 1 - shade
    return occupancy <= description.free_thresh


def _decoded(content: bytes) -> Image.Image:
    too_large = MapError(f"is over the limit of {PIXELS_MAX:,} pixels; crop it")
    try:
        with warnings.catch_warnings(action="ignore", category=Image.DecompressionBombWarning):
            image = Image.open(io.BytesIO(content), formats=("PPM", "PNG", "BMP"))
        if image.width * image.height <= PIXELS_MAX:  # So far only the header has been read.
            image.load()
            return image
    except Image.DecompressionBombError:
        raise too_large from None
    except UnidentifiedImageError:
        raise MapError("is not a PGM, PNG or BMP image; save it as one") from None
    except (OSError, ValueError, SyntaxError) as error:
        raise MapError(f"is damaged ({error}); save it again") from None
    raise too_large


def _levels(image: Image.Image) -> tuple[np.ndarray, int, Mask | bool]:
    """Each pixel's brightness as a whole number, that of white, and which pixels are opaque."""
    if image.mode == "F":
        raise MapError("holds floating-point numbers; save it with 8 or 16 bits a pixel")
    if image.mode.startswith("I"):
        levels = np.asarray(image)
        return levels, 2**16 - 1, levels != image.info.get("transparency", -1)
    if image.mode == "L" and not image.has_transparency_data:
        return np.asarray(image), 255, True
    grey = np.asarray(image.convert("RGBA").convert("LA"))  # Rec. 601, as in GraphicsMagick.
    return grey[..., 0], 255, grey[..., 1] == 255

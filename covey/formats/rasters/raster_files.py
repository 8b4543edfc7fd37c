"""Opens images and arrays, and hands on each frame as it is stored."""

import math
import warnings
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from covey.common.arrays import Array
from covey.common.errors import InputError
from covey.formats.options import FRAMES_MAX
from covey.formats.rasters.colours import Pixels
from covey.formats.rasters.no_data import parse_mark

FRAME_PIXELS_MAX = 2**25
_FORMATS = ("PNG", "JPEG", "TIFF", "BMP", "GIF", "WEBP", "PPM")
_TIFF_STARTS = (b"II*\0", b"MM\0*", b"II+\0", b"MM\0+")
# Tags of TIFF, GeoTIFF and GDAL.
_SUBFILE, _BITS, _COMPRESSION, _PHOTOMETRIC, _BANDS, _SAMPLE_FORMAT = 254, 258, 259, 262, 277, 339
_PIXEL_SCALE, _TRANSFORMATION, _NO_DATA = 33550, 34264, 42113
_OVERVIEW, _MASK = 1, 4
_ONE_BAND = "save one band without a mask, as integers or 32-bit floats, or as .npy"


class Stored(NamedTuple):
    numbers: NDArray[Any]
    """What a mark of no data is compared with: values, a palette's indices, or (…, 3) colours."""
    white: float = 1.0
    """The number that stands for 1."""
    colours: Pixels | None = None
    """Of a picture, whose numbers are not its values."""
    opacity: Array | None = None
    mark: float | None = None
    is_georeferenced: bool = False
    has_deep_bands: bool = False
    """Several, of over 8 bits. Pillow keeps only the upper byte of each, or only the first."""


def stored_frames(paths: Iterable[Path]) -> Iterator[tuple[str, Stored]]:
    """Each with a label for messages."""
    count = 0
    for path in paths:
        try:
            with path.open("rb") as file:
                start = file.read(6)
        except OSError as error:
            raise InputError(f"{path}: cannot be read ({error.strerror}); check the path") from None
        frames = _read_array(path) if start == b"\x93NUMPY" else _read_image(path, start)
        for number, frame in enumerate(frames):
            if (count := count + 1) > FRAMES_MAX:
                raise InputError(f"{path}: is over the limit of {FRAMES_MAX} frames; drop some")
            yield f"{path}, frame {number}" if number else str(path), frame


def _check_size(path: Path, pixels: int) -> None:
    if pixels > FRAME_PIXELS_MAX:
        raise InputError(f"{path}: is over the limit of {FRAME_PIXELS_MAX:,} pixels; shrink it")


def _read_array(path: Path) -> Iterator[Stored]:
    try:
        array = np.load(path, mmap_mode="r", allow_pickle=False)
    except (ValueError, OSError, EOFError, SyntaxError) as error:
        raise InputError(f"{path}: is no array of numbers ({error}); save it again") from None
    if array.dtype.kind not in "biuf" or array.ndim not in (2, 3) or not array.size:
        raise InputError(
            f"{path}: holds {array.dtype} in the shape {array.shape}; "
            "give real numbers as (rows, columns) or (frames, rows, columns)"
        )
    _check_size(path, math.prod(array.shape[-2:]))
    yield from map(Stored, array.reshape(-1, *array.shape[-2:]))


def _read_image(path: Path, start: bytes) -> Iterator[Stored]:
    from PIL import Image, ImageSequence

    try:
        with warnings.catch_warnings(action="ignore"):
            image = Image.open(path, formats=_FORMATS)
        with image:
            # A phone's JPEG may hold a preview as a second frame.
            for page in [image] if image.format == "MPO" else ImageSequence.Iterator(image):
                tags = dict(getattr(page, "tag_v2", {}))
                if tags.get(_SUBFILE, 0) & _MASK:
                    raise InputError(f"{path}: has a mask; {_ONE_BAND}")
                if not tags.get(_SUBFILE, 0) & _OVERVIEW:
                    _check_size(path, page.width * page.height)
                    yield _stored(path, page, tags)
    except Image.DecompressionBombError:
        _check_size(path, FRAME_PIXELS_MAX + 1)
    except (OSError, ValueError, SyntaxError, EOFError):
        if start.startswith(_TIFF_STARTS):
            raise InputError(
                f"{path}: is damaged, or a TIFF with 64-bit numbers, a mask or bands that are no "
                f"colours; {_ONE_BAND}"
            ) from None
        raise InputError(
            f"{path}: is damaged, or neither an image nor an array; save it as PNG or .npy"
        ) from None


def _stored(path: Path, page: Any, tags: dict[int, Any]) -> Stored:
    from PIL import ImageOps

    bits, number_kind = tags.get(_BITS, (8,))[0], tags.get(_SAMPLE_FORMAT, (1,))[0]
    is_signed = number_kind == 2
    is_packed_big_endian = tags.get(_COMPRESSION, 1) != 1 and page.tag_v2.prefix == b"MM"
    if is_packed_big_endian and bits > 8 and number_kind != 1:  # Pillow would swap their bytes.
        raise InputError(f"{path}: is a compressed big-endian TIFF; save it uncompressed")
    is_deep = bits > 8 or any(";16" in str(tile[3]) for tile in page.tile)
    has_deep_bands = is_deep and max(tags.get(_BANDS, 1), len(page.getbands())) > 1
    image = ImageOps.exif_transpose(page)
    numbers = np.asarray(image)
    if image.mode.startswith(("I", "F")):
        if image.mode == "I" and bits == 32 and not is_signed:  # Pillow has only signed ones.
            numbers = numbers.view(np.uint32)
        clear = image.info.get("transparency")
        opacity = None if clear is None else 1.0 * (numbers != clear)
        frame = Stored(numbers, 1 if image.mode == "F" else 65535, opacity=opacity)
    elif is_signed and image.mode == "L":
        frame = Stored(numbers.view(np.int8), 255)
    else:
        pixels = np.asarray(image.convert("RGBA"))
        if image.mode == "L" and tags.get(_PHOTOMETRIC) == 0:  # Pillow has inverted it.
            numbers = 255 - numbers
        elif numbers.ndim == 3:
            numbers = numbers[..., 0] if numbers.shape[2] == 2 else pixels[..., :3]
        opacity = pixels[..., 3] / 255 if image.has_transparency_data else None
        frame = Stored(numbers, 255, pixels[..., :3], opacity)
    return frame._replace(
        mark=parse_mark(tags.get(_NO_DATA)),
        is_georeferenced=_PIXEL_SCALE in tags or _TRANSFORMATION in tags,
        has_deep_bands=has_deep_bands,
    )

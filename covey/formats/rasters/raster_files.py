"""Opens images and arrays, and hands on each frame as it is stored.

A file gives the same frames with GDAL installed as without it, or else needs GDAL.
"""

import functools
import math
import warnings
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import Any

import numpy as np

from covey.common.errors import InputError, unreadable
from covey.formats.options import FRAMES_MAX, RasterOptions
from covey.formats.rasters import tiff_tags as tiff
from covey.formats.rasters.no_data import parse_mark
from covey.formats.rasters.stored import FRAME_PIXELS_MAX, Stored, check_size

_FORMATS = ("PNG", "JPEG", "TIFF", "BMP", "GIF", "WEBP", "PPM")
_TIFF_STARTS = (b"II*\0", b"MM\0*", b"II+\0", b"MM\0+")
_NETCDF_STARTS = (b"CDF\1", b"CDF\2", b"CDF\5", b"\x89HDF")


def stored_frames(paths: Iterable[Path], options: RasterOptions) -> Iterator[tuple[str, Stored]]:
    """Each with a label for messages."""
    count = 0
    for path in paths:
        for number, frame in enumerate(_frames_of(path, options)):
            if (count := count + 1) > FRAMES_MAX:
                raise InputError(f"{path}: is over the limit of {FRAMES_MAX} frames; drop some")
            yield f"{path}, frame {number}" if number else str(path), frame


def _frames_of(path: Path, options: RasterOptions) -> Iterator[Stored]:
    try:
        with path.open("rb") as file:
            start = file.read(6)
    except OSError as error:
        raise unreadable(path, error) from None
    if start.startswith(_NETCDF_STARTS):
        return _through_gdal(path, options, "netCDF", "is a NetCDF file")
    if options.variable or options.select:
        raise InputError(f"{path}: is no NetCDF file; remove `variable` and `select`")
    if start.startswith(_TIFF_STARTS):
        cause = _why_gdal(path, options)
        return _through_gdal(path, options, "GTiff", cause) if cause else _read_image(path)
    if options.band is not None:
        raise InputError(f"{path}: is no TIFF or NetCDF file, and so has no bands; remove `band`")
    return _read_array(path) if start == b"\x93NUMPY" else _read_image(path)


def _through_gdal(path: Path, options: RasterOptions, driver: str, cause: str) -> Iterator[Stored]:
    try:
        from covey.formats.rasters.gdal_files import gdal_frames
    except ImportError:
        raise InputError(
            f"{path}: {cause}. To read it, install the extra `geo`: pip install '.[geo]' in "
            "covey's checkout"
        ) from None
    return gdal_frames(path, options, driver)


def _why_gdal(path: Path, options: RasterOptions) -> str | None:
    from PIL import Image, ImageSequence

    try:
        with warnings.catch_warnings(action="ignore"), Image.open(path, formats=["TIFF"]) as image:
            hindrance = functools.partial(tiff.hindrance, options=options)
            pages = (getattr(page, "tag_v2", {}) for page in ImageSequence.Iterator(image))
            return next(filter(None, map(hindrance, pages)), None)
    except Image.DecompressionBombError:
        return "is very large"
    except (OSError, ValueError, SyntaxError, EOFError):
        return "is damaged, or a TIFF with 64-bit numbers, a mask or bands that are no colours"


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
    check_size(path, math.prod(array.shape[-2:]))
    yield from map(Stored, array.reshape(-1, *array.shape[-2:]))


def _read_image(path: Path) -> Iterator[Stored]:
    from PIL import Image, ImageSequence

    try:
        with warnings.catch_warnings(action="ignore"):
            image = Image.open(path, formats=_FORMATS)
        with image:
            # A phone's JPEG may hold a preview as a second frame.
            for page in [image] if image.format == "MPO" else ImageSequence.Iterator(image):
                tags = dict(getattr(page, "tag_v2", {}))
                if not tags.get(tiff.SUBFILE, 0) & tiff.OVERVIEW:
                    check_size(path, page.width * page.height)
                    yield _stored(page, tags).flipped(*tiff.flips(tags))
    except Image.DecompressionBombError:
        check_size(path, FRAME_PIXELS_MAX + 1)
    except (OSError, ValueError, SyntaxError, EOFError):
        raise InputError(
            f"{path}: is damaged, or neither an image nor an array; save it as PNG or .npy"
        ) from None


def _stored(page: Any, tags: dict[int, Any]) -> Stored:
    from PIL import ImageOps

    bits, is_signed = tags.get(tiff.BITS, (8,))[0], tags.get(tiff.SAMPLE_FORMAT, (1,))[0] == 2
    has_deep_bands = len(page.getbands()) > 1 and any(";16" in str(tile[3]) for tile in page.tile)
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
        if image.mode == "L" and tags.get(tiff.PHOTOMETRIC) == 0:  # Pillow has inverted it.
            numbers = 255 - numbers
        elif numbers.ndim == 3:
            numbers = numbers[..., 0] if numbers.shape[2] == 2 else pixels[..., :3]
        opacity = pixels[..., 3] / 255 if image.has_transparency_data else None
        frame = Stored(numbers, 255, pixels[..., :3], opacity)
    return frame._replace(mark=parse_mark(tags.get(tiff.NO_DATA)), has_deep_bands=has_deep_bands)

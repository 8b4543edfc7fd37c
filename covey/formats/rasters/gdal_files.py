"""GeoTIFF and NetCDF files, through rasterio's GDAL. It comes with the extra `geo`."""

import contextlib
import warnings
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
import rasterio
from rasterio._err import CPLE_BaseError
from rasterio.enums import ColorInterp, MaskFlags
from rasterio.errors import CRSError, RasterioError

from covey.common.errors import InputError
from covey.formats.options import FRAMES_MAX, RasterOptions
from covey.formats.rasters.bands import Band, choose_bands, listed
from covey.formats.rasters.placing import Placing, placing_of
from covey.formats.rasters.stored import Stored, check_size
from covey.formats.remarks import Remarks

# Agents compare only the raster itself, so no file beside it may count.
_ALONE = {"GDAL_PAM_ENABLED": "NO", "GDAL_DISABLE_READDIR_ON_OPEN": "EMPTY_DIR"}
_COLOURS = (ColorInterp.red, ColorInterp.green, ColorInterp.blue)
_COORDINATES = ("lon", "lat", "longitude", "latitude", "crs")
_BANDS_MAX = 16 * FRAMES_MAX


def gdal_frames(path: Path, options: RasterOptions, driver: str) -> Iterator[Stored]:
    with contextlib.ExitStack() as stack:
        with _reading(path):
            source = stack.enter_context(_opened(path, options.variable, driver))
            bands, account = _bands(source, options)
            placing = placing_of(source, options)
        check_size(path, int(placing.window.width * placing.window.height))
        remarks = Remarks(tuple(account)).joined(placing.remarks)
        for band in bands:
            with _reading(path):
                frame = _frame(source, band.number, placing, options.band is None)
            frame = frame._replace(time_s=band.time_s, placed=placing.onto_site, remarks=remarks)
            yield frame.flipped(*placing.flips)


@contextlib.contextmanager
def _reading(path: Path) -> Iterator[None]:
    try:
        with rasterio.Env(**_ALONE), warnings.catch_warnings(action="ignore"):
            yield
    except InputError as error:
        raise InputError(f"{path}: {error}") from None
    except (RasterioError, CRSError, CPLE_BaseError, ValueError, KeyError) as error:
        cause = error.__cause__ or error
        raise InputError(f"{path}: is damaged, or holds no grid ({cause}); save it again") from None


def _opened(path: Path, variable: str | None, driver: str) -> Any:
    source = rasterio.open(path, driver=driver)
    if driver != "netCDF":
        return source
    tags = source.tags(ns="SUBDATASETS")
    grids = {name.rpartition(":")[2]: name for key, name in tags.items() if key.endswith("_NAME")}
    if source.count:
        name = source.tags(1).get("NETCDF_VARNAME", "")
        if variable in (None, name):
            return source
        grids = {name: ""}
    source.close()
    names = [name for name in grids if not _is_coordinate(name)]
    if chosen := variable or (names[0] if len(names) == 1 else None):
        matches = [name for name in grids if chosen in (name, name.rpartition("/")[2])]
        if len(matches) == 1:
            return rasterio.open(grids[matches[0]], driver=driver)
    cause = f"has no variable {variable!r}" if variable else f"has {len(names)} variables"
    raise InputError(f"{cause}; choose one as `variable`: {listed(names)}")


def _is_coordinate(name: str) -> bool:
    words = name.rpartition("/")[2].lower().split("_")
    return words[-1] in ("bnds", "bounds") or any(word in _COORDINATES for word in words)


def _is_picture(source: Any) -> bool:
    return source.dtypes[0] == "uint8" and tuple(source.colorinterp[:3]) == _COLOURS


def _bands(source: Any, options: RasterOptions) -> tuple[list[Band], list[str]]:
    if source.count > _BANDS_MAX:
        raise InputError(f"is over the limit of {_BANDS_MAX:,} bands; cut out the times you need")
    if "complex" in source.dtypes[0]:
        raise InputError("holds complex numbers; save their magnitude")
    kinds = zip(source.indexes, source.descriptions, source.colorinterp, strict=True)
    bands = [Band(n, name, source.tags(n)) for n, name, kind in kinds if kind != ColorInterp.alpha]
    if _is_picture(source) and options.band is None:
        return bands[:1], []
    return choose_bands(bands, source.tags(), options)


def _frame(source: Any, band: int, placing: Placing, may_be_picture: bool) -> Stored:
    numbers = placing.read(source.read, band)
    scale, offset = source.scales[band - 1], source.offsets[band - 1]
    frame = Stored(numbers, mark=source.nodatavals[band - 1], scale=scale, offset=offset)
    if MaskFlags.per_dataset in source.mask_flag_enums[band - 1]:
        frame = frame._replace(opacity=placing.read(source.read_masks, band) / 255)
    if may_be_picture and _is_picture(source):
        colours = np.dstack([placing.read(source.read, number) for number in (1, 2, 3)])
        return frame._replace(numbers=colours, white=255, colours=colours)
    if may_be_picture and source.colorinterp[band - 1] == ColorInterp.palette:
        table = source.colormap(band)
        palette = np.array([table[index][:3] for index in range(len(table))], np.uint8)
        return frame._replace(white=255, colours=palette.take(numbers, axis=0, mode="clip"))
    if source.driver == "GTiff" and numbers.dtype.kind in "iu" and (scale, offset) == (1, 0):
        return frame._replace(white=255 if numbers.itemsize == 1 else 65535)  # As in any image.
    return frame

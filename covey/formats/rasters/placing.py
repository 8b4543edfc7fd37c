"""Lays a raster over the arena by its own coordinates. It needs the extra `geo`."""

import functools
import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
import rasterio
from affine import Affine
from numpy.typing import NDArray
from rasterio import warp
from rasterio.crs import CRS
from rasterio.transform import from_bounds
from rasterio.windows import Window

from covey.common.arrays import Array
from covey.common.errors import InputError
from covey.formats.options import RasterOptions, Site
from covey.formats.remarks import Remarks, percent

_SIDE = 256  # As many pixels as a density keeps.
_RIM = 2
_WGS_84 = CRS.from_epsg(4326)
_PLANE = CRS.from_wkt('LOCAL_CS["arena",UNIT["metre",1]]')


class Placing(NamedTuple):
    window: Window
    """The part that matters. It may run past the last column of a raster that circles the Earth."""
    width: int
    onto_site: Callable[[Array], Array] | None = None
    flips: tuple[bool, bool] = (False, False)
    remarks: Remarks = Remarks()

    def read(self, reader: Callable[..., NDArray[Any]], band: int) -> NDArray[Any]:
        left, top, columns, rows = self.window.flatten()
        if left >= 0 and left + columns <= self.width:
            return reader(band, window=self.window)
        whole = reader(band, window=Window(0, top, self.width, rows))
        return whole.take(np.arange(left, left + columns), axis=1, mode="wrap")


def placing_of(source: Any, options: RasterOptions) -> Placing:
    transform, site, grids = source.transform, options.site, source.tags(ns="GEOLOCATION")
    has_transform = not transform.is_identity
    whole = Placing(Window(0, 0, source.width, source.height), source.width)
    unplaced = whole._replace(flips=(has_transform and transform.e > 0, transform.a < 0))
    if options.is_placed and (transform.b or transform.d):
        raise InputError("is turned, so no `extent` fits it; remove that, and give arena.origin")
    if options.is_placed or site is None or not (has_transform or grids or source.gcps[0]):
        return unplaced
    if not (has_transform or grids):
        raise InputError("is placed by control points; apply them with gdalwarp, or give `extent`")
    crs = _crs_of(source) if has_transform else _WGS_84
    is_on_earth = crs is not None and (crs.is_geographic or crs.is_projected)
    if is_on_earth and site.origin:
        local = CRS.from_dict(
            proj="aeqd", lon_0=site.origin[0], lat_0=site.origin[1], datum="WGS84"
        )
        if not has_transform:
            return _curved(whole, grids, site, local)
        return _placed(source, site, crs, local)
    if has_transform and not (is_on_earth and crs.is_geographic):  # The arena's may be the same.
        try:
            return _placed(source, site, None, None)
        except InputError:
            if crs is None and site.origin:
                raise
    doubt = (
        "its own coordinates cannot be related to the arena's, so it has been laid over the whole "
        "arena. Add arena.origin, or give its `extent` in the arena's metres"
    )
    return unplaced._replace(remarks=Remarks(doubts=(doubt,)))


def _crs_of(source: Any) -> Any:
    """Many NetCDF files name none, and only give their axes in degrees."""
    units = (unit.lower() for key, unit in source.tags().items() if key.endswith("#units"))
    in_degrees = any(unit.startswith("degree") and unit.endswith(("east", "e")) for unit in units)
    names = {key.partition("#")[0].lower() for key in source.tags()}
    may_be = max(abs(source.bounds.top), abs(source.bounds.bottom)) < 95
    return source.crs or (
        _WGS_84 if may_be and (in_degrees or names & {"lon", "longitude"}) else None
    )


def _placed(source: Any, site: Site, crs: Any, local: Any) -> Placing:
    """Without a `crs`, its numbers are the arena's metres."""
    west, south, east, north = site.box
    xs, ys = (m.ravel() for m in np.meshgrid(*np.linspace([west, south], [east, north], 17).T))
    transform, circles = source.transform, False
    if crs:
        xs, ys = map(np.array, warp.transform(local, crs, xs, ys))
    if crs and crs.is_geographic:  # Longitudes may run from 0 to 360.
        xs = xs[0] + (xs - xs[0] + 180) % 360 - 180
        middle = (source.bounds.left + source.bounds.right) / 2
        transform = Affine.translation(360 * round((xs.mean() - middle) / 360), 0) * transform
        circles = math.isclose(abs(transform.a) * source.width, 360, rel_tol=1e-4)
    columns, rows = ~transform * (xs, ys)
    is_on = (rows >= 0) & (rows <= source.height)
    is_on &= circles | ((columns >= 0) & (columns <= source.width))
    (left, right), (top, bottom) = (
        (math.floor(np.nan_to_num(each).min()) - _RIM, math.ceil(np.nan_to_num(each).max()) + _RIM)
        for each in (columns, rows)
    )
    top, bottom = max(top, 0), min(bottom, source.height)
    if not circles:
        left, right = max(left, 0), min(right, source.width)
    name = (crs.to_string() if crs.to_authority() else "its own projection") if crs else "metres"
    if not (is_on.any() or min(right - left, bottom - top) > _RIM):
        raise InputError(
            "misses the arena: it spans x = {0:.8g} to {2:.8g} and y = {1:.8g} to {3:.8g}".format(
                *source.bounds
            )
            + f" in {name}, and the arena lies at {xs.mean():.8g}, {ys.mean():.8g}. Check "
            "arena.origin, or give `extent`"
        )
    onto_site = functools.partial(
        _warped,
        site=site,
        src_transform=transform * Affine.translation(left, top),
        src_crs=crs or _PLANE,
        dst_crs=local or _PLANE,
    )
    account = f"placed by its own coordinates, in {name}, with {source.res[0]:.4g} to a pixel"
    notes = (f"it covers about {percent(is_on.mean())} of the arena's box",) * bool(
        is_on.mean() < 0.8
    )
    window = Window(left, top, right - left, bottom - top)
    return Placing(window, source.width, onto_site, remarks=Remarks((account,), notes))


def _curved(whole: Placing, grids: dict[str, str], site: Site, local: Any) -> Placing:
    """An ocean model gives the longitude and the latitude of each pixel."""
    axes = []
    for key in ("X_DATASET", "Y_DATASET"):
        with rasterio.open(grids[key], driver="netCDF") as grid:
            axes.append(grid.read(1) * grid.scales[0] + grid.offsets[0])
    if axes[0].shape != (whole.window.height, whole.window.width):
        raise InputError("has unevenly spaced axes; regrid it with gdalwarp")
    onto_site = functools.partial(
        _warped, site=site, src_geoloc_array=np.array(axes), src_crs=_WGS_84, dst_crs=local
    )
    if not onto_site(np.ones(axes[0].shape)).any():
        raise InputError("misses the arena; check arena.origin, or give `extent`")
    remarks = Remarks(("placed by the longitude and the latitude of each pixel",))
    return whole._replace(onto_site=onto_site, remarks=remarks)


def _warped(values: Array, site: Site, **how: Any) -> Array:
    west, south, east, north = site.box
    sides = np.array([north - south, east - west])
    frame = np.zeros(np.maximum(_SIDE * sides / sides.max(), _SIDE / 8).round().astype(int))
    onto = from_bounds(*site.box, *frame.shape[::-1])
    with rasterio.Env():
        warp.reproject(values, frame, dst_transform=onto, resampling=warp.Resampling.average, **how)
    return frame

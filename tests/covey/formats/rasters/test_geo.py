"""Forecasts that GDAL's and NetCDF's own tools wrote, against where GDAL puts their peak."""

import re
import shutil
import subprocess
import sys

import numpy as np
import pymap3d
import pytest
from PIL import Image

from covey.checks.demand import doubts_about_demand
from covey.common.errors import InputError
from covey.coordinator.demand import build_density
from covey.scenario.arena import Arena
from tests.coordinator.densities import scenario

LON, LAT = 8.4, 50.3
CORNERS = [[-500, -400], [500, -400], [500, 400], [-500, 400]]
LAKE = Arena(vertices=CORNERS, origin={"latitude": LAT, "longitude": LON})
PIXEL_M = 25.0
UTM = (
    f"-a_srs EPSG:32632 -a_ullr {457_270 - 800} {5_572_160 + 600} {457_270 + 800} {5_572_160 - 600}"
)
DEGREES = f"-a_srs EPSG:4326 -a_ullr {LON - 0.011} {LAT + 0.0054} {LON + 0.011} {LAT - 0.0054}"
SOUTH_UP = f"-a_srs EPSG:4326 -a_ullr {LON - 0.011} {LAT - 0.0054} {LON + 0.011} {LAT + 0.0054}"
PEAK, OTHER = (44, 15), (20, 30)  # Column and row.
X, Y = np.meshgrid(np.arange(-498.0, 500, 4), np.arange(-398.0, 400, 4))

pytestmark = pytest.mark.skipif(
    not (shutil.which("gdal_translate") and shutil.which("ncgen")),
    reason="needs gdal-bin and netcdf-bin",
)


def bump(column, row):
    rows, columns = np.mgrid[:48, :64]
    values = 100 * np.exp(-((columns - column) ** 2 + (rows - row) ** 2) / 8)
    return np.where(values > 0.5, values, 0).astype(np.float32)


@pytest.fixture
def tool(tmp_path):
    Image.fromarray(bump(*PEAK)).save(tmp_path / "peak.tif")
    Image.fromarray(bump(*OTHER)).save(tmp_path / "other.tif")

    def run(*commands, given=None):
        for command in commands:
            done = subprocess.run(
                command.split(), cwd=tmp_path, input=given, text=True, capture_output=True
            )
            assert done.returncode == 0, done.stderr
        return done.stdout

    return run


def where_gdal_puts_it(tool, name, origin=(LON, LAT)):
    """GDAL warps it to degrees and lists its pixels."""
    tool(f"gdalwarp -overwrite -t_srs EPSG:4326 -ot Float32 {name} w.tif")
    listed = tool("gdal_translate -q -of XYZ -b 1 w.tif /vsistdout/")
    table = np.nan_to_num(np.loadtxt(listed.splitlines()))
    lon, lat, _ = table[table[:, 2].argmax()]
    return np.array(pymap3d.geodetic2enu(lat, lon, 0, origin[1], origin[0], 0)[:2])


def values(folder, file, time=0.0, arena=LAKE, **keys):
    built = build_density(scenario(folder, {"kind": "raster", "file": file} | keys, arena=arena))
    return built.values(np.column_stack([X.ravel(), Y.ravel()]), time)


def peak_of(*arguments, **keys):
    found = values(*arguments, **keys)
    top = found > 0.97 * found.max()
    return np.array([X.ravel()[top].mean(), Y.ravel()[top].mean()])


WRITTEN = {
    "north-up in degrees": DEGREES,
    "south-up in degrees": SOUTH_UP,
    "UTM": UTM,
    "float64": f"{UTM} -ot Float64",
    "scaled": f"{UTM} -ot Int16 -scale 0 100 -5000 5000 -a_scale 0.01 -a_offset 50",
    "sparse": f"{UTM} -co SPARSE_OK=TRUE -co TILED=YES -co BLOCKXSIZE=16 -co BLOCKYSIZE=16",
    "zstd": f"{UTM} -co COMPRESS=ZSTD -co PREDICTOR=3",
    "big-endian": f"{UTM} -co ENDIANNESS=BIG -co COMPRESS=DEFLATE",
    "pixels as points": f"{UTM} -mo AREA_OR_POINT=Point",
    "cloud-optimised": f"{DEGREES} -of COG",
    "NetCDF in degrees": f"{DEGREES} -of netCDF",
    "NetCDF 4 in UTM": f"{UTM} -of netCDF -co FORMAT=NC4",
}


@pytest.mark.parametrize("kind", WRITTEN)
def test_a_forecast_has_its_peak_and_its_values_where_gdal_has(tmp_path, tool, kind):
    name = "f.nc" if "NetCDF" in kind else "f.tif"
    tool(f"gdal_translate {WRITTEN[kind]} peak.tif {name}")
    assert peak_of(tmp_path, name) == pytest.approx(where_gdal_puts_it(tool, name), abs=PIXEL_M / 2)
    assert np.ptp(values(tmp_path, name)) == pytest.approx(100, rel=0.01)
    assert values(tmp_path, name).min() == pytest.approx(0, abs=1e-6)


@pytest.mark.parametrize("kind", WRITTEN)
def test_without_gdal_it_is_read_alike_or_refused(tmp_path, tool, monkeypatch, kind):
    name, extent = "f.nc" if "NetCDF" in kind else "f.tif", [-800, 800, -600, 600]
    tool(f"gdal_translate {WRITTEN[kind]} peak.tif {name}")
    north = (23.5 - PEAK[1]) * (-1 if "south" in kind else 1)
    right = pytest.approx(PIXEL_M * np.array([PEAK[0] - 31.5, north]), abs=PIXEL_M / 4)
    assert peak_of(tmp_path, name, extent=extent) == right
    monkeypatch.setitem(sys.modules, "covey.formats.rasters.gdal_files", None)
    with pytest.raises(InputError, match="install the extra `geo`"):
        values(tmp_path, name)
    if "-of netCDF" in WRITTEN[kind] or kind in (
        "float64",
        "scaled",
        "sparse",
        "zstd",
        "big-endian",
    ):
        with pytest.raises(InputError, match="install the extra `geo`"):
            values(tmp_path, name, extent=extent, weight=2)
    else:
        assert peak_of(tmp_path, name, extent=extent, weight=2) == right


def test_one_of_several_bands_is_chosen_or_all_are_frames(tmp_path, tool):
    tool("gdal_translate " + UTM + " peak.tif a.tif", "gdal_translate " + UTM + " other.tif b.tif")
    tool("gdalbuildvrt -separate both.vrt a.tif b.tif", "gdal_translate both.vrt f.tif")
    with pytest.raises(InputError, match="has the bands 1, 2; choose one as `band`"):
        values(tmp_path, "f.tif")
    with pytest.raises(InputError, match="no single band 3"):
        values(tmp_path, "f.tif", band=3)
    for band, alone in ((1, "a.tif"), (2, "b.tif")):
        right = pytest.approx(where_gdal_puts_it(tool, alone), abs=PIXEL_M / 2)
        assert peak_of(tmp_path, "f.tif", band=band) == right
        assert peak_of(tmp_path, "f.tif", 5.0 * band, times=[5, 10]) == right


def test_a_picture_with_coordinates_is_placed_too(tmp_path, tool):
    from matplotlib import colormaps

    Image.fromarray(colormaps["viridis"](bump(*PEAK) / 100, bytes=True)).save(tmp_path / "p.png")
    tool(f"gdal_translate {UTM} p.png f.tif", f"gdal_translate {UTM} peak.tif a.tif")
    assert peak_of(tmp_path, "f.tif") == pytest.approx(where_gdal_puts_it(tool, "a.tif"), abs=12)


def netcdf(tool, lons, lats, frames, more="", data=""):
    def listed(numbers):
        return ", ".join(f"{number:.9g}" for number in np.ravel(numbers))

    curved = np.ndim(lons) == 2
    x, y = ("x", "y") if curved else ("lon", "lat")
    text = f"""netcdf f {{
        dimensions: time = {len(frames)}; depth = 2; {y} = 48; {x} = 64;
        variables:
            double time(time); time:units = "hours since 2025-03-14 00:00:00";
            float depth(depth); depth:units = "m";
            double lon({"y, x" if curved else "lon"}); lon:units = "degrees_east";
            double lat({"y, x" if curved else "lat"}); lat:units = "degrees_north";
            short chl(time, depth, {y}, {x}); chl:scale_factor = 0.01; chl:_FillValue = -1s;
            {'chl:coordinates = "lon lat";' * curved} {more}
        data: time = {listed(6 + 3 * np.arange(len(frames)))}; depth = 0.5, 10;
            lon = {listed(lons)}; lat = {listed(lats)}; {data}
            chl = {listed((100 * np.array([[frame, 0 * frame] for frame in frames])).round())};
    }}"""
    tool("ncgen -o f.nc", given=text)


def metres(lon, lat, origin=(LON, LAT)):
    return np.array(pymap3d.geodetic2enu(lat, lon, 0, origin[1], origin[0], 0)[:2])


LONS, LATS = LON + np.linspace(-0.011, 0.011, 64), LAT + np.linspace(-0.0054, 0.0054, 48)


@pytest.mark.parametrize("sense", [1, -1], ids=["south first", "north first"])
def test_a_time_axis_gives_frames(tmp_path, tool, sense):
    frames, lats = [bump(*PEAK), bump(*OTHER)], LATS[::sense]
    netcdf(tool, LONS, lats, frames, "float wind(lat, lon);")
    with pytest.raises(InputError, match="2 variables; choose one as `variable`: chl, wind"):
        values(tmp_path, "f.nc")
    with pytest.raises(InputError, match=re.escape("as select = { depth = 0.5 }")):
        values(tmp_path, "f.nc", variable="chl")
    first, second = (pytest.approx(metres(LONS[c], lats[r]), abs=12) for c, r in (PEAK, OTHER))
    keys = {"variable": "chl", "select": {"depth": 0}}
    assert peak_of(tmp_path, "f.nc", 0.0, **keys) == first
    assert peak_of(tmp_path, "f.nc", 3 * 3600.0, **keys) == second
    assert values(tmp_path, "f.nc", 1.5 * 3600, **keys).max() == pytest.approx(50, rel=0.02)
    assert peak_of(tmp_path, "f.nc", 0.0, start=3 * 3600, **keys) == second
    assert peak_of(tmp_path, "f.nc", 10.0, fit="times", **keys) == second
    assert scenario(tmp_path, {"kind": "raster", "file": "f.nc"}).demand_changes
    assert not values(tmp_path, "f.nc", variable="chl", select={"depth": 9}).any()


@pytest.mark.parametrize("sense", [1, -1], ids=["south first", "north first"])
def test_a_curved_grid_is_placed_by_each_pixels_degrees(tmp_path, tool, sense):
    lons, lats = np.meshgrid(LONS, LATS[::sense])
    lons, lats = lons + 0.6 * (lats - LAT), lats + 20 * (lons - LON) ** 2
    netcdf(tool, lons, lats, [bump(*PEAK)])
    right = metres(lons[PEAK[::-1]], lats[PEAK[::-1]])
    assert peak_of(tmp_path, "f.nc", select={"depth": 0}) == pytest.approx(right, abs=PIXEL_M)


@pytest.mark.parametrize(("lon", "column"), [(-50.0, 55), (-0.5, 0)])
def test_longitudes_may_run_from_0_to_360(tmp_path, tool, lon, column):
    frame = np.ones((48, 64))
    frame[:, column] = 7
    netcdf(tool, 5.625 * np.arange(64), np.linspace(-88.125, 88.125, 48), [frame])
    arena = Arena(vertices=CORNERS, origin={"latitude": LAT, "longitude": lon})
    assert values(tmp_path, "f.nc", arena=arena, select={"depth": 0}) == pytest.approx(7)


def test_a_file_that_cannot_be_placed_says_why(tmp_path, tool):
    tool(f"gdal_translate {DEGREES} peak.tif f.tif")
    far = Arena(vertices=CORNERS, origin={"latitude": LON, "longitude": LAT})
    with pytest.raises(InputError, match=r"misses the arena: it spans x = 8\.389"):
        values(tmp_path, "f.tif", arena=far)
    term, nowhere = {"kind": "raster", "file": "f.tif"}, Arena(vertices=CORNERS)
    assert "Add arena.origin" in next(doubts_about_demand(scenario(tmp_path, term, arena=nowhere)))
    (tmp_path / "f.tif").write_bytes((tmp_path / "f.tif").read_bytes()[:3000])
    (tmp_path / "f.nc").write_bytes(b"CDF\1" + bytes(9))
    for name in ("f.tif", "f.nc"):
        with pytest.raises(InputError, match="is damaged"):
            values(tmp_path, name)


def test_a_file_in_the_arenas_own_metres_needs_no_origin(tmp_path, tool):
    tool("gdal_translate -a_ullr -800 600 800 -600 peak.tif f.tif")
    right = PIXEL_M * np.array([PEAK[0] - 31.5, 23.5 - PEAK[1]])
    assert peak_of(tmp_path, "f.tif", arena=Arena(vertices=CORNERS)) == pytest.approx(right, abs=6)

"""Marks of missing data and colour maps, against the values that the files were made from."""

import io
import struct
import zlib

import numpy as np
import pytest
from matplotlib import colormaps
from matplotlib.figure import Figure
from PIL import Image

from covey.common.errors import InputError
from covey.formats.rasters.raster_values import RasterValues
from covey.scenario.densities import RasterTerm
from tests.coordinator.densities import centre, density

X, Y = np.meshgrid(np.linspace(-2, 2, 48), np.linspace(2, -2, 48))
HEAT = np.exp(-((X - 1) ** 2 + (Y - 1) ** 2) / 0.5)
HOLE = X < -1
NO_DATA, PIXEL_SCALE, SUBFILE, SAMPLE_FORMAT = 42113, 33550, 254, 339


def read(*paths, **keys):
    values = RasterValues(paths, RasterTerm(kind="raster", file="unused", **keys).options)
    return np.squeeze([frame for _, frame in values]), values.remarks()


def holed(kind, mark):
    return np.where(HOLE, mark, (100 * HEAT).round()).astype(kind)


def saved(path, pixels, **options):
    Image.fromarray(pixels).save(path, **options)
    return path


def tagged(kind, mark):
    return lambda path: saved(path, holed(kind, float(mark)), tiffinfo={NO_DATA: mark})


def with_overview(path):
    full = Image.fromarray(holed(np.uint16, 65535))
    small = full.resize((24, 24))
    small.encoderinfo = {"tiffinfo": {SUBFILE: 1}}
    full.save(path, save_all=True, append_images=[small], tiffinfo={NO_DATA: "65535"})


def signed_bytes(path):
    saved(path, holed(np.int8, -128).view(np.uint8), tiffinfo={NO_DATA: "-128", SAMPLE_FORMAT: 2})


MARKED = {
    "byte.tif": tagged(np.uint8, "255"),
    "signed byte.tif": signed_bytes,
    "word.tif": tagged(np.uint16, "65535"),
    "signed.tif": tagged(np.int32, "-1"),
    "float.tif": tagged(np.float32, "-1.1"),
    "least float.tif": tagged(np.float32, "-3.4028234663852886e+38"),
    "nan.tif": tagged(np.float32, "nan"),
    "overview.tif": with_overview,
    "colour.tif": lambda path: saved(
        path, np.dstack([holed(np.uint8, 255)] * 3), tiffinfo={NO_DATA: "255"}
    ),
    "clear byte.png": lambda path: saved(path, holed(np.uint8, 255), transparency=255),
    "clear word.png": lambda path: saved(path, holed(np.uint16, 65535), transparency=65535),
    "alpha.png": lambda path: saved(path, np.dstack([holed(np.uint8, 255), np.uint8(255 * ~HOLE)])),
    "nan.npy": lambda path: np.save(path, holed(float, np.nan)),
    "esri.npy": lambda path: np.save(path, holed(np.int16, -9999)),
    "netcdf.npy": lambda path: np.save(path, holed(np.float32, 9.96921e36)),
}


@pytest.mark.parametrize("name", MARKED)
def test_no_data_is_no_demand(tmp_path, name):
    MARKED[name](tmp_path / name)
    values, remarks = read(tmp_path / name)
    assert values / values.max() == pytest.approx(holed(float, 0) / holed(float, 0).max())
    assert remarks.notes == ("25% of it holds no data, which counts as no demand",)
    assert not remarks.doubts


@pytest.mark.parametrize(
    ("kind", "mark"), [(np.uint8, 255), (np.uint16, 65535), (np.float32, 1e20)]
)
def test_a_mark_without_a_tag_is_doubted_until_the_scenario_settles_it(tmp_path, kind, mark):
    path = saved(tmp_path / "a.tif", holed(kind, mark))
    (doubt,) = read(path)[1].doubts
    assert f"write no_data = {mark}" in doubt
    for stated, is_demand in ((mark, False), ("none", True)):
        values, remarks = read(path, no_data=stated)
        assert (values[HOLE].any(), remarks.doubts) == (is_demand, ())


def test_what_a_gis_knows_and_covey_does_not_use_is_named(tmp_path):
    path = saved(tmp_path / "a.tif", holed(np.uint8, 120), tiffinfo={PIXEL_SCALE: (1.0, 1.0, 0.0)})
    band = "<PAMRasterBand band='1'><NoDataValue>1.2E+02</NoDataValue></PAMRasterBand>"
    (tmp_path / "a.tif.aux.xml").write_text(f"<PAMDataset>{band}</PAMDataset>")
    assert "no_data = 120" in read(path)[1].doubts[0]
    assert not read(path, no_data=120, extent=(0, 48, 0, 48))[1].doubts


def painted(name, heat=HEAT):
    return colormaps[name](heat, bytes=True)[..., :3]


@pytest.mark.parametrize(
    "name",
    "jet turbo viridis plasma inferno magma cividis hot rainbow nipy_spectral cool "  # noqa: SIM905
    "Reds Blues Greens YlOrRd YlGnBu".split(),
)
def test_a_heat_map_gives_the_values_that_it_was_painted_from(tmp_path, name):
    values, remarks = read(saved(tmp_path / "a.png", painted(name)))
    assert values == pytest.approx(HEAT, abs=0.02)
    assert remarks == ((), (f"its colours are read as the colour map {name!r}",), ())


@pytest.mark.parametrize("name", ["jet", "viridis", "YlOrRd"])
@pytest.mark.parametrize("file", ["a.jpg", "a.webp", "a.gif"])
def test_so_does_one_that_was_compressed(tmp_path, name, file):
    heat = np.asarray(Image.fromarray(HEAT).resize((200, 200), Image.Resampling.BILINEAR))
    values, remarks = read(saved(tmp_path / file, painted(name, heat)))
    assert np.abs(values - heat).mean() < 0.02
    assert not remarks.doubts


def test_the_jet_of_matlab_in_a_palette_puts_the_demand_on_the_hot_spot(tmp_path):
    knots = np.array([0, 1, 3, 5, 7, 8]) / 8
    channels = [[0, 0, 0, 1, 1, 0.5], [0, 0, 1, 1, 0, 0], [0.5, 1, 1, 0, 0, 0]]
    ramp = np.column_stack([np.interp(np.arange(256) / 255, knots, each) for each in channels])
    image = Image.fromarray(np.uint8(255 * HEAT))
    image.putpalette(np.uint8(255 * ramp).tobytes())
    image.save(tmp_path / "a.png")
    assert read(tmp_path / "a.png")[0] == pytest.approx(HEAT, abs=0.01)
    built = density(tmp_path, {"kind": "raster", "file": "a.png"})
    assert centre(built) == pytest.approx([1, 1], abs=0.06)


def test_a_blank_frame_takes_the_colour_map_of_the_others(tmp_path):
    files = [saved(tmp_path / f"{n}.png", painted("jet", n * HEAT)) for n in (0, 1)]
    assert read(*files, times=(0, 1))[0] == pytest.approx(np.array([0 * HEAT, HEAT]), abs=0.02)


@pytest.mark.parametrize(
    ("name", "cure"),
    [
        ("coolwarm", '"coolwarm"'),
        ("RdYlGn", '"RdYlGn"'),
        ("viridis_r", '"viridis_r"'),
        ("gray_r", '"gray_r"'),
    ],
)
def test_a_doubt_about_which_end_is_high_names_the_key_that_settles_it(tmp_path, name, cure):
    path = saved(tmp_path / "a.png", painted(name))
    assert cure in read(path)[1].doubts[0]
    values, remarks = read(path, colours=name)
    assert values == pytest.approx(HEAT, abs=0.02)
    assert not remarks.doubts


def test_other_colours_count_by_brightness_and_are_doubted_unless_they_are_one_tint(tmp_path):
    path = saved(tmp_path / "a.png", np.uint8(255 * np.dstack([HEAT, HEAT[::-1], HEAT.T])))
    assert "no colour map that covey knows" in read(path)[1].doubts[0]
    assert not read(path, colours="brightness")[1].doubts
    values, remarks = read(saved(tmp_path / "b.png", np.uint8(HEAT[..., None] * [0, 255, 90])))
    assert values / values.max() == pytest.approx(HEAT, abs=0.02)
    assert not remarks.doubts
    with pytest.raises(InputError, match="did you mean 'viridis'"):
        read(path, colours="Virdis")


def test_the_margins_of_a_figure_are_no_demand(tmp_path):
    figure = Figure(figsize=(3, 2))
    figure.colorbar(figure.add_subplot().imshow(HEAT))
    figure.savefig(tmp_path / "a.png")
    values, remarks = read(tmp_path / "a.png")
    assert values[0].max() == 0
    assert "not in the colours of 'viridis'" in remarks.doubts[0]


def test_bands_that_cannot_be_read_whole_are_refused(tmp_path):
    content = io.BytesIO()
    Image.fromarray(np.zeros((4, 8, 3), np.uint8)).save(content, "TIFF")
    deep = content.getvalue().replace(b"\x08\0" * 3, b"\x10\0" * 3) + bytes(96)
    (tmp_path / "a.tif").write_bytes(deep)
    with pytest.raises(InputError, match="choose one as `band`"):
        read(tmp_path / "a.tif")


def big_endian_tiff(values, compressed):
    data = values.astype(values.dtype.newbyteorder(">")).tobytes()
    data = zlib.compress(data) if compressed else data
    (rows, columns), bits = values.shape, 8 * values.itemsize
    tags = {256: columns, 257: rows, 258: bits, 259: 8 if compressed else 1, 262: 1, 273: 122}
    tags |= {278: rows, 279: len(data), SAMPLE_FORMAT: 3}
    entries = b"".join(struct.pack(">HHIHH", tag, 3, 1, value, 0) for tag, value in tags.items())
    return b"MM\0*" + struct.pack(">IH", 8, len(tags)) + entries + bytes(4) + data


@pytest.mark.parametrize("compressed", [False, True])
@pytest.mark.parametrize("kind", [np.float32, np.float64])
def test_a_big_endian_tiff_is_read_rightly(tmp_path, kind, compressed):
    (tmp_path / "a.tif").write_bytes(big_endian_tiff(kind(HEAT), compressed))
    assert read(tmp_path / "a.tif")[0] == pytest.approx(HEAT)

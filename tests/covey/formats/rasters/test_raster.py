import numpy as np
import pytest
from PIL import Image

from covey.common.errors import ScenarioError
from covey.formats.rasters import stored
from tests.coordinator.densities import centre, density, moments

NORTH_WEST = np.kron([[1, 0], [0, 0]], np.ones((8, 8))).astype(np.uint8)


def load(folder, file, **keys):
    return density(folder, {"kind": "raster", "file": file} | keys)


def rotated_by_exif(path):
    image = Image.fromarray(255 * np.rot90(NORTH_WEST))
    exif = image.getexif()
    exif[0x0112] = 6
    image.save(path, exif=exif)


def white_on_clear(path):
    Image.fromarray(np.dstack([np.full((16, 16, 3), 255, np.uint8), 255 * NORTH_WEST])).save(path)


SAVERS = {
    "array.npy": lambda path: np.save(path, NORTH_WEST.astype(bool)),
    "fortran.npy": lambda path: np.save(path, np.asfortranarray(NORTH_WEST.astype(">f4"))),
    "grey.png": lambda path: Image.fromarray(255 * NORTH_WEST).save(path),
    "colour.BMP": lambda path: Image.fromarray(255 * NORTH_WEST).convert("RGB").save(path),
    "palette.gif": lambda path: Image.fromarray(255 * NORTH_WEST).convert("P").save(path),
    "deep.png": lambda path: Image.fromarray(65535 * NORTH_WEST.astype(np.uint16)).save(path),
    "float.tif": lambda path: Image.fromarray(NORTH_WEST.astype(np.float32)).save(path),
    "clear.png": white_on_clear,
    "phone.jpg": rotated_by_exif,
}


@pytest.mark.parametrize("name", SAVERS)
def test_the_top_left_of_any_file_is_the_north_west(tmp_path, name):
    SAVERS[name](tmp_path / name)
    found = moments(load(tmp_path, name), [[0, 0]], 0)
    assert (*found.centroid[0], *found.mass) == pytest.approx((-1, 1, 4), abs=0.01)


def test_the_extent_places_the_image_and_outside_it_there_is_nothing(tmp_path):
    np.save(tmp_path / "a.npy", np.ones((3, 3)))
    built = load(tmp_path, "a.npy", extent=[1, 4, -1, 0])
    found = moments(built, [[0, 0]], 0)
    assert (*found.centroid[0], *found.mass) == pytest.approx((1.5, -0.5, 1))
    assert built.values(np.array([[1.5, -0.5], [0.5, -0.5]]), 0.0).tolist() == [1, 0]


def test_a_stack_fades_is_held_at_its_ends_and_may_repeat(tmp_path):
    west, east = (Image.fromarray(255 * frame) for frame in (NORTH_WEST, NORTH_WEST[:, ::-1]))
    west.save(tmp_path / "west.png")
    east.save(tmp_path / "east.png")
    west.copy().save(tmp_path / "both.tif", save_all=True, append_images=[east.copy()])
    for file in (["west.png", "east.png"], "both.tif"):
        built = load(tmp_path, file, times=[1, 5])
        assert [centre(built, t)[0] for t in (0, 2, 5, 9)] == pytest.approx([-1, -0.5, 1, 1])
    built = load(tmp_path, "both.tif", times=[1, 5], repeat=8)
    assert [centre(built, t)[0] for t in (0, 7, 9, 13)] == pytest.approx([-0.5, 0, -1, 1])


def test_a_large_image_is_averaged_and_keeps_its_mass(tmp_path):
    frame = np.zeros((701, 1003))
    frame[100, 900] = frame.size
    np.save(tmp_path / "a.npy", frame)
    built = load(tmp_path, "a.npy")
    found = moments(built, [[0, 0]], 0)
    assert found.mass[0] == pytest.approx(16)
    assert found.centroid[0] == pytest.approx([4 * 900.5 / 1003 - 2, 2 - 4 * 100.5 / 701], abs=0.01)
    assert built.notes() == ["a.npy: averaged in blocks of 4 × 3 pixels"]


@pytest.mark.parametrize(
    ("array", "keys", "message"),
    [
        ([[1, -2]], {}, "a.npy: holds -2 at row 0, column 1"),
        ([[[1]], [[-1]]], {"times": [0, 1]}, "a.npy, frame 1: holds -1 .* write no_data = -1"),
        ([[np.inf]], {}, "holds inf"),
        ([1, 2], {}, r"shape \(2,\)"),
        ([[1j]], {}, "real numbers"),
        ([[None]], {}, "no array of numbers"),
        (np.ones((3, 2, 2)), {}, "3 frames .* `times` has none"),
        (np.ones((2, 2)), {"times": [0, 1]}, "1 frames .* `times` has 2"),
        ([[1]], {"extent": [5, 6, 0, 1]}, "misses the arena"),
        ([[1]], {"extent": [-2, -2, 2, 2]}, r"extent: .*\[west, east, south, north\]"),
        (np.ones((11, 10)), {}, "over the limit of 100 pixels"),
    ],
)
def test_bad_arrays_are_refused_by_name(tmp_path, monkeypatch, array, keys, message):
    monkeypatch.setattr(stored, "FRAME_PIXELS_MAX", 100)
    np.save(tmp_path / "a.npy", np.array(array))
    with pytest.raises(ScenarioError, match=message):
        load(tmp_path, "a.npy", **keys)


@pytest.mark.parametrize("name", ["array.npy", "grey.png"])
@pytest.mark.parametrize("length", [0, 7, 50])
def test_a_cut_file_is_refused(tmp_path, name, length):
    SAVERS[name](tmp_path / name)
    (tmp_path / name).write_bytes((tmp_path / name).read_bytes()[:length])
    with pytest.raises(ScenarioError, match=f"{name}: .*; save it"):
        load(tmp_path, name)


@pytest.mark.parametrize(
    ("values", "extent", "expected"),
    [
        ([[1]], [-1e9, 1e9, -1e9, 1e9], (0, 0, 16)),
        ([[0, 1], [0, 0]], [-1e9, 1e9, -1e9, 1e9], (1, 1, 4)),
        ([[1]], [1, 1e9, -1e9, 0], (1.5, -1, 2)),
        ([[1e9]], [1, 1.00001, 1, 1.00001], (1, 1, 0.1)),
        ([[1]], [5, 6, 5, 6], (0.3, 0.3, 0)),
    ],
)
def test_a_grid_of_any_extent_can_be_planned_with(tmp_path, values, extent, expected):
    built = density(tmp_path, {"kind": "grid", "values": values, "extent": extent})
    found = moments(built, [[0.3, 0.3]], 0)
    assert (*found.centroid[0], *found.mass) == pytest.approx(expected, abs=1e-4)

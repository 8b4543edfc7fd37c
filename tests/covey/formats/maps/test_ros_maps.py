import math
import os

import numpy as np
import pytest
import shapely
from PIL import Image
from scipy import ndimage

from covey.formats.maps.files import read_ros_map
from covey.formats.maps.regions import from_pixels
from covey.formats.maps.shapes import Limits
from covey.scenario.map_file import map_account

SAMPLES = os.environ.get("COVEY_NAV2_MAPS")
WHITE = np.full((4, 4), 254)


def squares(mask, resolution=1.0, origin=(0, 0, 0)):
    """The marked pixels of an image, placed as ROS defines it."""
    rows, columns = np.nonzero(mask)
    x = (columns[:, None] + [0, 1, 1, 0]) * resolution
    y = (len(mask) - 1 - rows[:, None] + [0, 0, 1, 1]) * resolution
    placed = (x + 1j * y) * np.exp(1j * origin[2]) + complex(*origin[:2])
    return shapely.polygons(np.stack([placed.real, placed.imag], axis=-1))


def overlaps(floor, pixels):
    return shapely.intersects(floor, shapely.buffer(pixels, -1e-8, join_style="mitre"))


@pytest.mark.parametrize("seed", range(24))
def test_a_traced_map_holds_no_blocked_pixel_and_all_that_are_clear_of_one(load, ros_map, seed):
    random = np.random.default_rng(seed)
    noise = ndimage.gaussian_filter(random.normal(size=(24, 30)), [0, 0.7, 2][seed % 3])
    free = noise > np.quantile(noise, random.uniform(0.1, 0.4))
    labels = ndimage.label(free)[0]
    region = labels == np.bincount(labels[free]).argmax()
    frame = (0.05, [-1.25, 3.5, random.uniform(-3, 3) if seed % 2 else 0])
    start = list(squares(region, *frame)[0].centroid.coords[0])

    arena = load(ros_map(254 * free, resolution=frame[0], origin=frame[1]), [start]).arena

    floor = arena.floor.shape
    assert floor.geom_type == "Polygon"
    assert len(floor.interiors) == len(arena.obstacles)
    assert not overlaps(floor, squares(~region, *frame)).any()
    assert (
        shapely.envelope(shapely.multipolygons(squares(region, *frame))).buffer(1e-8).covers(floor)
    )
    clear = ndimage.binary_erosion(region, np.ones((3, 3)))
    assert arena.floor.holds(
        shapely.get_coordinates(shapely.centroid(squares(clear, *frame)))
    ).all()


@pytest.mark.parametrize("degrees", [0, 7, 30, 45])
def test_a_slanted_door_loses_its_staircase_and_at_most_a_pixel(load, ros_map, degrees):
    rows, columns = np.indices((80, 80)) - 39.5
    turned = (columns + 1j * rows) * np.exp(1j * math.radians(degrees))
    wall = (abs(turned.real) < 6) & (abs(turned.imag) > 5) & (abs(turned.imag) < 30)
    sides = [shapely.union_all(squares(wall & (s * turned.imag > 0), 0.05)) for s in (1, -1)]

    arena = load(ros_map(254 * ~wall, resolution=0.05), [[2, 2]]).arena

    one, other = (obstacle.shape() for obstacle in arena.obstacles)
    assert one.distance(other) >= sides[0].distance(sides[1]) - 0.05
    corners = len(sides[0].simplify(0).exterior.coords) - 1
    assert len(arena.obstacles[0].vertices) <= max(4, 0.6 * corners)


def test_pixels_that_touch_at_their_corners_are_one_wall_that_no_line_crosses(load, ros_map):
    arena = load(ros_map(254 - 254 * np.pad(np.eye(4), 2))).arena
    assert len(arena.obstacles) == 1
    assert not arena.floor.holds_lines(np.array([3.0, 3.0]), np.array([5.0, 5.0]))


def test_a_corridor_of_one_pixel_stays_open(load, ros_map):
    arena = load(ros_map(np.full((1, 9), 254), resolution=0.05), [[0.1, 0.02]]).arena
    assert arena.floor.shape.area == pytest.approx(9 * 0.05**2)


@pytest.mark.parametrize(
    ("keys", "row", "free"),
    [
        ({}, [255, 206, 205, 255], 2),
        ({"free_thresh": 0.25}, [255, 205, 192, 191], 3),
        ({"negate": 1}, [0, 49, 50, 0], 2),
        ({"negate": "true"}, [0, 255], 1),
        ({"mode": "scale"}, [255, 230, 150, 255], 2),
        ({"mode": "Raw"}, [0, 19, 20, 0], 2),
        ({"mode": "raw"}, [0, 255, 0], 1),
        ({"mode": "raw", "negate": 1}, [0, 0, 100], 2),
        ({"resolution": "1e0"}, [255, 0], 1),
    ],
)
def test_each_mode_says_which_pixels_are_free(load, ros_map, keys, row, free):
    assert load(ros_map([row], **keys)).arena.floor.shape.bounds == (0, 0, free, 1)


def with_transparent(image, value):
    image.info["transparency"] = value
    return image


@pytest.mark.parametrize(
    ("name", "image"),
    [
        ("a.png", Image.fromarray(np.uint8([[[255, 255], [255, 255], [255, 254]]]))),
        ("a.png", Image.fromarray(np.uint8([[[255] * 4, [255] * 4, [255, 255, 255, 0]]]))),
        ("a.png", Image.fromarray(np.uint8([[[255] * 3, [255, 255, 0], [255, 150, 255]]]))),
        ("a.png", with_transparent(Image.fromarray(np.uint8([[255, 255, 254]])), 254)),
        ("a.png", Image.fromarray(np.uint8([[255, 255, 0]])).convert("P")),
        ("a.png", Image.fromarray(np.array([[True, True, False]]))),
        ("a.png", Image.fromarray(np.uint16([[65535, 60000, 300]]))),
        ("a.pgm", Image.fromarray(np.uint16([[65535, 60000, 300]]))),
        ("a.bmp", Image.fromarray(np.uint8([[255, 255, 0]]))),
    ],
)
def test_colour_depth_and_transparency_are_read(load, ros_map, name, image):
    assert load(ros_map(image, name)).arena.floor.shape.bounds == (0, 0, 2, 1)


def test_the_starts_choose_the_region_and_without_them_the_largest(load, ros_map, tmp_path):
    file = ros_map([[254, 0, 254, 254]])
    assert load(file).arena.floor.shape.bounds == (0, 0, 1, 1)
    description, pixels = read_ros_map(tmp_path / file)
    ground = from_pixels(description, pixels.free, {}, Limits(100, 100))
    assert shapely.Polygon(ground.outline).bounds == (2, 0, 4, 1)


def test_a_start_in_degrees_chooses_the_region(load, ros_map):
    start = {"latitude": 0.000_005, "longitude": 0.000_03}
    scenario = load(ros_map([[254, 0, 0, 254]]), [start], origin={"latitude": 0, "longitude": 0})
    assert scenario.arena.floor.shape.bounds == (3, 0, 4, 1)


@pytest.mark.parametrize(
    ("second", "cause"),
    [
        ([1.5, 1.5], "no free way joins agents[0].start = [0.5, 0.5] and agents[1].start"),
        ([1.5, 0.5], "agents[1].start = [1.5, 0.5] is on an occupied or unknown pixel"),
        ([0.5, 1.5], "is on an occupied or unknown pixel"),
        ([-0.5, 0.5], "is off the map; its image reaches from [0.0, 0.0] to [2.0, 2.0]"),
        (["x", 0.5], "agents[1].start[0]: cannot be 'x'"),
    ],
)
def test_a_misplaced_start_is_named(refusal, ros_map, second, cause):
    assert cause in refusal(ros_map([[205, 254], [254, 0]]), [[0.5, 0.5], second])


@pytest.mark.parametrize(
    ("pixels", "keys", "cause"),
    [
        (None, {}, "my floor.pgm cannot be read (No such file"),
        (0 * WHITE, {}, "has no free pixel"),
        (WHITE, {"resolution": None}, "has no `resolution`"),
        (WHITE, {"resolution": "0,05"}, "`resolution` cannot be '0,05'"),
        (WHITE, {"resolution": "nan"}, "`resolution` cannot be 'nan'"),
        (WHITE, {"origin": [0, 0]}, "write [x, y, yaw]"),
        (WHITE, {"mode": "binary"}, "'trinary', 'scale' or 'raw'"),
        (WHITE, {"free_thresh": 0.9}, "`free_thresh` is above"),
        (WHITE, {"negate": "[0"}, "is not valid YAML: line"),
        (WHITE, {"negate": "!!python/object/apply:int [0]"}, "`negate` cannot be"),
        (WHITE, {"a": "&a [1, 1]", "b": "[*a, *a]"}, "has a YAML alias"),
        (WHITE, {"a": "[" * 100 + "]" * 100}, "nests deeper"),
        (WHITE, {"a": "x" * 2**16}, "limit of 64 KiB"),
    ],
)
def test_a_bad_description_is_refused(refusal, ros_map, pixels, keys, cause):
    assert cause in refusal(ros_map(pixels, **keys))


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (b"P5 7000 7000 255 ", "limit of 40,000,000 pixels"),
        (b"P5 11000 11000 255 ", "limit of 40,000,000 pixels"),
        (b"P5 99999 99999 255 ", "limit of 40,000,000 pixels"),
        (b"P5 4 4 255 abc", "is damaged"),
        (b"hello", "is not a PGM, PNG or BMP image"),
    ],
)
def test_a_bad_image_is_refused(refusal, ros_map, tmp_path, content, cause):
    (tmp_path / "my floor.pgm").write_bytes(content)
    assert cause in refusal(ros_map(None))


def test_a_pipe_is_refused_and_not_waited_for(refusal, ros_map, tmp_path):
    os.mkfifo(tmp_path / "my floor.pgm")
    assert "is not a file" in refusal(ros_map(None))


@pytest.mark.parametrize(("side", "cause"), [(151, "5,625 obstacles"), (501, "corners of pixels")])
def test_a_map_of_specks_is_refused(refusal, ros_map, side, cause):
    pixels = np.full((side, side), 254)
    pixels[1::2, 1::2] = 0
    assert cause in refusal(ros_map(pixels))


@pytest.mark.skipif(not SAMPLES, reason="set COVEY_NAV2_MAPS to nav2_bringup/maps")
@pytest.mark.parametrize(
    ("name", "start", "area"), [("tb3_sandbox", [0.5, 0.5], 19.74), ("depot", [5, 7], 436.7)]
)
def test_real_maps_keep_nearly_all_their_free_space(load, name, start, area):
    arena = load(f"{SAMPLES}/{name}.yaml", [start]).arena
    assert 0.98 * area < arena.floor.shape.area < area


def test_specks_up_to_a_size_are_dropped_and_counted(load, refusal, ros_map, tmp_path):
    pixels = np.full((400, 400), 254)
    pixels[20:396:4, 20:396:4] = 0
    pixels[8:11, 30] = pixels[0, 50] = 0  # One is too long, and one may go on beyond the image.
    name = ros_map(pixels, resolution=0.05)
    assert "arena.specks" in refusal(name)
    floor = load(name, specks=0.1).arena.floor
    assert len(floor.shape.interiors) == 1
    assert not floor.holds(0.05 * np.array([[30.5, 390.5], [50.5, 399.5]])).any()
    account = map_account({"file": name, "specks": 0.1}, tmp_path)
    assert "my map.yaml: 8,836 specks of up to 0.1 m dropped, as noise" in account

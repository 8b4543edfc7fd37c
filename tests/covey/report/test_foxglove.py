"""The logs and the exported replay, through Foxglove's own reader and schemas."""

import base64
import csv
import itertools
import math
import shutil

import numpy as np
import pytest
import shapely
from scipy.spatial import ConvexHull

from covey.models import build_vehicles
from covey.protocol.log.files import LogFile, index_log, read_log
from covey.protocol.log.records import CellRecord, PlanRecord, StartRecord
from covey.scene.painter import Painter
from tests.covey.report.runs import FIXTURES, NAMES, report
from tests.foxglove import Opened, points, xyz
from tests.protocol.log.samples import tick
from tests.support import small

OUTLINE = shapely.Polygon([[0, 0], [8, 0], [8, 3], [4, 3], [4, 5], [0, 5]])
OBSTACLES = shapely.box(2.5, 0, 3, 3.5) | shapely.box(6.5, 0, 7, 3)
TRIO_OUTLINE = shapely.Polygon([[-2, -1.5], [2, -1.5], [2, 1.5], [-1, 1.5], [-2, 0.5]])


@pytest.fixture(scope="module")
def trio(simulated):
    return Opened(*(simulated / f"{name}.mcap" for name in NAMES))


@pytest.fixture(scope="module")
def rooms(walled):
    return Opened(walled / "red.mcap", walled / "blue.mcap")


@pytest.fixture(scope="module")
def replay(tmp_path_factory):
    """Of a run of the first release."""
    folder = shutil.copytree(FIXTURES / "run", tmp_path_factory.mktemp("replay") / "run")
    assert report(folder, "--export", "mcap") == 0
    return Opened(folder / "foxglove" / "replay.mcap")


def truth(folder, name):
    """Rows of time, x, y and heading."""
    with (folder / "trace.csv").open() as file:
        rows = [row for row in csv.DictReader(file) if row["agent"] == name]
    return np.array([[float(row[key]) for key in ("t", "x", "y", "heading")] for row in rows])


def poses(opened, name):
    """The same, by time."""
    rows = {}
    for time, pose in opened.messages(f"/{name}/pose"):
        heading = 2 * math.atan2(pose["rotation"]["z"], pose["rotation"]["w"])
        rows[time] = [time, *xyz(pose["translation"])[:2], heading]
    return np.array(list(rows.values()))


def lines(entity):
    (ends,) = map(points, entity["lines"])
    return shapely.MultiLineString(list(ends[:, :2].reshape(-1, 2, 2)))


def area(entity):
    """Of a convex cell, whose edges must go all the way round."""
    hull = lines(entity).convex_hull
    assert lines(entity).length == pytest.approx(hull.length, rel=0.01)
    return hull


def test_logs_that_are_opened_together_share_no_topic_and_no_frame(trio):
    assert sum(len(file["topics"]) for file in trio.files) == len(trio.topics)
    frames = set()
    for name in NAMES:
        pose = trio.messages(f"/{name}/pose")[0][1]
        assert trio.shown(f"/{name}/scene/vehicle", 1.0)["frame_id"] == pose["child_frame_id"]
        for part in ("map", "plan", "cell"):
            assert trio.shown(f"/{name}/scene/{part}", 1.0)["frame_id"] == pose["parent_frame_id"]
        frames.add(pose["child_frame_id"])
    assert len(frames) == 3
    ends = [file["span"][1] for file in trio.files]
    assert ends == pytest.approx([3.0, 3.0, 1.5], abs=0.1)


def test_our_schemas_have_the_fields_and_types_of_the_official_ones(trio, replay):
    def shape(schema):
        if "oneOf" in schema:
            return "integer", None
        if schema["type"] == "object":
            return {name: shape(field) for name, field in schema["properties"].items()}
        if schema["type"] == "array":
            return [shape(schema["items"])]
        return schema["type"], schema.get("contentEncoding")

    schemas = trio.files[0]["schemas"] | replay.files[0]["schemas"]
    theirs = {name: it for name, it in schemas.items() if name.startswith("foxglove.")}
    assert len(theirs) == 3
    for schema in theirs.values():
        assert shape(schema["own"]) == shape(schema["official"])


@pytest.mark.parametrize("name", NAMES[:2])
def test_a_vehicle_is_drawn_where_it_was_and_its_plan_is_where_it_went(trio, simulated, name):
    true, drawn = truth(simulated, name), poses(trio, name)
    error = drawn[: len(true)] - true
    assert np.ptp(true[:, 1]) > 0.5 and np.abs(error[:, :3]).max() < 0.01
    assert np.abs(np.sin(error[:, 3] / 2)).max() < 0.01
    (body,) = trio.shown(f"/{name}/scene/vehicle", 1.0)["cylinders"]
    assert xyz(body["size"])[:2] == [0.11, 0.11]
    plans = [(t, e) for t, e in trio.entities(f"/{name}/scene/plan") if 0 < t < 1.4]
    assert len(plans) >= 6
    for time, entity in plans:
        plan, soon = points(entity["lines"][0])[:, :2], true[true[:, 0] > time - 1e-6][:6, 1:3]
        assert math.dist(plan[0], soon[0]) < 0.03
        assert shapely.LineString(plan).distance(shapely.Point(soon[-1])) < 0.03


def test_cells_hold_their_vehicles_and_do_not_overlap(trio, simulated):
    times = [time for time, _ in trio.entities("/red/scene/cell") if 0.2 < time < 1.4]
    assert len(times) >= 6
    for name, time in itertools.product(NAMES, times):
        place = next(row[1:3] for row in truth(simulated, name) if row[0] > time - 1e-6)
        assert area(trio.shown(f"/{name}/scene/cell", time)).contains(shapely.Point(place))
    for time in times:
        cells = [area(trio.shown(f"/{name}/scene/cell", time)) for name in NAMES]
        union = shapely.union_all(cells)
        assert TRIO_OUTLINE.buffer(0.01).contains(union) and union.area > 0.8 * TRIO_OUTLINE.area
        assert sum(cell.area for cell in cells) < 1.002 * union.area


def test_a_dead_agent_leaves_its_vehicle_but_no_plan_and_no_cell(trio):
    parts = ("vehicle", "plan", "cell")
    assert [bool(trio.shown(f"/blue/scene/{part}", 1.4)) for part in parts] == [True] * 3
    assert [bool(trio.shown(f"/blue/scene/{part}", 2.9)) for part in parts] == [True, False, False]


def test_the_map_has_its_outline_and_obstacles_and_routes_go_round_them(rooms):
    entity = rooms.shown("/blue/scene/map", 1.0)
    assert lines(entity).equals(OUTLINE.boundary | OBSTACLES.boundary)
    (mesh,) = entity["triangles"]
    triangles = shapely.polygons(points(mesh)[mesh["indices"], :2].reshape(-1, 3, 2))
    assert shapely.union_all(triangles).equals(OBSTACLES)
    plan, route = map(points, rooms.shown("/blue/scene/plan", 1.4)["lines"])
    way = shapely.LineString([*plan, *route])
    assert route[-1, 0] > 3 and not way.intersects(OBSTACLES)
    cell = area(rooms.shown("/blue/scene/cell", 1.4))
    assert cell.contains(shapely.Point(plan[0])) and (cell & OBSTACLES).area < 0.01


def test_in_three_dimensions_a_cell_is_a_polyhedron_in_a_prism(tmp_path):
    scenario = small(
        [((0, 0, 1), 0.0)],
        arena={"vertices": [[-2, -2], [2, -2], [2, 2], [-2, 2]], "height": [0.5, 2.5]},
        density=[{"kind": "uniform"}],
        vehicles={"car": {"model": "double_integrator"}},
    )
    log = LogFile(tmp_path / "a.mcap", Painter(scenario, 0, *build_vehicles(scenario)).draw)
    log.write(StartRecord(time=0, agent="a", scenario="", tracker="casadi"))
    log.write(PlanRecord(time=0, switch=0, positions=[[0, 0, 1], [0, 0, 2]]))
    log.write(tick(0).model_copy(update={"position": [0.0, 0.0, 1.0]}))
    log.write(CellRecord(time=0, inside=[0, 0, 1], normals=[[0.6, 0, 0.8]], offsets=[1.2]))
    log.close()
    opened = Opened(tmp_path / "a.mcap")
    box, cell, plan = (
        points(opened.shown(f"/a/scene/{part}", 0)["lines"][0]) for part in ("map", "cell", "plan")
    )
    assert len(box) == 2 * 12 and ConvexHull(box).volume == pytest.approx(32)
    # The plane crosses the ceiling at x = -4/3, and the floor at 4/3: it halves the box.
    assert len(cell) == 2 * 12 and ConvexHull(cell).volume == pytest.approx(16, abs=0.02)
    assert set(plan[:, 2]) == {1, 2} and opened.shown("/a/scene/vehicle", 0)["spheres"]
    assert xyz(opened.messages("/a/pose")[0][1]["translation"]) == [0, 0, 1]


def test_a_log_that_was_cut_short_opens_once_it_is_indexed(tmp_path):
    path, flaws = tmp_path / "red.2.mcap", []
    log = LogFile(path)
    for number in range(30):
        log.write(tick(number))
        log.flush()
        if number == 20:
            cut = path.read_bytes()[:-50]
    log.close()
    whole = path.read_bytes()
    index_log(path)
    assert path.read_bytes() == whole
    path.write_bytes(cut)
    index_log(path)
    assert [each["tick"] for _, each in Opened(path).messages("/red/tick")] == list(range(20))
    assert list(read_log(path, on_flaw=flaws.append)) == list(map(tick, range(20)))
    assert "cut short" in flaws[0] and list(tmp_path.iterdir()) == [path]


def test_the_replay_has_the_ground_truth_and_the_voronoi_cells_of_those_that_run(replay):
    true = {name: truth(FIXTURES / "run", name) for name in NAMES}
    for name in NAMES:
        assert poses(replay, name)[:, :3] == pytest.approx(true[name][:, :3], abs=1e-3)
    assert replay.shown("/blue/scene/vehicle", 2.9)["texts"][0]["text"] == "blue (gone)"
    assert not replay.shown("/blue/scene/cell", 2.9)["lines"]
    for row, names in ((30, NAMES), (84, NAMES[:2])):
        sites = shapely.MultiPoint([true[name][row, 1:3] for name in names])
        exact = shapely.voronoi_polygons(sites, extend_to=TRIO_OUTLINE, ordered=True).geoms
        for name, cell in zip(names, exact, strict=True):
            drawn = area(replay.shown(f"/{name}/scene/cell", true[name][row, 0]))
            assert (drawn ^ (cell & TRIO_OUTLINE)).area < 0.01


def test_the_replay_shows_the_peak_where_it_is(replay):
    pictures = replay.messages("/demand")
    assert len(pictures) > 10
    for time, grid in pictures:
        pixels = np.frombuffer(base64.b64decode(grid["data"]), np.uint8)
        opacity = pixels.reshape(-1, grid["column_count"], 4)[..., 3]
        row, column = np.argwhere(opacity == opacity.max()).mean(axis=0) + 0.5
        west, south, _ = xyz(grid["pose"]["position"])
        peak = west + column * grid["cell_size"]["x"], south + row * grid["cell_size"]["y"]
        angle = math.tau * time / 6
        assert peak == pytest.approx((0.5 * math.cos(angle), 0.5 * math.sin(angle)), abs=0.04)


def test_a_part_of_a_replay_has_the_map_and_cells_that_go_round_its_walls(walled, tmp_path):
    assert report(walled, "--out", tmp_path, "--export", "mcap", "--from", 1.2) == 0
    opened = Opened(tmp_path / "foxglove" / "replay.mcap")
    assert opened.files[0]["span"] == pytest.approx([1.2, 1.5], abs=0.04)
    assert opened.shown("/map", 1.3)["triangles"]
    borders = lines(opened.shown("/red/scene/cell", 1.3))
    assert borders.length > 1 and (OUTLINE - OBSTACLES).buffer(0.01).contains(borders)

"""Pictures of arenas that are not convex and empty."""

import json
import shutil
import tomllib

import numpy as np
import pytest
import shapely
from PIL import Image

from covey.cli import main
from covey.common.colours import OBSTACLE, agent_colours
from covey.coordinator.demand import build_density
from covey.models import build_vehicles
from covey.operate.watch.density_image import DensityImager
from covey.protocol.log.files import read_log
from covey.report.cells import CellTracer
from covey.report.scene import Pixels, scene
from covey.scenario.loading import EXAMPLES, find_scenario, load
from tests import referee
from tests.covey.report.runs import WALLED, data, report, summary, unpacked, verdict

TABLES = tomllib.loads(WALLED)
FLOOR = referee.free_space(TABLES["arena"])


def lines_of(packed):
    points = iter(unpacked(packed["points"]) + packed["origin"])
    return [
        [[np.array([next(points) for _ in range(size)]) for size in agent] for agent in instant]
        for instant in packed["sizes"]
    ]


def assert_true_cells(floor, sites, cells):
    """Each place is in the cell of the site with the shortest exact way, unless that is close."""
    points = np.random.default_rng(0).uniform(*np.reshape(floor.bounds, (2, 2)), (1500, 2))
    points = points[shapely.contains_xy(floor, points)]
    ways = referee.Ways(floor, referee.Loss({}))
    onward = ways.from_corners(points)
    lengths = np.array([ways.unfolded(site, points, onward)[0] for site in sites])
    least, second = np.sort(lengths, axis=0)[:2]
    is_clear = (second > 1.04 * least + 0.15) | np.isinf(least)
    assert is_clear.mean() > 0.6
    for own, rings in zip(lengths, cells, strict=True):
        inside = sum(shapely.contains_xy(shapely.Polygon(ring), points) for ring in rings) % 2
        assert (inside == ((own == least) & (own < np.inf)))[is_clear].all()


def test_cells_go_round_walls_as_the_exact_shortest_ways_do():
    arena = tomllib.loads((EXAMPLES / "rooms.toml").read_text())["arena"]
    sites = np.array([[3.5, 6.0], [4.6, 0.5], [8.5, 4.5], [11.0, 4.0], [1.0, 4.4]])
    cells = CellTracer(find_scenario("rooms").arena).cells(sites)
    assert_true_cells(referee.free_space(arena, quad_segs=4), sites, cells)


def test_a_near_tie_leaves_no_island_of_one_cell_in_another():
    tracer = CellTracer(load(TABLES).arena)
    for shift in np.linspace(-0.1, 0.1, 9):
        tracer.cells(np.zeros((0, 2)))  # It would keep the cells of sites so near.
        cells = tracer.cells(np.array([[1.6 + shift, 2.8], [1.4, 3.15]]))
        assert [len(rings) for rings in cells] == [1, 1]


def test_the_replay_has_the_true_cells_of_its_first_and_last_tick(walled):
    replay = data(walled)["replay"]
    _, positions = referee.read_trace(walled / "trace.csv", ["red", "blue"], "xy")
    ticks, instants = replay["cells"]["ticks"], lines_of(replay["cells"]["rings"])
    assert (ticks[0], ticks[-1]) == (0, len(positions) - 1)
    assert 2 < len(ticks) < len(positions)
    for index in (0, -1):
        assert_true_cells(FLOOR, positions[index], instants[index])


def test_the_replay_has_routes_on_from_the_plans_as_they_were_logged(walled):
    replay = data(walled)["replay"]
    ends = unpacked(replay["plans"]["points"])[-1, :, -1] + replay["origin"]
    routes = lines_of(replay["plans"]["routes"])[-1]
    assert any(routes)
    for name, end, own in zip(("red", "blue"), ends, routes, strict=True):
        logged = [r.route for r in read_log(walled / f"{name}.mcap", frozenset({"/solve"}))]
        for line in map(shapely.LineString, own):
            assert min(line.hausdorff_distance(shapely.LineString(r)) for r in logged if r) < 0.01
            assert np.linalg.norm(line.coords[0] - end) < 0.05


def test_the_live_page_gets_cells_for_those_heard_even_without_the_demand():
    sites = np.array([[2.0, 0.5], [np.nan, np.nan], [3.5, 4.5]])
    ((first, unheard, last),) = lines_of(
        DensityImager(load(TABLES)).paint(None, 0.0, sites)["cells"]
    )
    assert not unheard
    assert_true_cells(FLOOR, sites[::2], [first, last])


def test_the_live_cost_goes_round_walls():
    sites, (grid, area) = np.array([[2.0, 0.5]]), referee.arena_grid(TABLES["arena"])
    ways, mass = (
        referee.Ways(FLOOR, referee.Loss({})),
        np.exp(referee.log_density(TABLES["density"], grid, 0.0)),
    )
    cost = area * ways.cost(grid, ways.from_corners(grid), mass, sites)[0]
    assert DensityImager(load(TABLES)).paint((), 0.0, sites)["cost"] == pytest.approx(
        cost, rel=0.06
    )


@pytest.mark.parametrize(("distance", "counts"), [("shortest", False), ("straight", True)])
def test_a_peak_inside_an_obstacle_is_drawn_only_if_it_counts(distance, counts):
    peak = {"kind": "gaussian", "sigma": 0.08, "mean": [2.75, 2.0]}
    scenario = load(TABLES, {"density": [peak], "arena.distance": distance})
    values = Pixels(scenario.arena, 160**2).of(build_density(scenario), 0.0)
    assert (values.max() > 0.5) == counts


def test_a_map_of_forty_thousand_corners_makes_a_small_scene_of_the_same_shape():
    angles = np.linspace(0, 2 * np.pi, 40_000, endpoint=False)
    ring = (9 + np.sin(7 * angles) + 0.004 * np.sin(9000 * angles)) * np.exp(1j * angles)
    corners = np.column_stack([ring.real, ring.imag])
    scenario = load(TABLES | {"arena": {"vertices": corners}})
    drawn = scene(scenario, build_vehicles(scenario))
    assert len(json.dumps(drawn)) < 250_000
    outline = shapely.LinearRing(drawn["map"]["outline"])
    assert shapely.distance(outline, shapely.points(corners[::97])).max() < 0.04


def test_a_warning_is_in_the_summary_of_a_run_and_once_in_that_of_its_rebuilt_report(
    walled, tmp_path
):
    (note,) = [note for note in summary(walled)["warnings"] if "every agent's reach" in note]
    assert note in verdict(walled)
    copy = shutil.copytree(walled, tmp_path / "run")
    assert report(copy, "--export", "gif", "--from", "1.3") == 0
    assert summary(copy)["warnings"].count(note) == 1
    with Image.open(copy / "replay.gif") as gif:
        assert len(spots(gif, OBSTACLE)) > 2000


def spots(image, colour):
    """Columns and rows."""
    pixels = np.asarray(image.convert("RGB"))
    return np.argwhere((pixels == list(bytes.fromhex(colour[1:]))).all(axis=2))[:, ::-1]


@pytest.fixture
def check(tmp_path):
    (tmp_path / "walled.toml").write_text(WALLED)
    return lambda *arguments: main(["check", str(tmp_path / "walled.toml"), *map(str, arguments)])


def test_check_warns_and_draws_the_starts_where_they_are_among_the_obstacles(
    check, tmp_path, capsys
):
    assert check("--picture", tmp_path / "map.PNG") == 0
    assert "of the demand is out of every agent's reach" in capsys.readouterr().out
    with Image.open(tmp_path / "map.PNG") as image:
        walls = spots(image, OBSTACLE)
        red, blue = (np.median(spots(image, c), axis=0) for c in agent_colours(["red", "blue"]))
    # A stray pixel of a letter's edge may have the obstacles' grey.
    (west, _), (east, south) = np.percentile(walls, [0.5, 99.5], axis=0)
    starts = (np.array([red, blue]) - [west, south]) * [1, -1] * 4.5 / (east - west) + [2.5, 0]
    assert starts == pytest.approx(np.array([[2.0, 0.5], [0.5, 0.5]]), abs=0.12)


def test_check_draws_a_scenario_whose_start_is_refused(check, tmp_path, capsys):
    assert check("--set", "agents[0].start=[2.7, 1]", "--picture", tmp_path / "map.svg") == 2
    assert "inside an obstacle" in capsys.readouterr().err
    drawing = (tmp_path / "map.svg").read_text()
    assert "<!-- red (refused) -->" in drawing
    assert "<!-- blue -->" in drawing


@pytest.mark.parametrize(
    ("name", "words"), [("map.jpg", ".png, .svg or .pdf"), ("walled.toml/map.pdf", "--picture")]
)
def test_a_picture_that_cannot_be_written_is_bad_input(check, tmp_path, capsys, name, words):
    assert check("--picture", tmp_path / name) == 2
    assert words in capsys.readouterr().err

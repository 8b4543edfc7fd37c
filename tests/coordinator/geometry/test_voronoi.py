import itertools

import numpy as np
import pytest

from covey.coordinator.demand.moments import uniform_moments
from covey.coordinator.geometry.voronoi import voronoi_cells
from covey.scenario.arena import Arena
from tests.coordinator.oracles import FLAT, PENTAGON, ROOM, integrate, scatter

ARENAS = {
    "square": FLAT,
    "pentagon": Arena(vertices=PENTAGON),
    "clockwise": Arena(vertices=PENTAGON[::-1]),
    "strip": Arena(vertices=[[0.0, 0.0], [10.0, 0.0], [10.0, 1.0], [0.0, 1.0]]),
    "room": ROOM,
    "prism": Arena(vertices=PENTAGON, height=[-1.0, 0.5]),
}


def shapes(arena, sites):
    cells = [voronoi_cells(sites[None], index, arena.walls()) for index in range(len(sites))]
    return [uniform_moments(cell) for cell in cells]


def size(arena):
    return 48.0 if arena.height else 16.0


@pytest.mark.parametrize("count", [1, 2, 5, 64])
@pytest.mark.parametrize("arena", ARENAS.values(), ids=ARENAS)
def test_cells_match_shapely_and_qhull(arena, count):
    sites = scatter(arena, count, np.random.default_rng(count))
    for index, found in list(enumerate(shapes(arena, sites)))[:16]:
        mass, centroid, cost = integrate(lambda points: 1.0, arena, sites, index, order=3)
        assert found.mass[0] == pytest.approx(mass, rel=1e-7)
        assert found.centroid[0] == pytest.approx(centroid, abs=1e-7)
        assert found.cost[0] == pytest.approx(cost, rel=1e-7)


@pytest.mark.parametrize("arena", [FLAT, ROOM], ids=["2d", "3d"])
def test_each_step_of_a_batch_has_its_own_neighbours(arena):
    random = np.random.default_rng(0)
    steps = np.array([scatter(arena, 40, random) for _ in range(12)])
    found = uniform_moments(voronoi_cells(steps, 7, arena.walls()))
    expected = [integrate(lambda points: 1.0, arena, sites, 7, order=2)[0] for sites in steps]
    assert found.mass == pytest.approx(expected, rel=1e-7)


def test_agents_in_a_row_get_strips():
    sites = np.column_stack([np.arange(5) * 0.8 - 1.6, np.zeros(5)])
    assert [found.mass[0] for found in shapes(FLAT, sites)] == pytest.approx([3.2] * 5)


@pytest.mark.parametrize("jitter", [0.0, 1e-15, 1e-12, 1e-10, 1e-9, 1e-8, 1e-7, 1e-5])
@pytest.mark.parametrize("arena", [FLAT, ROOM], ids=["2d", "3d"])
def test_degenerate_formations_tile_the_arena(arena, jitter):
    random, dimension = np.random.default_rng(1), arena.dimension
    middle = np.array([0.0, 0.0, 1.5])[:dimension]
    grid = np.array(list(itertools.product([-0.7, 0.0, 0.7], repeat=dimension)))
    angles = np.arange(8) * np.pi / 4
    ring = np.column_stack([np.cos(angles), np.sin(angles), 0 * angles])[:, :dimension]
    row = np.outer(np.linspace(-1, 1, 5), np.ones(dimension))
    pair = np.array([[0.3] * dimension, [0.3] * dimension, [-1.0] * dimension])
    for formation in (grid, ring, row, pair):
        sites = middle + formation + jitter * random.normal(size=formation.shape)
        found = shapes(arena, sites)
        assert sum(cell.mass[0] for cell in found) == pytest.approx(size(arena), rel=1e-5)
        first = sum(cell.mass[0] * cell.centroid[0] for cell in found) / size(arena)
        assert first == pytest.approx(middle, abs=1e-5)


@pytest.mark.parametrize("arena", [FLAT, ROOM], ids=["2d", "3d"])
def test_agents_on_one_spot_split_it_by_index(arena):
    west, between, east = shapes(arena, np.full((3, arena.dimension), 1.0))
    assert west.mass[0] == pytest.approx(size(arena) * 3 / 4)
    assert east.mass[0] == pytest.approx(size(arena) / 4)
    assert between.mass[0] < 1e-7
    assert np.isfinite(between.centroid).all()


def test_an_agent_outside_the_arena_may_own_nothing():
    inside, outside = shapes(FLAT, np.array([[1.9, 0.0], [2.5, 0.0]]))
    assert (inside.mass[0], outside.mass[0]) == pytest.approx((16.0, 0.0))
    assert outside.centroid[0] == pytest.approx([2.5, 0.0])


def test_slices_of_a_polyhedron_add_up_to_it():
    sites = scatter(ROOM, 6, np.random.default_rng(2))
    cells = voronoi_cells(sites[None], 0, ROOM.walls())
    heights = np.arange(-1, 4, 0.002) + 0.001 - sites[0, 2]
    areas = uniform_moments(cells.sliced(np.zeros(len(heights), int), heights)).mass
    assert areas.sum() * 0.002 == pytest.approx(uniform_moments(cells).mass[0], rel=1e-5)

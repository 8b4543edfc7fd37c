import itertools

import numpy as np
import pytest
import shapely

from covey.coordinator.geometry.footprints import Footprints
from covey.coordinator.geometry.walls import Planes, arena_planes, pair_wall, steps_at
from covey.scenario.arena import Arena
from tests.support import distance

ARENA = Arena(vertices=[(-2, -2), (2, -2), (2.5, 1), (0, 2), (-2, 2)])


def segments(footprints):
    return shapely.linestrings(np.stack([footprints.positions, sum(footprints)], axis=-2))


def cell_polygon(cell):
    polygon = shapely.box(-9, -9, 9, 9)
    for normal, limit in zip(cell.normals[0], cell.limits(0)[0], strict=True):
        foot, along = limit * normal, 50 * normal[::-1] * [1, -1]
        half = [foot + along, foot - along, foot - along - 50 * normal, foot + along - 50 * normal]
        polygon = polygon.intersection(shapely.Polygon(half))
    return polygon


def cells_of(bodies, clearances):
    plans = [Footprints(*(part[:, agent] for part in bodies)) for agent in range(len(clearances))]
    for me, plan in enumerate(plans):
        walls = [
            pair_wall(plan, other, clearances[me] + clearances[peer], me < peer, 0, False).cells
            for peer, other in enumerate(plans)
            if peer != me
        ]
        yield Planes.intersection([arena_planes(plan, ARENA.walls(), clearances[me]), *walls])


def test_distance_between_footprints_agrees_with_shapely():
    rng = np.random.default_rng(0)
    a, b = (Footprints(*rng.normal(size=(2, 3000, 2))) for _ in range(2))
    a.reaches[:500] = 0
    b.reaches[250:750] = 0
    b.reaches[1000:1500] = a.reaches[1000:1500] * rng.normal(size=(500, 1))  # Parallel.
    assert distance(a, b) == pytest.approx(shapely.distance(segments(a), segments(b)), abs=1e-7)


def test_cells_at_rest_are_voronoi_cells_shrunk_by_the_clearance():
    sites = np.array([[-1, -1], [1, -0.7], [0.3, 0.9], [-1.2, 1.1], [0, 0]], float)
    bodies, arena = Footprints(sites[None], np.zeros((1, 5, 2))), shapely.Polygon(ARENA.vertices)
    voronoi = shapely.voronoi_polygons(shapely.MultiPoint(sites), extend_to=arena, ordered=True)
    for planes, cell in zip(cells_of(bodies, np.full(5, 0.1)), voronoi.geoms, strict=True):
        expected = cell.intersection(arena).buffer(-0.1)
        assert cell_polygon(planes).symmetric_difference(expected).area < 1e-9


@pytest.mark.parametrize("seed", range(20))
def test_cells_hold_their_footprints_and_lie_two_clearances_apart(seed):
    rng = np.random.default_rng(seed)
    clearances = rng.uniform(0.05, 0.15, 4)
    while True:
        bodies = Footprints(rng.uniform(-1, 1, (1, 4, 2)), rng.uniform(-0.4, 0.4, (1, 4, 2)))
        lines = segments(bodies)[0]
        if all(a.distance(b) > 0.31 for a, b in itertools.combinations(lines, 2)):
            break
    cells = [cell_polygon(planes) for planes in cells_of(bodies, clearances)]
    assert all(cell.contains(line) for cell, line in zip(cells, lines, strict=True))
    for i, j in itertools.combinations(range(4), 2):
        assert cells[i].distance(cells[j]) >= clearances[i] + clearances[j] - 1e-9


def test_each_side_knows_exactly_where_the_other_must_stay():
    rng = np.random.default_rng(0)
    a, b = (Footprints(*rng.normal(size=(2, 200, 3))) for _ in range(2))
    mine, theirs = pair_wall(a, b, 0.3, True, 0, False), pair_wall(b, a, 0.3, False, 0, False)
    assert (mine.cells.normals == -theirs.cells.normals).all()
    assert mine.far_side == pytest.approx(-theirs.cells.limits(0.0)[:, 0])


def test_a_plan_through_another_is_a_conflict_and_a_plan_away_from_it_is_none():
    def conflicts(begin, end):
        still = np.zeros((20, 2))
        moving = Footprints(np.linspace([begin, 0], [end, 0], 20), still)
        return pair_wall(moving, Footprints(still, still), 0.2, True, 0, False).conflict

    assert conflicts(-1, 1)
    assert not conflicts(-1, -0.21)
    assert not conflicts(-0.15, -1)  # It begins too close, and leaves.
    assert conflicts(-0.15, -0.14)


def test_the_two_shifts_of_the_paper():
    ticks = np.arange(12, 17)
    assert steps_at(ticks, 10, 4, periodic=True).tolist() == [2, 3, 0, 1, 2]
    assert steps_at(ticks, 10, 4, periodic=False).tolist() == [2, 3, 3, 3, 3]

import itertools

import numpy as np
import pytest
import shapely

from coordinator.footprints import Footprints, distance
from coordinator.partition import build_partition, steps_at
from protocol.scenario.arena import Arena

ARENA = Arena(vertices=[(-2, -2), (2, -2), (2.5, 1), (0, 2), (-2, 2)])


def segments(footprints):
    return shapely.linestrings(np.stack([footprints.positions, sum(footprints)], axis=-2))


def cell_polygon(partition, step=0):
    polygon = shapely.box(-9, -9, 9, 9)
    for normal, limit in zip(
        partition.cells.normals[step], partition.cells.limits(0)[step], strict=True
    ):
        foot, along = limit * normal, 50 * normal[::-1] * [1, -1]
        half = [foot + along, foot - along, foot - along - 50 * normal, foot + along - 50 * normal]
        polygon = polygon.intersection(shapely.Polygon(half))
    return polygon


def partitions(bodies, clearances, members=None):
    members = members or len(clearances)
    return [
        build_partition(bodies, clearances, members, slot, ARENA.walls(), 0, False)
        for slot in range(members)
    ]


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
    for partition, cell in zip(partitions(bodies, np.full(5, 0.1)), voronoi.geoms, strict=True):
        expected = cell.intersection(arena).buffer(-0.1)
        assert cell_polygon(partition).symmetric_difference(expected).area < 1e-9


@pytest.mark.parametrize("seed", range(20))
def test_cells_hold_their_footprints_and_lie_two_clearances_apart(seed):
    rng = np.random.default_rng(seed)
    clearances = rng.uniform(0.05, 0.15, 4)
    while True:
        bodies = Footprints(rng.uniform(-1, 1, (1, 4, 2)), rng.uniform(-0.4, 0.4, (1, 4, 2)))
        lines = segments(bodies)[0]
        if all(a.distance(b) > 0.31 for a, b in itertools.combinations(lines, 2)):
            break
    cells = [cell_polygon(partition) for partition in partitions(bodies, clearances)]
    assert all(cell.contains(line) for cell, line in zip(cells, lines, strict=True))
    for i, j in itertools.combinations(range(4), 2):
        assert cells[i].distance(cells[j]) >= clearances[i] + clearances[j] - 1e-9


def test_a_plan_through_an_obstacle_is_a_conflict_and_a_plan_away_from_it_is_none():
    def conflicts(begin, end):
        positions = np.zeros((20, 2, 2))
        positions[:, 0, 0] = np.linspace(begin, end, 20)
        bodies = Footprints(positions, np.zeros_like(positions))
        return partitions(bodies, np.full(2, 0.1), members=1)[0].conflicts

    assert conflicts(-1, 1) == [1]
    assert conflicts(-1, -0.21) == []
    assert conflicts(-0.15, -1) == []  # It begins too close, and leaves.
    assert conflicts(-0.15, -0.14) == [1]


def test_the_two_shifts_of_the_paper():
    ticks = np.arange(12, 17)
    assert steps_at(ticks, 10, 4, periodic=True).tolist() == [2, 3, 0, 1, 2]
    assert steps_at(ticks, 10, 4, periodic=False).tolist() == [2, 3, 3, 3, 3]

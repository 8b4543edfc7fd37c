import numpy as np
import pytest
import shapely

from covey.coordinator.geometry.neighbours import neighbours_of
from covey.scenario.arena import Arena

ARENA = Arena(vertices=[(0, 0), (20, 0), (20, 20), (0, 20)])


@pytest.mark.parametrize("seed", range(4))
def test_every_agent_whose_cell_borders_on_ours_is_a_neighbour_and_few_others_are(seed):
    rng, floor = np.random.default_rng(seed), shapely.Polygon(ARENA.vertices)
    # A crowd and a few loners, so that the nearest agents are not the only ones that border.
    sites = np.vstack([rng.uniform(1, 5, (50, 2)), rng.uniform(0, 20, (10, 2))])
    cells = shapely.voronoi_polygons(shapely.MultiPoint(sites), extend_to=floor, ordered=True)
    cells = shapely.intersection(cells.geoms, floor)
    for me, cell in enumerate(cells):
        chosen = neighbours_of(me, sites, np.zeros(60), np.ones(60, bool), ARENA.walls())
        bordering = set(np.flatnonzero(shapely.distance(cell, cells) < 1e-9)) - {me}
        assert bordering <= chosen and len(chosen) <= len(bordering) + 12


def test_a_far_vehicle_that_may_have_come_near_unseen_is_a_neighbour():
    sites = np.array([(x, y) for x in range(1, 20, 3) for y in range(1, 20, 3)], float)
    doubts, covering = np.zeros(len(sites)), np.ones(len(sites), bool)
    assert 48 not in neighbours_of(0, sites, doubts, covering, ARENA.walls())
    doubts[48] = 20.0
    assert 48 in neighbours_of(0, sites, doubts, covering, ARENA.walls())

"""Builds densities for the tests."""

import numpy as np

from covey.coordinator.demand import build_density
from covey.coordinator.geometry.voronoi import voronoi_cells
from covey.scenario import parse_scenario
from tests.coordinator.oracles import FLAT


def scenario(folder, *terms, arena=FLAT, duration=10.0):
    tables = {
        "duration": duration,
        "arena": arena.model_dump(),
        "density": list(terms),
        "vehicles": {"it": {"model": "double_integrator"}},
        "agents": [{"name": "a", "vehicle": "it", "start": [0.1] * arena.dimension}],
    }
    return parse_scenario(tables, folder / "scenario.toml")


def density(folder, *terms, **settings):
    return build_density(scenario(folder, *terms, **settings))


def moments(density, sites, index, time=0.0, arena=FLAT):
    cells = voronoi_cells(np.array(sites, float)[None], index, arena.walls())
    return density.moments(cells, np.array([time]))


def centre(density, time=0.0, arena=FLAT):
    """The centroid of the whole arena."""
    return moments(density, [[0.1] * arena.dimension], 0, time, arena).centroid[0]

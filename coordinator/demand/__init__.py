"""Densities: how much each place matters at each time."""

from collections.abc import Sequence

import numpy as np

from covey.common.arrays import Array
from covey.common.errors import InputError, Problem, ScenarioError
from covey.coordinator.demand.analytic import Gaussian, Uniform
from covey.coordinator.demand.base import Density, Sum, Weighted
from covey.coordinator.demand.events import load_events
from covey.coordinator.demand.function import Function
from covey.coordinator.demand.raster import Raster, load_raster
from covey.coordinator.geometry.voronoi import voronoi_cells
from covey.scenario import Scenario
from covey.scenario.densities import (
    DensityTerm,
    EventsTerm,
    GaussianTerm,
    GridTerm,
    PythonTerm,
    RasterTerm,
    UniformTerm,
)

__all__ = ["Density", "build_density", "build_term", "coverage_cost"]


def build_density(scenario: Scenario, terms: Sequence[DensityTerm] = ()) -> Density:
    """The scenario's density, or that of other terms in the same arena.

    This reads the files that the terms name, and runs their code.
    """
    if not (terms or scenario.density):
        raise InputError("the true demand is not known: the scenario has no [[density]]")
    built, problems = [], []
    for number, term in enumerate(terms or scenario.density):
        try:
            built.append(Weighted(build_term(term, scenario), term))
        except InputError as error:
            problems.append(Problem(f"density[{number}]", str(error)))
    if problems:
        raise ScenarioError(str(scenario.source), problems)
    return Sum(built)


def build_term(term: DensityTerm, scenario: Scenario) -> Density:
    """Without its weight and its `repeat`."""
    match term:
        case GaussianTerm():
            return Gaussian(term)
        case UniformTerm():
            return Uniform()
        case EventsTerm():
            return load_events(term, scenario)
        case RasterTerm():
            return load_raster(term, scenario)
        case GridTerm():
            return Raster(term, (), scenario.arena)
        case PythonTerm():
            return Function(term, scenario)


def coverage_cost(
    density: Density, positions: Array, times: Array, walls: tuple[Array, Array]
) -> Array:
    """The locational cost H at each time (paper, eq. 3). `positions` is (times, agents, axes)."""
    cost = np.zeros(len(times))
    for first in range(0, len(times), 128):  # In batches, to bound the memory of a long run.
        batch = slice(first, first + 128)
        for index in range(positions.shape[1]):
            cells = voronoi_cells(positions[batch], index, walls)
            cost[batch] += density.moments(cells, times[batch]).cost
    return cost

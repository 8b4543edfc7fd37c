"""Densities: how much each place matters at each time."""

from collections.abc import Sequence

import numpy as np

from coordinator.densities.analytic import Gaussian, Uniform
from coordinator.densities.base import Density
from coordinator.moments import Moments, combine
from coordinator.voronoi import Cells, voronoi_cells
from protocol.arrays import Array
from protocol.scenario import Scenario
from protocol.scenario.densities import DensityTerm, GaussianTerm

__all__ = ["Density", "build_density", "coverage_cost"]


class Sum(Density):
    def __init__(self, terms: Sequence[Density]) -> None:
        self._terms = terms

    def values(self, points: Array, time: float) -> Array:
        return np.asarray(sum(term.values(points, time) for term in self._terms))

    def moments(self, cells: Cells, times: Array) -> Moments:
        return combine([term.moments(cells, times) for term in self._terms])


def build_density(scenario: Scenario, terms: Sequence[DensityTerm] = ()) -> Density:
    """The scenario's density, or that of other terms in the same arena."""
    return Sum([_build_term(term) for term in terms or scenario.density])


def _build_term(term: DensityTerm) -> Density:
    return Gaussian(term) if isinstance(term, GaussianTerm) else Uniform(term)


def coverage_cost(
    density: Density, positions: Array, times: Array, walls: tuple[Array, Array]
) -> Array:
    """The locational cost H at each time (paper, eq. 3). `positions` is (times, agents, axes)."""
    cost = np.zeros(len(times))
    for first in range(0, len(times), 512):  # In batches, to bound the memory of a long run.
        batch = slice(first, first + 512)
        for index in range(positions.shape[1]):
            cells = voronoi_cells(positions[batch], index, walls)
            cost[batch] += density.moments(cells, times[batch]).cost
    return cost

"""How well positions cover a density, in any arena and by any cost."""

import numpy as np

from covey.common.arrays import Array
from covey.coordinator.coverage.floor_placement import FloorSampler
from covey.coordinator.demand import Density, coverage_cost
from covey.scenario import Scenario

_SAMPLES_MIN, _SAMPLES_PER_AGENT = 2500, 30


class LocationalCost:
    """By the scenario's distance and `[cost]`. Without exact moments it is a sum over samples."""

    def __init__(self, density: Density, scenario: Scenario, agents: int) -> None:
        self._density, self._walls = density, scenario.arena.walls()
        count = max(_SAMPLES_MIN, _SAMPLES_PER_AGENT * agents)
        is_exact = scenario.has_exact_moments
        self._sampler = None if is_exact else FloorSampler(density, scenario, count)

    def __call__(self, positions: Array, times: Array) -> Array:
        """At each time. `positions` is (times, agents, axes)."""
        if self._sampler is None:
            return coverage_cost(self._density, positions, times, self._walls)
        costs = np.full(len(times), np.nan)
        for index in np.flatnonzero(np.isfinite(positions).all(axis=(1, 2))):
            samples = self._sampler.at(times.item(index))
            costs[index] = samples.unit * samples.costs(positions[index]).sum()
        return costs


def arena_cost(density: Density, positions: Array, times: Array, scenario: Scenario) -> Array:
    return LocationalCost(density, scenario, positions.shape[1])(positions, times)

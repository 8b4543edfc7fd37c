"""How well positions cover a density, in any arena."""

import numpy as np

from covey.common.arrays import Array
from covey.coordinator.coverage.floor_placement import FloorSampler
from covey.coordinator.demand import Density, coverage_cost
from covey.scenario.arena import Arena

_SAMPLES_MIN, _SAMPLES_PER_AGENT = 2500, 30


def arena_cost(density: Density, positions: Array, times: Array, arena: Arena) -> Array:
    """The locational cost at each time, by the arena's distance.

    `positions` is (times, agents, axes). Where cells are not convex it is a sum over samples.
    """
    if arena.has_convex_cells:
        return coverage_cost(density, positions, times, arena.walls())
    count = max(_SAMPLES_MIN, _SAMPLES_PER_AGENT * positions.shape[1])
    sampler, costs = FloorSampler(density, arena, count), np.full(len(times), np.nan)
    for index in np.flatnonzero(np.isfinite(positions).all(axis=(1, 2))):
        samples = sampler.at(times.item(index))
        costs[index] = samples.unit * samples.costs(positions[index]).sum()
    return costs

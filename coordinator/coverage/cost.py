"""How well positions cover a density, in any arena."""

import numpy as np

from covey.common.arrays import Array
from covey.coordinator.coverage.floor_placement import FloorSampler
from covey.coordinator.demand import Density, coverage_cost
from covey.coordinator.geometry.ways import ways_on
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


class Division:
    """How far some fixed points are from any sites, for pictures of the cells."""

    def __init__(self, arena: Arena, points: Array) -> None:
        self._points, self._counts = points, arena.demand_area.holds(points)
        self._ways = ways_on(arena.floor) if arena.is_walked else None
        self._nodes = self._ways.roadmap.nodes_at(points[self._counts]) if self._ways else None

    def lengths(self, sites: Array) -> Array:
        """(sites, points): infinite where demand does not count, or the site cannot get."""
        points = self._points[self._counts]
        lengths = np.full((len(sites), len(self._points)), np.inf)
        if self._ways and self._nodes is not None:
            lengths[:, self._counts] = self._ways.unfold(sites, points, self._nodes)[0]
        else:
            lengths[:, self._counts] = np.linalg.norm(points - sites[:, None], axis=2)
        return lengths

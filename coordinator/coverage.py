"""How well positions cover a density, in any arena."""

import numpy as np

from coordinator.densities import Density, coverage_cost
from coordinator.floor_placement import FloorSampler
from coordinator.geometry.ways import ways_on
from protocol.arrays import Array, Indices, dot
from protocol.scenario.arena import Arena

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
    """Whose each of some fixed points is, for pictures of the cells."""

    def __init__(self, arena: Arena, points: Array) -> None:
        self._points, self._counts = points, arena.demand_area.holds(points)
        self._ways = ways_on(arena.floor) if arena.is_walked else None
        self._nodes = self._ways and self._ways.roadmap.nodes_at(points[self._counts])

    def owners(self, sites: Array) -> Indices:
        """The nearest site's index, or -1 where demand does not count or nobody can get."""
        points, owners = self._points[self._counts], np.full(len(self._points), -1)
        if self._ways and self._nodes is not None:
            lengths = self._ways.unfold(sites, points, self._nodes)[0]
        else:
            lengths = dot(points - sites[:, None], points - sites[:, None])
        owners[self._counts] = np.where(lengths.min(axis=0) < np.inf, lengths.argmin(axis=0), -1)
        return owners

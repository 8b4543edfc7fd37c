"""The yardstick for coverage: agents that jump to the best spots at each instant."""

import itertools

import numpy as np
from scipy.cluster.vq import vq

from coordinator.densities import Density, coverage_cost
from coordinator.voronoi import voronoi_cells
from protocol.arrays import Array, dot
from protocol.scenario.arena import Arena

_SAMPLES_MIN = 400
_SAMPLES_PER_AGENT = 12
_REFINEMENTS = 4
_STEPS_MAX = 40
_OVERSHOOT = 1.6  # Any factor below 2 still descends, and Lloyd's own step of 1 crawls at the end.
_SMALL_FLEET = 16  # Larger ones have many optima of nearly one cost, so need less searching.


def ideal_cost(density: Density, arena: Arena, agents: int, times: Array) -> Array:
    """The least locational cost found for this many agents at each time, ignoring their dynamics.

    Several seeded Lloyd runs search on samples of the density, and the best is finished on exact
    moments. So each value is the cost of a real placement, and is never below the true optimum.
    """
    if not len(times):
        return np.zeros(0)
    random, walls = np.random.default_rng(0), arena.walls()
    small = agents <= _SMALL_FLEET
    count = max(_SAMPLES_MIN, _SAMPLES_PER_AGENT * agents) * (arena.dimension - 1)
    found: list[Array] = []
    for time in times.tolist():
        points, masses = _samples(density, arena, time, count)
        starts = [_scatter(points, masses, agents, random) for _ in range(4 if small else 1)]
        runs = [_lloyd(points, masses, start) for start in (*starts, *found[-1:])]
        found.append(min(runs, key=lambda run: run[0])[1])

    sites = np.array(found)
    for _ in range(8 if small else 1):
        cells = (voronoi_cells(sites, index, walls) for index in range(agents))
        sites = np.stack([density.moments(cell, times).centroid for cell in cells], axis=1)
    return coverage_cost(density, sites, times, walls)


def _samples(density: Density, arena: Arena, time: float, count: int) -> tuple[Array, Array]:
    """Centres and masses of boxes that fill the arena, and are finest where the demand is."""
    outline, dimension = arena.outline(), arena.dimension
    bounds = [*zip(outline.min(axis=0), outline.max(axis=0), strict=True), arena.height]
    low, high = np.array(bounds[:dimension]).T
    sides = np.ceil((high - low) / (np.prod(high - low) / count) ** (1 / dimension))
    box = (high - low) / sides
    points = low + box * (np.indices(sides.astype(int)).reshape(dimension, -1).T + 0.5)
    normals, offsets = arena.walls()

    def weigh(points: Array, scales: Array) -> tuple[Array, Array, Array]:
        inside = (points @ normals.T <= offsets).all(axis=1)
        points, scales = points[inside], scales[inside]
        values = density.values(points, time) if len(points) else np.zeros(0)
        return points, scales, values * scales**dimension

    # A sliver of an arena may hold none of the grid's points.
    middle = np.append(outline.mean(axis=0), (low + high)[2:] / 2)
    scales = np.append(np.ones(len(points)), 0.1)
    points, scales, masses = weigh(np.vstack([points, middle]), scales)
    children = box / 4 * np.array(list(itertools.product((-1, 1), repeat=dimension)))
    for _ in range(_REFINEMENTS):
        order = np.argsort(-masses * scales**2, kind="stable")
        coarse, kept = np.split(order, [min(count // (2 * len(children)), len(order) // 2)])
        finer = (points[coarse, None] + scales[coarse, None, None] * children).reshape(
            -1, dimension
        )
        parts = weigh(finer, np.repeat(scales[coarse] / 2, len(children)))
        points, scales, masses = (
            np.concatenate([old[kept], new])
            for old, new in zip((points, scales, masses), parts, strict=True)
        )
    if not masses.max() > 0:
        return points, scales**dimension
    masses = masses / masses.max()
    return points[masses > 1e-5], masses[masses > 1e-5]


def _scatter(points: Array, masses: Array, agents: int, random: np.random.Generator) -> Array:
    """k-means++: each site is drawn where the sites so far leave the most cost."""
    chosen, nearest, odds = [], np.full(len(points), np.inf), masses
    for draw in random.random(agents):
        total = np.cumsum(odds)
        chosen.append(int(np.searchsorted(total, draw * total[-1])))
        away = points - points[chosen[-1]]
        nearest = np.minimum(nearest, dot(away, away))
        odds = masses * nearest
    return points[chosen]


def _lloyd(points: Array, masses: Array, sites: Array) -> tuple[float, Array]:
    """The cost on the samples, and the sites, once they have settled."""
    firsts, cost = (points * masses[:, None]).T.copy(), np.inf
    for step in range(_STEPS_MAX):
        owners, distances = vq(points, sites, check_finite=False)
        before, cost = cost, float(masses @ distances**2)
        mass = np.bincount(owners, masses, len(sites))[:, None]
        first = np.array([np.bincount(owners, axis, len(sites)) for axis in firsts]).T
        centroids = np.divide(first, mass, out=sites.copy(), where=mass > 0)
        if before - cost <= 2e-4 * cost:
            break
        sites = np.where(mass > 0, sites + (_OVERSHOOT if step else 1) * (centroids - sites), sites)
    # A site without a sample may have been left outside the arena, where it has no cell.
    centroids[mass[:, 0] == 0] = points[masses.argmax()]
    return cost, centroids

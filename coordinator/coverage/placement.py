"""Good places for points without dynamics, found on samples of a density."""

import itertools
from dataclasses import dataclass, field, replace
from typing import NamedTuple, Self

import numpy as np
from scipy.cluster.vq import vq

from covey.common.arrays import Array, dot
from covey.coordinator.coverage.loss import SQUARED, Loss
from covey.coordinator.demand import Density
from covey.coordinator.demand.gridded import bounds
from covey.scenario.arena import Arena
from covey.scenario.floor import Floor

FEW = 24
"""More sites than these get a trial each."""
ROUGH = 1e-3
"""A tolerance at which placements can be ranked."""
_TRIALS = 6
_REFINEMENTS = 4
_STEPS_MAX = 40
_OVERSHOOT = 1.6  # Any factor below 2 still descends, and Lloyd's own step of 1 crawls at the end.
_NEGLIGIBLE = 1e-5
_NO_WAY = 1e100


class Region(NamedTuple):
    """The part of the arena that lies in a box."""

    walls: tuple[Array, Array]
    low: Array
    high: Array
    inside: Array
    """One point of it, since a sliver may hold no other sample."""
    area: Floor | None = None
    """Where demand counts, if the walls do not say so."""


class Placement(NamedTuple):
    cost: float
    sites: Array


@dataclass(frozen=True)
class Samples:
    points: Array
    masses: Array
    served: Array
    """Each point's squared distance from the nearest site that is not ours to move."""
    unit: float
    """The volume in which the masses are counted."""
    loss: Loss = field(default=SQUARED, kw_only=True)

    def squared(self, sites: Array) -> Array:
        """(sites, points): the squared distances."""
        away = self.points - sites[:, None]
        return dot(away, away)

    def beside(self, fixed: Array) -> Self:
        if not len(fixed):
            return self
        return replace(self, served=vq(self.points, fixed, check_finite=False)[1] ** 2)

    def costs(self, sites: Array) -> Array:
        """Of each point."""
        distances = vq(self.points, sites, check_finite=False)[1]
        return np.asarray(self.masses * self.loss(np.minimum(distances**2, self.served)))

    def losses(self, sites: Array) -> Array:
        """By how much the cost would rise without each site."""
        squared = np.column_stack([self.squared(sites).T, self.served]).clip(max=_NO_WAY)
        least, second = self.loss(np.partition(squared, 1, axis=1)[:, :2].T)
        rises = self.masses * (second - least)
        return np.asarray(np.bincount(squared.argmin(axis=1), rises, len(sites) + 1)[:-1], float)

    def draw(self, odds: Array, random: np.random.Generator) -> Array:
        total = np.cumsum(odds)
        return np.asarray(self.points[np.searchsorted(total, random.random() * total[-1])])

    def scatter(self, count: int, random: np.random.Generator) -> Array:
        """k-means++: each site is drawn where the sites so far leave the most cost."""
        sites, nearest = [], self.served
        for _ in range(count):
            odds = self.masses * np.where(nearest < np.inf, self.loss(nearest), 1.0)
            sites.append(self.draw(odds, random))
            nearest = np.minimum(nearest, self.squared(sites[-1][None])[0])
        return np.array(sites)

    def settle(self, sites: Array, tolerance: float = 2e-4) -> Placement:
        """Lloyd's algorithm, for the squared distance. `FloorSamples` has it for any cost."""
        points, cost, count = self.points, np.inf, len(sites)
        firsts = (points * self.masses[:, None]).T.copy()
        for step in range(_STEPS_MAX):
            owners, distances = vq(points, sites, check_finite=False)
            squared = distances**2
            owners[squared > self.served] = count
            before, cost = cost, float(self.masses @ np.minimum(squared, self.served))
            mass = np.bincount(owners, self.masses, count)[:count, None]
            first = np.array([np.bincount(owners, axis, count)[:count] for axis in firsts]).T
            centroids = np.divide(first, mass, out=sites.copy(), where=mass > 0)
            if before - cost <= tolerance * cost:
                break
            sites = sites + (_OVERSHOOT if step else 1) * (centroids - sites)
        # A site without a sample may have been left outside the arena, where it has no cell.
        for site in np.flatnonzero(mass[:, 0] == 0):
            centroids[site] = points[dot(points - sites[site], points - sites[site]).argmin()]
        return Placement(cost, centroids)


def improved(samples: Samples, start: Placement, random: np.random.Generator) -> Placement:
    """Tries a fresh scatter, and then single sites in places where the cost is great."""
    count = len(start.sites)
    best = min(start, samples.settle(samples.scatter(count, random), ROUGH), key=_cost)
    for trial in range(_TRIALS if count <= FEW else count):
        # The least missed first, and then others, since their neighbours may close the gap.
        rank = random.integers(count) if trial % 2 else min(trial // 2, count - 1)
        sites = best.sites.copy()
        spare = np.argsort(samples.losses(sites), kind="stable")[rank]
        costs = samples.costs(sites)
        sites[spare] = samples.draw((costs / samples.masses.clip(1e-300)) * costs, random)
        best = min(best, samples.settle(sites, ROUGH), key=_cost)
    return samples.settle(best.sites)


def _cost(placement: Placement) -> float:
    return placement.cost


def sample(density: Density, region: Region, time: float, count: int) -> Samples:
    """Centres and masses of boxes that fill the region, and are finest where the demand is.

    The masses are in units of the largest box. Without any demand, they are all zero.
    """
    (normals, offsets), low, high, inside, area = region
    dimension = len(low)
    sides = np.ceil((high - low) / (np.prod(high - low) / count) ** (1 / dimension) - 1e-9)
    box = (high - low) / sides
    points = low + box * (np.indices(sides.astype(int)).reshape(dimension, -1).T + 0.5)

    def weigh(points: Array, scales: Array) -> tuple[Array, Array, Array]:
        within = (points @ normals.T <= offsets).all(axis=1)
        within &= area.holds(points) if area else True
        points, scales = points[within], scales[within]
        values = density.values(points, time) if len(points) else np.zeros(0)
        return points, scales, values * scales**dimension

    scales = np.append(np.ones(len(points)), 0.1)
    points, scales, masses = weigh(np.vstack([points, inside]), scales)
    children = box / 4 * np.array(list(itertools.product((-1, 1), repeat=dimension)))
    for _ in range(_REFINEMENTS):
        order = np.argsort(-masses * scales**2, kind="stable")
        coarse, kept = np.split(order, [min(count // (2 * len(children)), len(order) // 2)])
        finer = points[coarse, None] + scales[coarse, None, None] * children
        parts = weigh(finer.reshape(-1, dimension), np.repeat(scales[coarse] / 2, len(children)))
        points, scales, masses = (
            np.concatenate([old[kept], new])
            for old, new in zip((points, scales, masses), parts, strict=True)
        )
    matters = masses >= _NEGLIGIBLE * masses.max()
    served = np.full(matters.sum(), np.inf)
    return Samples(points[matters], masses[matters], served, float(np.prod(box)))


def whole_arena(arena: Arena) -> Region:
    low, high = bounds(arena)
    area = None if arena.has_convex_cells else arena.demand_area
    inside = area.shape.point_on_surface().coords[0] if area else arena.outline().mean(axis=0)
    return Region(arena.walls(), low, high, np.append(inside, (low + high)[2:] / 2), area)

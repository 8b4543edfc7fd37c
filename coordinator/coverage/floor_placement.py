"""Lloyd's algorithm on samples, where the arena is not convex or has obstacles.

With shortest distances each point of a cell is *unfolded*: put as far from the site as its way is
long, in the direction in which that way sets out. Lloyd's step leads to the centroid of those.
"""

import functools
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple, Self

import numpy as np

from covey.common.arrays import Array, Indices, dot
from covey.coordinator.coverage.placement import Placement, Region, Samples, sample, whole_arena
from covey.coordinator.demand import Density
from covey.coordinator.demand.analytic import Uniform
from covey.coordinator.geometry.ways import Ways, ways_on
from covey.scenario.arena import Arena
from covey.scenario.floor import Floor

_STEPS_MAX = 25
_FILLED_MIN, _REMEMBERED = 0.1, 64
_SHARES = 0.4 ** np.arange(8)  # Beside a corner, the whole step goes too far.
_TRIALS = 3
_LEAP_GAIN = 2.0  # All may leap in one round, so lesser gains would make goals flit about.


class Step(NamedTuple):
    """Of one site."""

    place: Array
    mass: float
    spread: float
    """The mean squared distance of its cell from that place."""


@dataclass(frozen=True)
class FloorSamples(Samples):
    ways: Ways | None
    """None for straight distances."""
    nodes: Indices
    grounds: Sequence[Floor] = ()
    """Where each site may go. Without them, anywhere."""

    def beside(self, fixed: Array) -> Self:
        return replace(self, served=self.squared(fixed).min(axis=0)) if len(fixed) else self

    def squared(self, sites: Array) -> Array:
        return self._unfold(sites)[0] ** 2

    def costs(self, sites: Array) -> Array:
        return self._weighed(self.squared(sites).min(axis=0))

    def settle(self, sites: Array, tolerance: float = 2e-4) -> Placement:
        trial, share, best, steps = self._grounded(sites), 1.0, Placement(np.inf, sites), 0 * sites
        for _ in range(_STEPS_MAX):
            lengths, legs = self._unfold(trial)
            cost = float(self._weighed(lengths.min(axis=0) ** 2).sum())
            if cost < best.cost:
                has_settled = best.cost - cost <= tolerance * cost
                best, steps = Placement(cost, trial), self._steps(lengths, legs)[0]
            else:
                has_settled = (share := share / 2) < _SHARES[_TRIALS - 1]
            if has_settled:
                break
            trial = self._grounded(best.sites + share * self._unblocked(best.sites, steps))
        return best

    def step(self, sites: Array, slot: int, ground: Floor | None) -> Step:
        """Lloyd's step for one site, or the part of it that gains most."""
        lengths, legs = self._unfold(sites)
        steps, masses = self._steps(lengths, legs)
        step = self._unblocked(sites[slot, None], steps[slot, None])
        trials = sites[slot] + np.append(_SHARES[:_TRIALS], 0.0)[:, None] * step
        if ground:  # A route can get there, so a goal may also leap to where the cost is greatest.
            is_own = (lengths.argmin(axis=0) == slot) & (lengths[slot] < np.inf)
            worst = (self.masses * np.where(is_own, lengths[slot], 0.0) ** 2).argmax()
            trials = ground.nearest(np.vstack([self.points[worst], trials]))
        others = np.delete(lengths, slot, axis=0).min(axis=0, initial=np.inf) ** 2
        squared = self.squared(trials)
        costs = self._weighed(np.minimum(squared, others)).sum(axis=1)
        costs[0] *= _LEAP_GAIN if ground else 1.0
        best = len(costs) - 1 - int(costs[::-1].argmin())
        own = squared[best] < others
        mass = float(self.masses[own].sum())
        spread = float(self.masses[own] @ squared[best, own]) / mass if mass > 0 else 0.0
        return Step(trials[best], masses.item(slot), spread)

    def _unfold(self, sites: Array) -> tuple[Array, Array]:
        if self.ways:
            return self.ways.unfold(sites, self.points, self.nodes)
        legs = self.points - sites[:, None]
        return np.sqrt(dot(legs, legs)), legs

    def _weighed(self, squared: Array) -> Array:
        """A place that nobody can reach counts for nobody."""
        squared = np.minimum(squared, self.served)
        return np.asarray(self.masses * np.where(squared < np.inf, squared, 0.0))

    def _steps(self, lengths: Array, legs: Array) -> tuple[Array, Array]:
        """From each site to its centroid, and the mass of each cell."""
        owners, every = lengths.argmin(axis=0), np.arange(lengths.shape[1])
        length, leg = lengths[owners, every], legs[owners, every]
        is_ours = length**2 < self.served
        pulls = self.masses * np.where(is_ours, length, 0.0) / (np.sqrt(dot(leg, leg)) + 1e-300)
        pulls[dot(leg, leg) == 0] = 0.0
        masses = np.bincount(owners, self.masses * is_ours, len(lengths))
        firsts = np.array([np.bincount(owners, pulls * axis, len(lengths)) for axis in leg.T])
        return (firsts / np.maximum(masses, 1e-300)).T, np.asarray(masses, float)

    def _grounded(self, sites: Array) -> Array:
        sites = sites.copy()
        for ground in dict.fromkeys(self.grounds):
            theirs = np.array([each is ground for each in self.grounds])
            sites[theirs] = ground.nearest(sites[theirs])
        return sites

    def _unblocked(self, sites: Array, steps: Array) -> Array:
        """The steps, shortened until none leads through a wall."""
        if self.ways is None:
            return steps
        ends = sites[:, None] + _SHARES[:, None] * steps[:, None]
        is_clear = self.ways.floor.holds_lines(sites[:, None], ends)
        return np.asarray(steps * (is_clear * _SHARES).max(axis=1, keepdims=True))


def sample_floor(
    density: Density, arena: Arena, region: Region, time: float, count: int
) -> FloorSamples:
    """About `count` boxes lie on the floor before any is refined."""
    filled = region.area.shape.area / region.area.shape.envelope.area if region.area else 1.0
    plain = sample(density, region, time, int(count / max(filled, _FILLED_MIN)))
    ways = ways_on(arena.floor) if arena.is_walked else None
    nodes = ways.roadmap.nodes_at(plain.points) if ways else np.zeros(0, np.intp)
    return FloorSamples(plain.points, plain.masses, plain.served, plain.unit, ways, nodes)


class FloorSampler:
    """Samples one density at many times, and shares the samples while it stands still."""

    def __init__(self, density: Density, arena: Arena, count: int) -> None:
        self.density, self._arena, self._count = density, arena, count
        self._region = whole_arena(arena)
        self._probes = sample(Uniform(), self._region, 0.0, count).points
        self._latest: tuple[Array, FloorSamples] | None = None
        self.at = functools.lru_cache(_REMEMBERED)(self._sample)

    def _sample(self, time: float) -> FloorSamples:
        values = self.density.values(self._probes, time)
        if self._latest is None or not np.array_equal(values, self._latest[0]):
            samples = sample_floor(self.density, self._arena, self._region, time, self._count)
            self._latest = values, samples
        return self._latest[1]

"""Lloyd's algorithm on samples, for an arena that is not plain, or a cost that is not squared.

With shortest distances each point of a cell is *unfolded*: put as far from the site as its way is
long, in the direction in which that way sets out. Lloyd's step leads to the centroid of those,
each weighted by the slope of the cost at its distance.
"""

import functools
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple, Self

import numpy as np

from covey.common.arrays import Array, Indices, dot
from covey.coordinator.coverage.loss import SQUARED, Loss, build_loss
from covey.coordinator.coverage.placement import Placement, Region, Samples, sample, whole_arena
from covey.coordinator.demand import Density
from covey.coordinator.demand.analytic import Uniform
from covey.coordinator.geometry.ways import Ways, ways_on
from covey.scenario import Scenario
from covey.scenario.arena import Arena
from covey.scenario.floor import Floor

_STEPS_MAX = 25
_FILLED_MIN, _REMEMBERED = 0.1, 64
_SHARES = 0.4 ** np.arange(8)  # Beside a corner, the whole step goes too far.
_TRIALS = 3
_OVERSHOOT = 1.6  # The tangent to a concave cost makes Lloyd's step too short.
# Of the largest box. No sample pulls as if it were nearer, lest a site stick to it.
_GRAIN = 1 / 16
_IDLE = 0.25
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
        return self.unfold(sites)[0] ** 2

    def costs(self, sites: Array) -> Array:
        return self._weighed(self.squared(sites).min(axis=0))

    def settle(self, sites: Array, tolerance: float = 2e-4) -> Placement:
        trial, best, steps = self._grounded(sites), Placement(np.inf, sites), 0 * sites
        share = 1.0
        for _ in range(_STEPS_MAX):
            lengths, legs = self.unfold(trial)
            cost = float(self._weighed(lengths.min(axis=0) ** 2).sum())
            if cost < best.cost:
                has_settled = best.cost - cost <= tolerance * cost
                best, steps = Placement(cost, trial), self.steps(lengths, legs)[0]
            else:
                has_settled = (share := share / 2) < _SHARES[_TRIALS - 1]
            if has_settled:
                break
            trial = self._grounded(
                best.sites + share * self._unblocked(best.sites, self._stride * steps)
            )
        return best

    def step(self, sites: Array, slot: int, ground: Floor | None) -> Step:
        """Lloyd's step for one site, or the part of it that gains most."""
        lengths, legs = self.unfold(sites)
        steps, masses = self.steps(lengths, legs)
        step = self._unblocked(sites[slot, None], self._stride * steps[slot, None])
        trials = sites[slot] + np.append(_SHARES[:_TRIALS], 0.0)[:, None] * step
        if self.loss is not SQUARED:  # Demand beyond a range has no pull, but is worth a try.
            plain = replace(self, loss=SQUARED).steps(lengths, legs)[0][slot, None]
            trials = np.vstack([sites[slot] + self._unblocked(sites[slot, None], plain), trials])
        if ground:  # A route can get there, so a goal may also leap to where the cost is greatest.
            is_own = (lengths.argmin(axis=0) == slot) & (lengths[slot] < np.inf)
            worst = (is_own * self._weighed(lengths[slot] ** 2)).argmax()
            trials = ground.nearest(np.vstack([self.points[worst], trials]))
        others = np.delete(lengths, slot, axis=0).min(axis=0, initial=np.inf) ** 2
        squared = self.squared(trials)
        costs = self._weighed(np.minimum(squared, others)).sum(axis=1)
        if ground and not self._is_idle(costs, others):
            costs[0] *= _LEAP_GAIN
        best = len(costs) - 1 - int(costs[::-1].argmin())
        own = squared[best] < others
        pulls = self.pulls(squared[best])[own]
        spread = float(pulls @ squared[best, own] / pulls.sum()) if pulls.any() else 0.0
        return Step(trials[best], masses.item(slot), spread)

    @property
    def _stride(self) -> float:
        return 1.0 if self.loss is SQUARED else _OVERSHOOT

    def _is_idle(self, costs: Array, others: Array) -> bool:
        """Whether a site saves next to nothing, beside what it would at the first of these."""
        if self.loss is SQUARED:
            return False
        without = self.masses @ self.loss(np.minimum(others, self.served).clip(max=1e100))
        return bool(without - costs[1:].min() < _IDLE * (without - costs[0]))

    def pulls(self, squared: Array) -> Array:
        """The masses, weighted by the slope of the cost at these distances."""
        least = (_GRAIN * self.unit ** (1 / self.points.shape[1])) ** 2
        return np.asarray(self.masses * self.loss.slope(np.maximum(squared, least)))

    def unfold(self, sites: Array) -> tuple[Array, Array]:
        """By site and point: the length of the way, and the vector that is its first leg."""
        if self.ways:
            return self.ways.unfold(sites, self.points, self.nodes)
        legs = self.points - sites[:, None]
        return np.sqrt(dot(legs, legs)), legs

    def _weighed(self, squared: Array) -> Array:
        """A place that nobody can reach counts for nobody."""
        squared = np.minimum(squared, self.served)
        return np.asarray(self.masses * np.where(squared < np.inf, self.loss(squared), 0.0))

    def steps(self, lengths: Array, legs: Array) -> tuple[Array, Array]:
        """From each site to its centroid, and the mass of each cell."""
        owners, every = lengths.argmin(axis=0), np.arange(lengths.shape[1])
        length, leg = lengths[owners, every], legs[owners, every]
        is_ours = length**2 < self.served
        weights = self.pulls(length**2) * is_ours
        pulls = weights * np.where(is_ours, length, 0.0) / (np.sqrt(dot(leg, leg)) + 1e-300)
        pulls[dot(leg, leg) == 0] = 0.0
        masses = np.bincount(owners, weights, len(lengths))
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
    density: Density, arena: Arena, loss: Loss, region: Region, time: float, count: int
) -> FloorSamples:
    """About `count` boxes lie on the floor before any is refined."""
    filled = region.area.shape.area / region.area.shape.envelope.area if region.area else 1.0
    plain = sample(density, region, time, int(count / max(filled, _FILLED_MIN)))
    ways = ways_on(arena.floor) if arena.is_walked else None
    nodes = ways.roadmap.nodes_at(plain.points) if ways else np.zeros(0, np.intp)
    return FloorSamples(
        plain.points, plain.masses, plain.served, plain.unit, ways, nodes, loss=loss
    )


class FloorSampler:
    """Samples one density at many times, and shares the samples while it stands still."""

    def __init__(self, density: Density, scenario: Scenario, count: int) -> None:
        self.density, self._arena, self._count = density, scenario.arena, count
        self._region, self._loss = whole_arena(scenario.arena), build_loss(scenario)
        self._probes = sample(Uniform(), self._region, 0.0, count).points
        self._latest: tuple[Array, FloorSamples] | None = None
        self.at = functools.lru_cache(_REMEMBERED)(self._sample)

    def _sample(self, time: float) -> FloorSamples:
        values = self.density.values(self._probes, time)
        if self._latest is None or not np.array_equal(values, self._latest[0]):
            samples = sample_floor(
                self.density, self._arena, self._loss, self._region, time, self._count
            )
            self._latest = values, samples
        return self._latest[1]

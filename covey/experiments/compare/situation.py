"""What a controller is told at each tick. The baselines and users' controllers get the same."""

from functools import cached_property

import numpy as np
import shapely
from numpy.typing import ArrayLike

from covey.common.arrays import Array, dot
from covey.coordinator.coverage.floor_placement import FloorSampler
from covey.coordinator.demand import Density
from covey.coordinator.geometry.ways import ways_on
from covey.experiments.compare.centroids import Centroids, ExactCells, SampledCells
from covey.models import build_vehicles
from covey.scenario import Scenario

_SAMPLES_MIN, _SAMPLES_PER_AGENT = 500, 40


class Stage:
    """What all ticks and all tunings of one scenario share."""

    def __init__(self, scenario: Scenario, density: Density) -> None:
        self.scenario, self.density, dt = scenario, density, scenario.tracker.dt
        self.top_speeds = np.array([each.model.speed_max for each in build_vehicles(scenario)])
        count = max(_SAMPLES_MIN, _SAMPLES_PER_AGENT * len(scenario.agents))
        self.sampler = FloorSampler(density, scenario, count)
        self.cells = (
            ExactCells(density, scenario.arena.walls(), dt)
            if scenario.has_exact_moments
            else SampledCells(self.sampler, dt)
        )


class Moment:
    """One tick of several fleets, each under its own tuning, which are worked out together."""

    def __init__(self, stage: Stage, time: float, positions: Array, velocities: Array) -> None:
        self.stage, self.time, self.positions, self.velocities = stage, time, positions, velocities

    @cached_property
    def centroids(self) -> Array:
        return self.stage.cells.centroids(self.positions, self.time)

    @cached_property
    def rates(self) -> Centroids:
        return self.stage.cells.with_rates(self.positions, self.time)


class Situation:
    """The whole fleet at one tick, exactly and without delay, in the scenario's order."""

    def __init__(self, moment: Moment, fleet: int) -> None:
        self._moment, self._fleet, self._stage = moment, fleet, moment.stage
        self.scenario: Scenario = moment.stage.scenario
        self.time: float = moment.time
        self.positions: Array = moment.positions[fleet].copy()
        """(agents, 2)"""
        self.velocities: Array = moment.velocities[fleet].copy()
        """(agents, 2): the means over the last tick."""
        self.top_speeds: Array = moment.stage.top_speeds.copy()
        """(agents,)"""

    @property
    def floor(self) -> shapely.Geometry:
        """The arena without its obstacles."""
        return self.scenario.arena.floor.shape

    @property
    def centroids(self) -> Array:
        """(agents, 2): where Lloyd's step leads, by the scenario's distance and cost.

        Behind an obstacle, demand pulls along the first leg of the shortest way to it.
        """
        return np.array(self._moment.centroids[self._fleet])

    @property
    def centroid_drift(self) -> Array:
        """(agents, 2): ∂c/∂t, with the agents held still."""
        return np.array(self._moment.rates.drift[self._fleet])

    @property
    def centroid_jacobian(self) -> Array:
        """(2·agents, 2·agents): ∂c/∂p."""
        return np.array(self._moment.rates.jacobian[self._fleet])

    def density(self, points: ArrayLike, time: float | None = None) -> Array:
        """(points,): the demand now, or at any other time."""
        return self._stage.density.values(_points(points), self.time if time is None else time)

    def samples(self) -> tuple[Array, Array]:
        """Points that fill the floor, finest where the demand is, and the demand around each."""
        samples = self._stage.sampler.at(self.time)
        return samples.points.copy(), samples.masses * samples.unit

    def distances(self, points: ArrayLike) -> Array:
        """(agents, points): by the scenario's distance. Infinite where there is no way."""
        return self._ways(_points(points), self.scenario.arena.is_walked)[0]

    def towards(self, goals: ArrayLike) -> Array:
        """(agents, 2): along the shortest way from each agent to its goal, and as long as that."""
        own = np.arange(len(self.positions))
        places = np.broadcast_to(_points(goals), self.positions.shape)
        lengths, legs = (
            each[own, own] for each in self._ways(places, not self.scenario.arena.is_plain)
        )
        lengths = np.where(np.isfinite(lengths), lengths, 0.0)
        return np.asarray(legs * (lengths / np.maximum(np.sqrt(dot(legs, legs)), 1e-300))[:, None])

    def _ways(self, points: Array, is_walked: bool) -> tuple[Array, Array]:
        sites = self._moment.positions[self._fleet]
        if is_walked:
            ways = ways_on(self.scenario.arena.floor)
            return ways.unfold(sites, points, ways.roadmap.nodes_at(points))
        legs = points - sites[:, None]
        return np.sqrt(dot(legs, legs)), legs


def _points(points: ArrayLike) -> Array:
    return np.array(points, float).reshape(-1, 2)

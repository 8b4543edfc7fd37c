"""A seeded search for the best tuning: a Latin hypercube, then draws around the best."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.stats import qmc

from covey.common.arrays import Array
from covey.coordinator.coverage.cost import LocationalCost
from covey.coordinator.demand import build_density
from covey.experiments.compare.baseline import Tuning, drive
from covey.experiments.compare.controllers import Controller, Ranges
from covey.experiments.compare.point_following import Following
from covey.experiments.compare.scores import Score, late_mean, score
from covey.experiments.compare.states import positions_in
from covey.models import build_vehicles
from covey.scenario import Scenario

_SPREADS = (0.2, 0.1, 0.05)  # Of each range, in the generations after the first.
GENERATIONS = 1 + len(_SPREADS)
_PARENTS = 4
_WHOLE_RUN_WEIGHT = 0.1  # Of two tunings that end alike, the quicker one wins.


class TuningTrial(NamedTuple):
    tuning: Tuning
    score: Score
    states: Array | None
    """Kept only for the best of a batch."""

    def rank(self) -> tuple[int, float]:
        """Lower is better. No cost makes up for a collision."""
        costs = self.score.costs
        loss = late_mean(costs) * float(costs.mean()) ** _WHOLE_RUN_WEIGHT
        return self.score.collisions, loss


def try_tunings(
    scenario: Scenario, controller: Controller, tunings: Sequence[Tuning]
) -> list[TuningTrial]:
    density, vehicles = build_density(scenario), build_vehicles(scenario)
    cost = LocationalCost(density, scenario, len(vehicles))
    runs = zip(tunings, drive(scenario, density, controller, tunings), strict=True)
    trials = [
        TuningTrial(tuning, score(scenario, cost, positions_in(run, vehicles)), run)
        for tuning, run in runs
    ]
    best, *others = sorted(trials, key=TuningTrial.rank)
    return [best, *(trial._replace(states=None) for trial in others)]


def ranges(scenario: Scenario, controller: Controller) -> Ranges:
    """The least and the greatest values tried. They follow the vehicles' size and speed."""
    fleet = build_vehicles(scenario)
    radius = max(vehicle.radius for vehicle in fleet)
    speed = max(vehicle.model.speed_max for vehicle in fleet)
    barrier = speed / (2 * radius) ** 5
    low = Following(0.02 * radius, 1e-5 * barrier, 0.02 * radius, 0.02 * speed)
    high = Following(5.0 * radius, 10.0 * barrier, 5.0 * radius, 3 * speed)
    if (
        not scenario.arena.is_plain
    ):  # A door needs a point that is near, and a barrier that is steep.
        low = low._replace(look_ahead=0.1 * radius, barrier=barrier)
        high = high._replace(look_ahead=1.5 * radius, barrier=1e3 * barrier, margin=radius)
    return controller.ranges | dict(
        zip(Following._fields, zip(low, high, strict=True), strict=True)
    )


class Search:
    def __init__(self, scenario: Scenario, controller: Controller, trials: int) -> None:
        self._random, self._ranges = (
            np.random.default_rng(scenario.seed),
            ranges(scenario, controller),
        )
        self._low, self._high = np.log([*self._ranges.values()]).T
        self._counts = list(map(len, np.array_split(np.arange(trials), GENERATIONS)))
        self.trials: list[TuningTrial] = []
        """The best comes first."""

    def propose(self, generation: int) -> list[Tuning]:
        count, size, random = self._counts[generation], len(self._low), self._random
        if not generation:
            shares = qmc.LatinHypercube(size, seed=random).random(count)
        else:
            best = np.log([[*trial.tuning.values()] for trial in self.trials[:_PARENTS]])
            parents = (best - self._low) / np.maximum(self._high - self._low, math.ulp(1))
            shares = parents[np.arange(count) % len(parents)]
            shares = shares + random.normal(0, _SPREADS[generation - 1], (count, size))
        values = np.exp(self._low + shares.clip(0, 1) * (self._high - self._low))
        rounded = ([float(f"{value:.3g}") for value in row] for row in values)
        return [dict(zip(self._ranges, row, strict=True)) for row in rounded]

    def learn(self, trials: list[TuningTrial]) -> None:
        best, *others = sorted([*self.trials, *trials], key=TuningTrial.rank)
        self.trials = [best, *(trial._replace(states=None) for trial in others)]

"""A seeded search for a law's best tuning: a Latin hypercube, then draws around the best so far."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.stats import qmc

from covey.common.arrays import Array
from covey.coordinator.demand import build_density
from covey.experiments.compare.baseline import Tuning, drive
from covey.experiments.compare.laws import Law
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


def try_tunings(scenario: Scenario, law: Law, tunings: Sequence[Tuning]) -> list[TuningTrial]:
    density, vehicles = build_density(scenario), build_vehicles(scenario)
    runs = zip(tunings, drive(scenario, density, law, tunings), strict=True)
    trials = [
        TuningTrial(tuning, score(scenario, density, positions_in(run, vehicles)), run)
        for tuning, run in runs
    ]
    best, *others = sorted(trials, key=TuningTrial.rank)
    return [best, *(trial._replace(states=None) for trial in others)]


def ranges(scenario: Scenario) -> tuple[Tuning, Tuning]:
    """The least and the greatest values tried. They follow the vehicles' size, speed and tick."""
    fleet, rate = build_vehicles(scenario), 1 / scenario.tracker.dt
    radius = max(vehicle.radius for vehicle in fleet)
    speed = max(vehicle.model.speed_max for vehicle in fleet)
    barrier = speed / (2 * radius) ** 5
    return (
        Tuning(0.01 * rate, 0.02 * radius, 1e-5 * barrier, 0.02 * radius, 0.02 * speed, 1e-3),
        Tuning(6.0 * rate, 5.0 * radius, 10.0 * barrier, 5.0 * radius, 3 * speed, 1.0),
    )


class Search:
    def __init__(self, scenario: Scenario, law: Law, trials: int) -> None:
        self._law, self._random = law, np.random.default_rng(scenario.seed)
        self._low, self._high = np.log(ranges(scenario))
        self._counts = list(map(len, np.array_split(np.arange(trials), GENERATIONS)))
        self.trials: list[TuningTrial] = []
        """The best comes first."""

    def propose(self, generation: int) -> list[Tuning]:
        count, size, random = self._counts[generation], len(self._low), self._random
        if not generation:
            shares = qmc.LatinHypercube(size, seed=random).random(count)
        else:
            best = np.array([trial.tuning for trial in self.trials[:_PARENTS]])
            parents = (np.log(best.clip(math.ulp(0))) - self._low) / (self._high - self._low)
            shares = parents[np.arange(count) % len(parents)]
            shares = shares + random.normal(0, _SPREADS[generation - 1], (count, size))
        values = np.exp(self._low + shares.clip(0, 1) * (self._high - self._low))
        values[:, -1] *= self._law == "tvd-c"
        return [Tuning(*(float(f"{value:.3g}") for value in row)) for row in values]

    def learn(self, trials: list[TuningTrial]) -> None:
        best, *others = sorted([*self.trials, *trials], key=TuningTrial.rank)
        self.trials = [best, *(trial._replace(states=None) for trial in others)]

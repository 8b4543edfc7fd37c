"""Judges every controller alike, from the positions of the vehicles' bodies."""

from typing import NamedTuple

import numpy as np

from covey.common.arrays import Array, Indices, Mask
from covey.coordinator.coverage.cost import LocationalCost
from covey.results.gaps import gaps
from covey.scenario import Scenario

CONVERGED = 1.1
_INSTANTS, _SAMPLED_INSTANTS = 240, 60


class Score(NamedTuple):
    costs: Array
    """The locational cost H at each of the `instants`."""
    least_gap: float
    """Between two bodies, between ticks too. Infinite for a lone agent."""
    collisions: int
    """How often a body came to touch another or a wall."""


def instants(scenario: Scenario) -> tuple[Indices, Array]:
    """The ticks at which the cost is taken, and their times."""
    count = _INSTANTS if scenario.has_exact_moments else _SAMPLED_INSTANTS
    ticks = np.unique(np.linspace(0, scenario.ticks, count).round())
    return ticks.astype(np.intp), ticks * scenario.tracker.dt


def score(scenario: Scenario, cost: LocationalCost, positions: Array) -> Score:
    """`positions` is (ticks, agents, 2)."""
    arena = scenario.arena
    steps = np.diff(positions, axis=0, append=positions[-1:])  # A corner may be grazed in a tick.
    depths = arena.depth(positions) if arena.is_plain else arena.floor.depth(positions, steps)
    least, collisions = np.inf, _onsets(depths < scenario.radii)
    for _, to_later in gaps(positions, scenario.radii):
        least, collisions = min(least, to_later.min()), collisions + _onsets(to_later < 0)
    ticks, times = instants(scenario)
    costs = cost(positions[ticks], times)
    return Score(costs, float(least), collisions)


def late_mean(costs: Array) -> float:
    """Over the last third of the run, as in a run's summary."""
    return float(costs[2 * len(costs) // 3 :].mean())


def time_to_converge(times: Array, costs: Array, ideal: Array) -> float:
    """When the cost over the ideal first comes near the controller's own final level."""
    level = CONVERGED * late_mean(costs) / late_mean(ideal)
    return float(times[((costs <= level * ideal) & (ideal > 0)).argmax()])


def _onsets(touching: Mask) -> int:
    return int(touching[0].sum() + (touching[1:] & ~touching[:-1]).sum())

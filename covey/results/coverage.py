"""How well a run covered, by itself and beside the ideal."""

from typing import NamedTuple

import numpy as np

from covey.common.arrays import Array, Indices, Mask
from covey.coordinator.coverage.cost import arena_cost
from covey.coordinator.demand import Density
from covey.results.ideal import ideal_cost
from covey.results.trace import Trace
from covey.scenario import Scenario

_COST_INSTANTS = 300
_SAMPLED_INSTANTS = 60  # Among walls a cost is a sum over samples, which takes far longer.
_IDEAL_CELLS_MAX, _IDEAL_INSTANTS_MIN, _IDEAL_INSTANTS_MAX = 100, 3, 24
_GOLDEN = (5**0.5 - 1) / 2


class Coverage(NamedTuple):
    cost: float | None = None
    over_ideal: float | None = None
    """None without any demand."""


def judged_ticks(ticks: range, scenario: Scenario, whole: bool = False) -> list[int]:
    """Some in the last third, by when a fleet should have settled, or in the `whole` run."""
    first = 0 if whole else 2 * len(ticks) // 3
    some = np.unique(np.linspace(first, len(ticks) - 1, _COST_INSTANTS).astype(int))
    if not scenario.has_exact_moments:
        some = some[spread(len(some), _SAMPLED_INSTANTS)]
    return [ticks[place] for place in some.tolist()] if ticks else []


def late_coverage(
    density: Density, scenario: Scenario, trace: Trace, alive: list[bool] | None = None
) -> Coverage:
    """Of the agents that are `alive` throughout, which by default are all."""
    ticks = judged_ticks(range(len(trace.times)), scenario)
    counted = None if alive is None else np.tile(alive, (len(ticks), 1))
    return coverage_at(density, scenario, trace.times[ticks], trace.positions[ticks], counted)


def coverage_at(
    density: Density, scenario: Scenario, times: Array, positions: Array, alive: Mask | None = None
) -> Coverage:
    """Each time counts the agents then `alive`, and a time without any does not count."""
    alive = np.ones(positions.shape[:2], bool) if alive is None else alive
    counts = alive.any(axis=1)
    times, positions, alive = times[counts], positions[counts], alive[counts]
    if not len(times):
        return Coverage()
    costs = cost_of(density, scenario, positions, alive, times)
    instants = _IDEAL_CELLS_MAX // positions.shape[1]
    few = spread(len(times), int(np.clip(instants, _IDEAL_INSTANTS_MIN, _IDEAL_INSTANTS_MAX)))
    # The search may miss what the fleet found.
    least = np.minimum(ideal_of(density, scenario, alive[few], times[few]), costs[few]).sum()
    return Coverage(float(costs.mean()), float(costs[few].sum() / least) if least > 0 else None)


def cost_of(
    density: Density, scenario: Scenario, positions: Array, counted: Mask, times: Array
) -> Array:
    """At each time, of the agents that are `counted` then. NaN if none is."""
    costs = np.full(len(times), np.nan)
    for members in np.unique(counted[counted.any(axis=1)], axis=0):
        when = (counted == members).all(axis=1)
        costs[when] = arena_cost(density, positions[when][:, members], times[when], scenario)
    return costs


def ideal_of(density: Density, scenario: Scenario, counted: Mask, times: Array) -> Array:
    """The same for as many agents in the best spots."""
    sizes, ideal = counted.sum(axis=1), np.full(len(times), np.nan)
    for size in np.unique(sizes[sizes > 0]).tolist():
        ideal[sizes == size] = ideal_cost(density, scenario, size, times[sizes == size])
    return ideal


def spread(count: int, most: int) -> Indices:
    """At most `most` of `count` places, with both ends.

    They are spaced unevenly, lest they all meet a periodic density at one phase.
    """
    if count <= most:
        return np.arange(count)
    steps = np.arange(most - 1)
    places = (steps + steps * _GOLDEN % 1 * 0.5) * (count - 1) / (most - 1)
    return np.unique(np.append(places, count - 1).astype(np.intp))

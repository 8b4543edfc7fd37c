"""How well a run covered, by itself and beside the ideal."""

from typing import NamedTuple

import numpy as np

from covey.common.arrays import Array, Indices
from covey.coordinator.coverage.cost import arena_cost
from covey.coordinator.demand import Density
from covey.results.ideal import ideal_cost
from covey.results.trace import Trace
from covey.scenario.arena import Arena

_COST_INSTANTS = 300
_SAMPLED_INSTANTS = 60  # Among walls a cost is a sum over samples, which takes far longer.
_IDEAL_CELLS_MAX, _IDEAL_INSTANTS_MIN, _IDEAL_INSTANTS_MAX = 100, 3, 24
_GOLDEN = (5**0.5 - 1) / 2


class Coverage(NamedTuple):
    cost: float | None = None
    over_ideal: float | None = None
    """None without any demand."""


def judged_ticks(ticks: range, arena: Arena, whole: bool = False) -> list[int]:
    """Some in the last third, by when a fleet should have settled, or in the `whole` run."""
    first = 0 if whole else 2 * len(ticks) // 3
    some = np.unique(np.linspace(first, len(ticks) - 1, _COST_INSTANTS).astype(int))
    if not arena.has_convex_cells:
        some = some[spread(len(some), _SAMPLED_INSTANTS)]
    return [ticks[place] for place in some.tolist()] if ticks else []


def late_coverage(
    density: Density, arena: Arena, trace: Trace, alive: list[bool], whole: bool = False
) -> Coverage:
    ticks = judged_ticks(range(len(trace.times)), arena, whole)
    return coverage_at(density, arena, trace.times[ticks], trace.positions[ticks], alive)


def coverage_at(
    density: Density, arena: Arena, times: Array, positions: Array, alive: list[bool]
) -> Coverage:
    """It is that of the agents that are alive at the end, or of all if none is."""
    if not len(times):
        return Coverage()
    positions = positions[:, alive] if any(alive) else positions
    agents = positions.shape[1]
    costs = arena_cost(density, positions, times, arena)

    instants = np.clip(_IDEAL_CELLS_MAX // agents, _IDEAL_INSTANTS_MIN, _IDEAL_INSTANTS_MAX)
    few = spread(len(times), int(instants))
    # The search may miss what the fleet found.
    least = np.minimum(ideal_cost(density, arena, agents, times[few]), costs[few]).sum()
    return Coverage(float(costs.mean()), float(costs[few].sum() / least) if least > 0 else None)


def spread(count: int, most: int) -> Indices:
    """At most `most` of `count` places, with both ends.

    They are spaced unevenly, lest they all meet a periodic density at one phase.
    """
    if count <= most:
        return np.arange(count)
    steps = np.arange(most - 1)
    places = (steps + steps * _GOLDEN % 1 * 0.5) * (count - 1) / (most - 1)
    return np.unique(np.append(places, count - 1).astype(np.intp))

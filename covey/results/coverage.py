"""How well a run covered, by itself and beside the ideal."""

from typing import NamedTuple

import numpy as np

from covey.common.arrays import Indices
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


def late_coverage(
    density: Density, arena: Arena, trace: Trace, alive: list[bool], whole: bool = False
) -> Coverage:
    """In the last third of the run, by when a fleet should have settled, or in the `whole` of it.

    It is that of the agents that are alive at the end, or of all if none is.
    """
    count = len(trace.times)
    if not count:
        return Coverage()
    first = 0 if whole else 2 * count // 3
    ticks = np.unique(np.linspace(first, count - 1, _COST_INSTANTS).astype(int))
    if not arena.has_convex_cells:
        ticks = ticks[spread(len(ticks), _SAMPLED_INSTANTS)]
    positions = trace.positions[ticks][:, alive] if any(alive) else trace.positions[ticks]
    times, agents = trace.times[ticks], positions.shape[1]
    costs = arena_cost(density, positions, times, arena)

    instants = np.clip(_IDEAL_CELLS_MAX // agents, _IDEAL_INSTANTS_MIN, _IDEAL_INSTANTS_MAX)
    few = spread(len(ticks), int(instants))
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

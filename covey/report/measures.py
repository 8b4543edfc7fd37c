"""The quantities that a report plots, worked out at as few ticks as a picture needs."""

import contextlib
from typing import NamedTuple

import numpy as np

from covey.common.arrays import Array, Mask
from covey.common.errors import InputError
from covey.coordinator.coverage.cost import arena_cost
from covey.coordinator.demand import Density
from covey.report.history import DRIVING, GONE
from covey.report.run import Run
from covey.results.coverage import spread
from covey.results.ideal import ideal_cost
from covey.scenario.arena import Arena

_COST_CELLS_MAX = 4000
_SAMPLED_CELLS_MAX = 500  # Among walls a cost is a sum over samples, which takes far longer.
_IDEAL_CELLS_MAX = 200


class Costs(NamedTuple):
    times: Array
    closed_loop: Array
    plan: Array
    ideal_times: Array
    ideal: Array


def costs(run: Run) -> Costs | None:
    """Of the agents that are running at each instant. None without a density or a trace."""
    density, count, agents = run.density, len(run.trace.times), len(run.vehicles)
    if density is None or not count:
        return None
    arena = run.scenario.arena
    cells_max = _COST_CELLS_MAX if arena.has_convex_cells else _SAMPLED_CELLS_MAX
    ticks = spread(count, max(30, cells_max // agents))
    times, positions = run.trace.times[ticks], run.trace.positions[ticks]
    counted = run.modes[ticks] != GONE
    if len(run.unlogged) == agents:
        counted[:] = True
    counted &= np.isfinite(positions).all(axis=2)
    few = spread(len(ticks), int(np.clip(_IDEAL_CELLS_MAX // agents, 4, 60)))
    sizes, ideal = counted[few].sum(axis=1), np.full(len(few), np.nan)
    with contextlib.suppress(InputError):  # A user's function that fails part of the way.
        closed_loop = _cost(density, arena, positions, counted, times)
        plan = _cost(density, arena, run.meant_positions[ticks], counted, times)
        for size in np.unique(sizes[sizes > 0]).tolist():
            ideal[sizes == size] = ideal_cost(density, arena, size, times[few][sizes == size])
        ideal = np.minimum(ideal, closed_loop[few])  # The search may miss what the fleet found.
        if len(run.unlogged) == agents:
            plan[:] = np.nan
        return Costs(times, closed_loop, plan, times[few], ideal)
    return None


def tracking_errors(run: Run) -> Array:
    """(ticks, agents): the distance from the plan, and NaN unless the agent is driving."""
    errors = np.linalg.norm(run.trace.positions - run.references, axis=2)
    return np.where(run.modes == DRIVING, errors, np.nan)


def _cost(density: Density, arena: Arena, positions: Array, counted: Mask, times: Array) -> Array:
    cost = np.full(len(times), np.nan)
    for members in np.unique(counted[counted.any(axis=1)], axis=0):
        when = (counted == members).all(axis=1)
        sites = positions[when][:, members]
        cost[when] = arena_cost(density, sites, times[when], arena)
    return cost

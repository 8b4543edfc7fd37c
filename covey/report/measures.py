"""The quantities that a report plots, worked out at as few ticks as a picture needs."""

import contextlib
from typing import NamedTuple

import numpy as np

from covey.common.arrays import Array
from covey.common.errors import InputError
from covey.report.history import DRIVING, GONE
from covey.report.run import Run
from covey.results.coverage import cost_of, ideal_of, spread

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
    scenario = run.scenario
    cells_max = _COST_CELLS_MAX if scenario.has_exact_moments else _SAMPLED_CELLS_MAX
    ticks = spread(count, max(30, cells_max // agents))
    times, positions = run.trace.times[ticks], run.trace.positions[ticks]
    counted = run.modes[ticks] != GONE
    if len(run.unlogged) == agents:
        counted[:] = True
    counted &= np.isfinite(positions).all(axis=2)
    few = spread(len(ticks), int(np.clip(_IDEAL_CELLS_MAX // agents, 4, 60)))
    with contextlib.suppress(InputError):  # A user's function that fails part of the way.
        closed_loop = cost_of(density, scenario, positions, counted, times)
        plan = cost_of(density, scenario, run.meant_positions[ticks], counted, times)
        ideal = ideal_of(density, scenario, counted[few], times[few])
        ideal = np.minimum(ideal, closed_loop[few])  # The search may miss what the fleet found.
        if len(run.unlogged) == agents:
            plan[:] = np.nan
        return Costs(times, closed_loop, plan, times[few], ideal)
    return None


def tracking_errors(run: Run) -> Array:
    """(ticks, agents): the distance from the plan, and NaN unless the agent is driving."""
    errors = np.linalg.norm(run.trace.positions - run.references, axis=2)
    return np.where(run.modes == DRIVING, errors, np.nan)

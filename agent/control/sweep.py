"""All the ground that an order can take a vehicle over, if its rows come up to a gap late.

A stop is played without feedback. So a vehicle that has got its rows late ends the stop with a
little speed, and *drifts* on beyond its footprint until friction holds it.
"""

import functools
import math
from typing import NamedTuple

import casadi as ca

from covey.agent.world.corners import corners
from covey.agent.world.predictor import Forecast
from covey.agent.world.reachable import SPEED_SLACK
from covey.common.arrays import Array, Symbolic
from covey.models import Vehicle
from covey.models.kernel import Kernel
from covey.models.vehicle import COASTING

# The samples of a row: its start, a gap later, midway from there, its end, and a gap later.
SAMPLES, START, MIDDLE, END = 5, 0, 2, 3


class Ground(NamedTuple):
    """The centre of the vehicle stays within the margin of the convex hull of these points."""

    points: Array
    margin_m: float


class SweptRow(NamedTuple):
    """One tick of driving, and the stop after it, for each variant of `corners.py`."""

    states: Array  # (variants, states), at the end of the row
    footprints: Array  # (samples, variants, 2, dimension): the position, and where it would stop
    points: Array  # All of those, and where each variant comes to rest after its drift.
    leftover_m_s: float
    """The greatest speed that can be left when the stop has been played."""
    excess: float
    """Positive if the row takes a state beyond its limit, and further than it was."""

    def forecast(self, inputs: Array) -> Forecast:
        """For the row after this one."""
        return Forecast(self.states, inputs, inputs)


class Sweep:
    def __init__(self, vehicle: Vehicle, gap_s: float, lag_s: float | None) -> None:
        """`lag_s` is that of the footprints. With None they are only positions."""
        self.kernel = _row_kernel(vehicle, gap_s, lag_s)
        self._states, self._axes = vehicle.states, len(vehicle.position)
        self._variants = 1 + len(corners(vehicle.inputs))

    def row(self, before: Forecast, inputs: Array) -> SweptRow:
        values, variants, axes = self.kernel.rows(*before, inputs)[0], self._variants, self._axes
        first, second = variants * self._states, variants * (self._states + SAMPLES * 2 * axes)
        return SweptRow(
            values[:first].reshape(variants, -1),
            values[first:second].reshape(SAMPLES, variants, 2, axes),
            values[first:-2].reshape(-1, axes),
            values.item(-2),
            values.item(-1),
        )


@functools.lru_cache(16)  # A simulated fleet has many agents of one kind.
def _row_kernel(vehicle: Vehicle, gap_s: float, lag_s: float | None) -> Kernel:
    patterns = corners(vehicle.inputs).tolist()
    starts = ca.SX.sym("x", vehicle.states, 1 + len(patterns))
    lowest, highest, inputs = (ca.SX.sym(name, vehicle.inputs) for name in ("low", "high", "u"))

    def switch(states: list[Symbolic], low: Symbolic, high: Symbolic, new: Symbolic) -> Symbolic:
        """A gap into a new row, which follows rows between `low` and `high`."""
        sides = ca.fmin(low, new), ca.fmax(high, new)
        extremes = (ca.vertcat(*(sides[s][i] for i, s in enumerate(signs))) for signs in patterns)
        played = zip(states, (new, *extremes), strict=True)
        return [vehicle.advance.function(state, u, gap_s) for state, u in played]

    def footprint(state: Symbolic) -> list[Symbolic]:
        position = state[vehicle.position]
        return [position, position + (0 if lag_s is None else vehicle.reach.function(state, lag_s))]

    samples = [ca.horzsplit(starts)]
    samples.append(switch(samples[-1], lowest, highest, inputs))
    for _ in range(2):
        half_s = (vehicle.dt - gap_s) / 2
        samples.append([vehicle.advance.function(x, inputs, half_s) for x in samples[-1]])
    stop_from = samples[END][0]
    samples.append(switch(samples[END], inputs, inputs, vehicle.brake.function(stop_from)))
    ends = [
        (footprint(state)[1] + drift, ca.norm_2(leftover))
        for state in samples[-1]
        for drift, leftover in _drifts(vehicle, gap_s, stop_from, samples[-1][0], state)
    ]
    values = [*samples[END], *(end for states in samples for x in states for end in footprint(x))]
    values += [*(end for end, _ in ends), ca.mmax(ca.vertcat(*(speed for _, speed in ends)))]
    skids = (_skid(vehicle, samples[sample][0], inputs) for sample in (MIDDLE, END))
    values.append(ca.mmax(ca.vertcat(_excess(vehicle, samples), *skids)))
    return Kernel.of("sweep", [starts, lowest, highest, inputs], ca.vertcat(*values))


def _excess(vehicle: Vehicle, samples: list[list[Symbolic]]) -> Symbolic:
    """In the first gap a corner may still be playing the row before, which was checked."""
    excesses = [ca.SX(-1)]
    for index, (low, high) in enumerate(vehicle.model.state_bounds):
        if finite := [abs(limit) for limit in (low, high) if math.isfinite(limit)]:
            slack = (SPEED_SLACK - 1) * max(finite)
            for variant, states in enumerate(zip(*samples, strict=True)):
                beyond = [ca.fmax(low - x[index], x[index] - high) - slack for x in states]
                given = 2 if variant else 1
                allowed = ca.mmax(ca.vertcat(0, *beyond[:given]))
                excesses += [later - allowed for later in beyond[given:]]
    return ca.mmax(ca.vertcat(*excesses))


def _skid(vehicle: Vehicle, state: Symbolic, inputs: Symbolic) -> Symbolic:
    """Above 0 if tyres or motors could not do as told, and the vehicle would leave its ground."""
    grip = vehicle.model.grip(state, inputs)
    return -1.0 if grip is None else ca.mmax(ca.fabs(grip)) - vehicle.model.grip_slack


def _drifts(
    vehicle: Vehicle, gap_s: float, stop_from: Symbolic, expected: Symbolic, state: Symbolic
) -> list[tuple[Symbolic, Symbolic]]:
    """The way beyond the footprint and the velocity left, if a stop ends on time or a gap late."""
    dt, deceleration = vehicle.dt, vehicle.model.deceleration
    velocity = vehicle.velocity.function(stop_from)
    stop_s = ca.norm_2(velocity) / deceleration
    if vehicle.rolls:
        error, unforeseen_s = (
            (state - expected)[3] * ca.vertcat(ca.cos(state[2]), ca.sin(state[2])),
            dt,
        )
    else:  # The stop does not turn with the vehicle, so it takes nothing off a sideways error.
        error = vehicle.velocity.function(state) - vehicle.velocity.function(expected)
        unforeseen_s = dt + stop_s / 2
    leftovers = error, error - gap_s * velocity / ca.fmax(stop_s, dt)
    return [
        (error * unforeseen_s + left * (dt + ca.norm_2(left) / (2 * COASTING * deceleration)), left)
        for left in leftovers
    ]

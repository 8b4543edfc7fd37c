"""Where each vehicle would stop, and what its state is, from the ground truth and the model."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from covey.common.arrays import Array, Mask, dot
from covey.models import Vehicle
from covey.models.double_integrator import DoubleIntegrator
from covey.results.trace import Trace

_ROUNDING_M = 2e-6  # Of a difference between two positions in trace.csv.


class Motion(NamedTuple):
    """Of one vehicle, with a row for each tick."""

    reaches: Array
    """From the position to where a straight stop begun now would end."""
    doubts_m: Array
    """How far that end may be from the true one."""
    states: Array
    """NaN where unknown. A derived speed is one that the vehicle at least had about then."""


def true_motion(vehicle: Vehicle, states: Sequence[Array]) -> Motion:
    """By playing the model's own braking to its end."""
    table = np.array(states).reshape(len(states), vehicle.states)
    ends = np.array([vehicle.braking(state)[-1, : vehicle.states] for state in table])
    reaches = (ends.reshape(table.shape) - table)[:, vehicle.position]
    return Motion(reaches, np.zeros(len(table)), table)


def derived_motion(vehicle: Vehicle, trace: Trace, index: int, pushed: Mask) -> Motion:
    """A trace holds no direction of travel, so that comes from the neighbouring positions.

    Where these cannot tell it, as during a push, the footprint is just the position.
    """
    model, dt = vehicle.model, vehicle.dt
    positions, speeds = trace.positions[:, index], trace.speeds[:, index]
    mean_velocity = np.zeros_like(positions)
    mean_velocity[1:-1] = (positions[2:] - positions[:-2]) / (2 * dt)
    mean_velocity[pushed] = 0.0
    states = np.full((len(speeds), vehicle.states), np.nan)
    doubts_m = np.zeros(len(speeds))
    turn_rad_max = model.accel_max / model.speed_max * dt
    if vehicle.rolls and turn_rad_max < 1:
        headings = trace.headings[:, index]
        ahead = np.stack([np.cos(headings), np.sin(headings)], axis=1)
        forwards = dot(mean_velocity, ahead)
        states[:, 3] = forwards.clip(-speeds, speeds)
        # A slower vehicle may have changed direction between the samples.
        is_sure = speeds > max(map(abs, model.input_bounds[1])) * dt
        directions = ahead * (np.sign(forwards) * is_sure)[:, None]
    else:
        if isinstance(model, DoubleIntegrator):
            states[:, positions.shape[1] :] = mean_velocity
        lengths = np.sqrt(dot(mean_velocity, mean_velocity))
        error = model.accel_max * dt / 2 + _ROUNDING_M / dt
        is_sure = (speeds > 2 * error) & (lengths > error)
        directions = mean_velocity * (is_sure / np.maximum(lengths, error))[:, None]
        angles = np.arcsin(is_sure * error / np.maximum(speeds, error))
        doubts_m = angles * speeds**2 / (2 * model.deceleration)
    return Motion(directions * (speeds**2 / (2 * model.deceleration))[:, None], doubts_m, states)

"""Units in which any vehicle looks like the paper's car, so that no solver prefers a size."""

import numpy as np

from covey.common.arrays import Array
from covey.models.vehicle import Vehicle

# The paper's car reaches these in metres and seconds.
SPEED_IN_UNITS, ACCEL_IN_UNITS = 2.0, 3.0


def units_by_limits(vehicle: Vehicle, length_m: float) -> Array:
    """For each state and input. One without a limit, such as the heading, keeps its own."""
    low = np.append(vehicle.state_low, vehicle.input_low)
    high = np.append(vehicle.state_high, vehicle.input_high)
    limits = np.nan_to_num(np.abs([low, high]), posinf=0.0).max(axis=0)
    units = limits / np.repeat([SPEED_IN_UNITS, ACCEL_IN_UNITS], [vehicle.states, vehicle.inputs])
    units[units == 0] = 1.0
    units[vehicle.position] = length_m
    return np.asarray(units)

"""The tracker's units, and its weights. By default those are the paper's, in these units."""

import numpy as np

from covey.common.arrays import Array
from covey.models import Vehicle
from covey.models.bicycle import Bicycle
from covey.models.double_integrator import DoubleIntegrator
from covey.models.unicycle import Unicycle
from covey.models.units import ACCEL_IN_UNITS, SPEED_IN_UNITS, units_by_limits

POSITION_WEIGHT, _STATE_WEIGHT, _INPUT_WEIGHT = 180.0, 1.0, 0.1
_PAPER_TICKS, _PAPER_HORIZON_S, _PAPER_STEER_RAD = 20, 0.66, 0.349


def tracker_units(vehicle: Vehicle, horizon: int) -> Array:
    """For each state and input. An error is mended within the horizon, and within the limits."""
    model = vehicle.model
    time_s = min(horizon, _PAPER_TICKS) * vehicle.dt / _PAPER_HORIZON_S
    length_m = time_s * max(
        model.speed_max / SPEED_IN_UNITS, model.deceleration * time_s / ACCEL_IN_UNITS
    )
    units = units_by_limits(vehicle, length_m)
    if isinstance(model, Bicycle):
        units[3:5] = length_m / time_s, units[4] * ACCEL_IN_UNITS / _PAPER_STEER_RAD
    elif isinstance(model, Unicycle):
        units[3:5] = length_m / time_s, 1 / time_s
    elif isinstance(model, DoubleIntegrator):
        units[len(vehicle.position) : vehicle.states] = length_m / time_s
    return units


def tracker_weights(vehicle: Vehicle, units: Array) -> Array:
    """For each state and input, in metres and seconds."""
    weights = np.repeat([_STATE_WEIGHT, _INPUT_WEIGHT], [vehicle.states, vehicle.inputs])
    weights[vehicle.position] = POSITION_WEIGHT
    weights /= units**2
    if len(vehicle.model.state_weights):
        weights[: vehicle.states] = vehicle.model.state_weights
    if len(vehicle.model.input_weights):
        weights[vehicle.states :] = vehicle.model.input_weights
    return weights


def coupling_units(vehicle: Vehicle, horizon: int) -> Array:
    """Those of the coupling constraint's norm, whose constants go with the weights (eq. 20)."""
    units = tracker_units(vehicle, horizon)
    return np.ones_like(units) if len(vehicle.model.state_weights) else units

"""How quickly a vehicle can change its motion, under any input within its bounds."""

import functools
from typing import NamedTuple

import casadi as ca
import numpy as np

from covey.common.arrays import Array
from covey.models.kernel import Kernel
from covey.models.vehicle import Vehicle
from covey.models.wheeled import Wheeled

_SAMPLES = 1024
_SAMPLING_ALLOWANCE = 1.1  # Samples may fall just short of a maximum.


class Agility(NamedTuple):
    """Bounds on the velocity with which braking would begin, and on motion beside it."""

    forwards_m_s: float
    backwards_m_s: float
    accel_m_s2: float
    """Along the heading, for a vehicle that rolls. In any direction, for another."""
    curvature_1_m: float
    turn_rate_rad_s: float
    """A vehicle that rolls turns at no more than this, plus the curvature times its speed."""
    slip_rad: float
    """Between its heading and its course."""
    sudden_m_s: float
    """What an input can add to the velocity at once, in a vehicle that does not roll."""
    bulge_m: float
    """How far either end of a footprint can stray from a straight line within one tick."""


@functools.lru_cache(16)  # A simulated fleet has many agents of one kind.
def agility_of(vehicle: Vehicle) -> Agility:
    """Exact for the built-in models, but for the bulge. A user's model is sampled at its bounds."""
    model, random = vehicle.model, np.random.default_rng(0)
    origin = np.zeros(len(vehicle.position))
    resting = np.array([vehicle.rest(origin, h) for h in random.uniform(-4, 4, _SAMPLES)])
    states = spread(vehicle.state_low, vehicle.state_high, resting, random)
    inputs = spread(vehicle.input_low, vehicle.input_high, vehicle.brake.each(resting), random)
    bulge = _SAMPLING_ALLOWANCE * _bulge(vehicle, states, inputs)
    if isinstance(model, Wheeled):
        backwards, forwards = model.state_bounds[3]
        accel = max(map(abs, model.input_bounds[1]))
        turning = model.curvature_max, model.turn_rate_max, model.slip_max
        return Agility(forwards, -backwards, accel, *turning, 0.0, bulge)

    x, u = ca.SX.sym("x", vehicle.states), ca.SX.sym("u", vehicle.inputs)
    rates, velocity = ca.SX(model.dynamics(x, u)), vehicle.velocity.function(x)
    sizes = ca.norm_2(ca.jtimes(velocity, x, rates)), ca.norm_2(rates[vehicle.position] - velocity)
    found = np.nan_to_num(Kernel.of("sizes", [x, u], ca.vertcat(*sizes)).each(states, inputs))
    accel, sudden = found.max(axis=0).tolist()
    accel = model.accel_max if accel <= model.accel_max + 1e-9 else _SAMPLING_ALLOWANCE * accel
    return Agility(model.speed_max, 0.0, accel, 0.0, 0.0, 0.0, _SAMPLING_ALLOWANCE * sudden, bulge)


def spread(low: Array, high: Array, usual: Array, random: np.random.Generator) -> Array:
    """Samples within bounds, most of their values at a bound, where limits tend to break."""
    low, high = np.where(low > -np.inf, low, usual - 10), np.where(high < np.inf, high, usual + 10)
    shares = random.uniform(-1, 2, usual.shape).clip(0, 1)
    shares[::4] = random.uniform(0, 1, shares[::4].shape)
    return np.asarray(low + shares * (high - low))


def _bulge(vehicle: Vehicle, states: Array, inputs: Array) -> float:
    ends = []
    for share in (0.0, 0.5, 1.0):
        later = vehicle.advance.each(states, inputs, share * vehicle.dt)
        positions = later[:, vehicle.position]
        ends.append(np.array([positions, positions + vehicle.reach.each(later, 0.0)]))
    return float(np.linalg.norm(ends[1] - (ends[0] + ends[2]) / 2, axis=-1).max())

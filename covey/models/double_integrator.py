"""A point mass in 2-D or 3-D: state (position, velocity), input (acceleration)."""

import math

import casadi as ca

from covey.common.arrays import Symbolic
from covey.models.model import FREE, VehicleModel
from covey.scenario.vehicles import DoubleIntegratorSpec


class DoubleIntegrator(VehicleModel):
    def __init__(self, spec: DoubleIntegratorSpec, dimension: int) -> None:
        self._axes, self._cruise = dimension, 0.8 * min(map(abs, spec.speed))
        self.position = tuple(range(dimension))
        self.state_bounds = (FREE,) * dimension + (spec.speed,) * dimension
        self.input_bounds = (spec.accel,) * dimension
        self.state_weights, self.input_weights = spec.state_weights or (), spec.input_weights or ()
        self.speed_max = math.sqrt(dimension) * max(map(abs, spec.speed))
        self.accel_max = math.sqrt(dimension) * max(map(abs, spec.accel))
        self.deceleration = min(map(abs, spec.accel))

    def dynamics(self, x: Symbolic, u: Symbolic) -> Symbolic:
        return ca.vertcat(x[self._axes :], u)

    def brake(self, x: Symbolic, dt: float) -> Symbolic:
        # All axes stop together. Braking each at its own limit would bend the path.
        velocity = x[self._axes :]
        return -velocity / ca.sqrt(ca.fmax(ca.sumsqr(velocity) / self.deceleration**2, dt**2))

    def pursue(self, x: Symbolic, target: Symbolic, dt: float) -> Symbolic:
        offset = target - x[: self._axes]
        lag_s = max(self._cruise / self.deceleration / 2, dt)
        distance = ca.norm_2(offset) + 1e-9 * self._cruise * lag_s
        speed = ca.fmin(distance / (2 * lag_s), ca.sqrt(self.deceleration * distance))
        return (ca.fmin(speed, self._cruise) * offset / distance - x[self._axes :]) / lag_s

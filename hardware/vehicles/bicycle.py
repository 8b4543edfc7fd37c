"""The paper's kinematic bicycle: state (x, y, heading, speed), input (steering, acceleration)."""

import math

import casadi as ca

from hardware.vehicles.model import FREE, VehicleModel
from protocol.arrays import Symbolic
from protocol.scenario.vehicles import BicycleSpec


class Bicycle(VehicleModel):
    heading = 2

    def __init__(self, spec: BicycleSpec) -> None:
        self._rear = spec.rear_length
        self._wheelbase = spec.rear_length + spec.front_length
        self.state_bounds = (FREE, FREE, FREE, spec.speed)
        self.input_bounds = (spec.steer, spec.accel)
        self.state_weights, self.input_weights = spec.state_weights, spec.input_weights
        self.speed_max = max(map(abs, spec.speed))
        curvature_max = math.sin(self._slip(max(map(abs, spec.steer)))) / self._rear
        self.accel_max = math.hypot(max(map(abs, spec.accel)), self.speed_max**2 * curvature_max)
        braking, speeding_up = -spec.accel[0], spec.accel[1]
        self.deceleration = min(braking, speeding_up) if spec.speed[0] < 0 else braking

    def dynamics(self, x: Symbolic, u: Symbolic) -> Symbolic:
        heading, speed, slip = x[2], x[3], self._slip(u[0])
        return ca.vertcat(
            speed * ca.cos(heading + slip),
            speed * ca.sin(heading + slip),
            speed * ca.sin(slip) / self._rear,
            u[1],
        )

    def brake(self, x: Symbolic, dt: float) -> Symbolic:
        return ca.vertcat(0, ca.fmin(ca.fmax(-x[3] / dt, -self.deceleration), self.deceleration))

    def pursue(self, x: Symbolic, target: Symbolic, dt: float) -> Symbolic:
        offset = target - x[:2]
        bearing = ca.atan2(offset[1], offset[0]) - x[2]
        bearing = ca.atan2(ca.sin(bearing), ca.cos(bearing))
        speed = ca.fmin(3 * ca.norm_2(offset), 0.8 * self.speed_max)
        return ca.vertcat(0.6 * bearing, (speed - x[3]) / max(0.15, dt))

    def _slip(self, steer: Symbolic) -> Symbolic:
        return ca.atan(self._rear / self._wheelbase * ca.tan(steer))

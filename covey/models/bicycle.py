"""The paper's kinematic bicycle: state (x, y, heading, speed), input (steering, acceleration)."""

import math

import casadi as ca

from covey.common.arrays import Symbolic
from covey.models.wheeled import Wheeled
from covey.scenario.vehicles import BicycleSpec


class Bicycle(Wheeled):
    def __init__(self, spec: BicycleSpec) -> None:
        super().__init__(spec, spec.steer)
        self._rear = spec.rear_length
        self._wheelbase = spec.rear_length + spec.front_length
        self._lateral_accel, self._cornering_speed = spec.lateral_accel, spec.cornering_speed
        self.slip_max = float(self._slip(max(map(abs, spec.steer))))
        self.curvature_max = math.sin(self.slip_max) / self._rear
        turning = self.speed_max**2 * self.curvature_max
        self.accel_max = math.hypot(max(map(abs, spec.accel)), turning)

    def dynamics(self, x: Symbolic, u: Symbolic) -> Symbolic:
        heading, speed, slip = x[2], x[3], self._slip(u[0])
        return ca.vertcat(
            speed * ca.cos(heading + slip),
            speed * ca.sin(heading + slip),
            speed * ca.sin(slip) / self._rear,
            u[1],
        )

    def pursue(self, x: Symbolic, target: Symbolic, dt: float) -> Symbolic:
        bearing, speed = self._approach(x, target)
        steer, reverse = 0.6 * bearing, 0.95 * self.state_bounds[3][0]
        if reverse < 0:
            # A target behind is met by backing round, which takes far less room than a loop.
            backing = ca.fabs(bearing) > ca.if_else(x[3] < 0.2 * reverse, 1.5, 2.0)
            speed = ca.if_else(backing, ca.fmax(-speed, reverse), speed)
            steer = ca.if_else(x[3] < 0, -steer, steer)
        return ca.vertcat(steer, self._towards(x, speed, dt))

    def grip(self, x: Symbolic, u: Symbolic) -> Symbolic | None:
        if self._lateral_accel is None:
            return None
        share = x[3] * self.dynamics(x, u)[2] / self._lateral_accel
        if self._cornering_speed is None:
            return share
        return share * (1 + (x[3] / self._cornering_speed) ** 12) ** 0.25  # A smooth maximum.

    def _slip(self, steer: Symbolic) -> Symbolic:
        return ca.atan(self._rear / self._wheelbase * ca.tan(steer))

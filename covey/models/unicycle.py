"""The unicycle: state (x, y, heading, speed), input (turn rate, acceleration)."""

import math

import casadi as ca

from covey.common.arrays import Symbolic
from covey.models.wheeled import Wheeled
from covey.scenario.vehicles import UnicycleSpec


class Unicycle(Wheeled):
    grip_slack = 1.1

    def __init__(self, spec: UnicycleSpec) -> None:
        super().__init__(spec, spec.turn_rate)
        self.turn_rate_max = max(map(abs, spec.turn_rate))
        self._wheels = spec.wheels
        turning = self.speed_max * self.turn_rate_max
        self.accel_max = math.hypot(max(map(abs, spec.accel)), turning)

    def dynamics(self, x: Symbolic, u: Symbolic) -> Symbolic:
        return ca.vertcat(x[3] * ca.cos(x[2]), x[3] * ca.sin(x[2]), u[0], u[1])

    def pursue(self, x: Symbolic, target: Symbolic, dt: float) -> Symbolic:
        bearing, speed = self._approach(x, target)
        speed *= ca.fmax(ca.cos(bearing), 0)  # Turn towards the target first.
        return ca.vertcat(bearing * min(self.turn_rate_max, 1 / dt), self._towards(x, speed, dt))

    def grip(self, x: Symbolic, u: Symbolic) -> Symbolic | None:
        """Each wheel's speed. No command may ask for more than its motor gives."""
        if self._wheels is None:
            return None
        turning = u[0] * self._wheels.apart / 2
        return ca.vertcat(x[3] - turning, x[3] + turning) * self.grip_slack / self._wheels.speed

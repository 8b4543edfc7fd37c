"""A car that slips: the Pacejka model that ETH Zurich identified for its Chronos cars.

Forces are per unit of mass. The published model hardly turns under 0.2 m/s and is unstable in
reverse. Here each tyre's slip angle is measured in its own frame, against a rolling speed of at
least 0.2 m/s. That is the same model above that speed, and tends to the kinematic one below it.
"""

import math

from covey.scenario.hardware import RigSettings
from covey.scenario.vehicles import BicycleSpec

_MASS = 0.181
_GYRATION = math.sqrt(0.000505 / _MASS) / 0.09  # Radius of gyration over wheelbase.
_FRONT = (5.2, 1.5, 0.65 / _MASS)  # Pacejka's B, C and D.
_REAR = (8.5, 1.45, 1.0 / _MASS)
_REAR_DRIVE = 0.5
_ROLLING_MIN = 0.2
_STEP_S = 0.0025

Motion = tuple[float, float, float, float, float, float]


class TyreCar:
    def __init__(self, vehicle: BicycleSpec, rig: RigSettings, x: float, y: float, heading: float):
        self.motion: Motion = (x, y, heading, 0.0, 0.0, 0.0)
        """x, y, heading, and in the car's frame: speed ahead, speed to the left, turn rate."""
        self.throttle = self.steering = 0.0
        self._front, self._rear = vehicle.front_length, vehicle.rear_length
        self._inertia = (_GYRATION * (self._front + self._rear)) ** 2
        self._motor, self._resistance, self._brake_gain = rig.motor, rig.resistance, rig.brake_gain

    def advance(self, seconds: float) -> None:
        steps = math.ceil(seconds / _STEP_S - 1e-9)
        for _ in range(steps):
            self._step(seconds / steps)

    def _step(self, h: float) -> None:
        start = self.motion
        held = abs(self._motor[0] * self.throttle) <= self._resistance[0]
        if held and start[3:] == (0.0, 0.0, 0.0):
            return
        # Friction keeps one direction through a step, and cannot carry the car through rest.
        direction = math.copysign(1.0, start[3] or self.throttle)
        k1 = self._rates(start, direction)
        k2 = self._rates(_along(start, k1, h / 2), direction)
        k3 = self._rates(_along(start, k2, h / 2), direction)
        k4 = self._rates(_along(start, k3, h), direction)
        end = _along(_along(_along(_along(start, k1, h / 6), k2, h / 3), k3, h / 3), k4, h / 6)
        if end[3] * direction <= 0 and math.hypot(end[4], end[5] * self._rear) < 0.02:
            end = (end[0], end[1], end[2], 0.0, 0.0, 0.0)
        self.motion = end

    def _rates(self, motion: Motion, direction: float) -> Motion:
        _, _, heading, u, v, r = motion
        cos, sin = math.cos(self.steering), math.sin(self.steering)
        across = v + self._front * r
        front = _grip(_FRONT, u * cos + across * sin, across * cos - u * sin)
        rear = _grip(_REAR, u, v - self._rear * r)
        drive = (self._motor[0] - self._motor[1] * u) * self.throttle
        drive *= self._brake_gain if drive * u < 0 else 1.0
        front_drive = (1 - _REAR_DRIVE) * drive
        friction, linear, square = self._resistance
        resistance = direction * friction + u * (linear + square * abs(u))
        front_left = front * cos + front_drive * sin
        return (
            u * math.cos(heading) - v * math.sin(heading),
            u * math.sin(heading) + v * math.cos(heading),
            r,
            v * r + _REAR_DRIVE * drive + front_drive * cos - front * sin - resistance,
            rear + front_left - u * r,
            (self._front * front_left - self._rear * rear) / self._inertia,
        )


def _grip(tyre: tuple[float, float, float], rolling: float, sliding: float) -> float:
    stiffness, shape, peak = tyre
    slip = math.atan2(-sliding, max(abs(rolling), _ROLLING_MIN))
    return peak * math.sin(shape * math.atan(stiffness * slip))


def _along(a: Motion, rates: Motion, h: float) -> Motion:
    x, y, heading, u, v, r = rates
    return a[0] + h * x, a[1] + h * y, a[2] + h * heading, a[3] + h * u, a[4] + h * v, a[5] + h * r

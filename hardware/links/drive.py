"""From the model's steering and acceleration to what a car's motors take."""

import math
from typing import NamedTuple

from covey.protocol.scenario.hardware import CarSpec
from covey.protocol.scenario.vehicles import BicycleSpec

_COAST_SPEED = 0.05  # m/s. Friction stops a car from this within 3 mm.
_REST_SPEED = 0.003


class Command(NamedTuple):
    """What a car is told. Every value is finite and within the car's limits."""

    throttle: float
    """Motor duty in [-1, 1]. Zero coasts."""
    steering: float
    """Radians, positive to the left."""
    speed: float
    """The speed to reach within a tick, for a car with its own speed loop."""


IDLE = Command(0.0, 0.0, 0.0)


class Drive:
    def __init__(self, car: CarSpec, vehicle: BicycleSpec, dt: float) -> None:
        self._car, self._vehicle, self._dt = car, vehicle, dt

    def command(self, steering: float, acceleration: float, speed: float) -> Command | None:
        """None if any value is not finite. That is checked first, since clamping hides it."""
        if not all(map(math.isfinite, (steering, acceleration, speed))):
            return None
        car, vehicle = self._car, self._vehicle
        low, high = vehicle.speed
        speed = _clamp(speed, (2 * low - 1, 2 * high + 1))
        # Past a speed limit the car is told to slow down, whatever the controller wants.
        acceleration = _clamp(acceleration, ((low - speed) / self._dt, (high - speed) / self._dt))
        acceleration = _clamp(acceleration, vehicle.accel)
        target = speed + acceleration * self._dt
        steering *= max(1 + car.understeer * speed * abs(speed), 0.5)
        steering = _clamp(_clamp(steering, vehicle.steer) + car.steer_trim, vehicle.steer)
        if abs(target) < _REST_SPEED and abs(speed) < _COAST_SPEED:
            # Braking against the noise of a standing car would make it creep.
            return Command(0.0, steering, 0.0)
        mean = (speed + target) / 2
        friction, linear, square = car.resistance
        resistance = math.copysign(friction + abs(mean) * (linear + abs(mean) * square), mean)
        gain = max(car.motor[0] - car.motor[1] * mean, 0.1 * car.motor[0])
        return Command(_clamp((acceleration + resistance) / gain, (-1.0, 1.0)), steering, target)


def _clamp(value: float, limits: tuple[float, float]) -> float:
    return min(max(value, limits[0]), limits[1])

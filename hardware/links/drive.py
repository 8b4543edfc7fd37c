"""From the model's steering and acceleration to what a car's motors take."""

import math
from collections.abc import Sequence

from covey.hardware.links.command import IDLE, Command
from covey.scenario.hardware import CarSpec
from covey.scenario.vehicles import BicycleSpec

_COAST_M_S = 0.05  # Friction stops a car from this within 3 mm.
_REST_M_S = 0.003


class Drive:
    idle = IDLE

    def __init__(self, car: CarSpec, vehicle: BicycleSpec, dt: float) -> None:
        self._car, self._vehicle, self._dt = car, vehicle, dt

    def step(
        self, inputs: Sequence[float], state: Sequence[float], heading: float
    ) -> Command | None:
        return self.command(float(inputs[0]), float(inputs[1]), float(state[3]))

    def command(self, steering: float, acceleration: float, speed: float) -> Command | None:
        """None if any value is not finite. That is checked first, since clamping hides it."""
        if not all(map(math.isfinite, (steering, acceleration, speed))):
            return None
        car, vehicle = self._car, self._vehicle
        low, high = vehicle.speed
        speed = clamp(speed, (2 * low - 1, 2 * high + 1))
        # Past a speed limit the car is told to slow down, whatever the controller wants.
        acceleration = clamp(acceleration, ((low - speed) / self._dt, (high - speed) / self._dt))
        acceleration = clamp(acceleration, vehicle.accel)
        target = speed + acceleration * self._dt
        steering *= max(1 + car.understeer * speed * abs(speed), 0.5)
        steering = clamp(clamp(steering, vehicle.steer) + car.steer_trim, vehicle.steer)
        if abs(target) < _REST_M_S and abs(speed) < _COAST_M_S:
            # Braking against the noise of a standing car would make it creep.
            return Command(0.0, steering, 0.0)
        mean = (speed + target) / 2
        friction, linear, square = car.resistance
        resistance = math.copysign(friction + abs(mean) * (linear + abs(mean) * square), mean)
        gain = max(car.motor[0] - car.motor[1] * mean, 0.1 * car.motor[0])
        throttle = (acceleration + resistance) / gain
        if throttle * mean < 0:
            throttle /= car.brake_gain or 1.0
        return Command(clamp(throttle, (-1.0, 1.0)), steering, target)


def clamp(value: float, limits: tuple[float, float]) -> float:
    return min(max(value, limits[0]), limits[1])

"""From the model's inputs to speeds, for a vehicle that has a speed loop of its own."""

import math
from collections.abc import Sequence

from covey.hardware.links.command import Command
from covey.hardware.links.drive import clamp
from covey.scenario import Scenario
from covey.scenario.vehicles import BicycleSpec, DrivableSpec, UnicycleSpec

_STILL = 2e-3  # Of a limit. Less is sent as exactly zero, so that a standing robot does not hum.


class SpeedDrive:
    """Each command is the mean speed of its tick, so that the way driven is the model's."""

    def __init__(self, scenario: Scenario, index: int) -> None:
        vehicle = scenario.vehicle_of(index)
        assert isinstance(vehicle, DrivableSpec)
        self._vehicle, self._car, self._dt = vehicle, scenario.car_of(index), scenario.tracker.dt
        self.rolls = isinstance(vehicle, BicycleSpec | UnicycleSpec)
        self._axes = scenario.arena.dimension
        self.idle = Command(0.0, 0.0, 0.0, velocity=() if self.rolls else (0.0,) * self._axes)

    def step(
        self, inputs: Sequence[float], state: Sequence[float], heading: float
    ) -> Command | None:
        """None if any value is not finite. That is checked first, since clamping hides it."""
        if not all(map(math.isfinite, (*inputs, *state, heading))):
            return None
        vehicle = self._vehicle
        if isinstance(vehicle, UnicycleSpec):
            turn_rate = _within(inputs[0], vehicle.turn_rate)
            return Command(0.0, 0.0, self._mean(state[3], inputs[1]), turn_rate=turn_rate)
        if isinstance(vehicle, BicycleSpec):
            return self._steered(vehicle, inputs[0], self._mean(state[3], inputs[1]))
        velocity = tuple(map(self._mean, state[self._axes :], inputs))
        return Command(0.0, 0.0, math.hypot(*velocity), velocity=velocity, heading=heading)

    def _mean(self, speed: float, acceleration: float) -> float:
        change = clamp(acceleration, self._vehicle.accel) * self._dt
        return _within(speed + change / 2, self._vehicle.speed)

    def _steered(self, vehicle: BicycleSpec, steering: float, speed: float) -> Command:
        steering = clamp(steering, vehicle.steer)
        turn_rate = turn_rate_of(vehicle, steering, speed)
        steering *= max(1 + self._car.understeer * speed * abs(speed), 0.5)
        steering = clamp(steering + self._car.steer_trim, vehicle.steer)
        return Command(0.0, steering, speed, turn_rate=turn_rate)


def slip_of(vehicle: BicycleSpec, steering: float) -> float:
    """The angle from a car's heading to the course of its centre."""
    wheelbase = vehicle.rear_length + vehicle.front_length
    return math.atan(vehicle.rear_length / wheelbase * math.tan(steering))


def turn_rate_of(vehicle: BicycleSpec, steering: float, speed: float) -> float:
    return speed * math.sin(slip_of(vehicle, steering)) / vehicle.rear_length


def _within(value: float, limits: tuple[float, float]) -> float:
    return 0.0 if abs(value) < _STILL * max(map(abs, limits)) else clamp(float(value), limits)

"""A simulated vehicle that obeys its own model exactly."""

import copy
from collections.abc import Sequence
from typing import Protocol

import numpy as np

from covey.common.arrays import Array
from covey.hardware.interfaces.timeline import Timeline
from covey.models import Vehicle
from covey.models.vehicle import COASTING

WATCHDOG_S = 0.2


class Chassis(Protocol):
    @property
    def state(self) -> Array:
        """The truth, as a state of the vehicle's model."""

    def command(self, inputs: Sequence[float], expected: Sequence[float]) -> None: ...

    def advance(self, seconds: float) -> None: ...


class Plant(Chassis, Protocol):
    def fork(self) -> Chassis:
        """A vehicle in the same state, to try commands on."""

    def shift(self, offset: Array) -> None:
        """Move the vehicle as a hand would."""

    def follow(self, timeline: Timeline) -> None:
        """Learn what its agent takes it to have been told, as the agent's estimator does."""

    def sense(self) -> tuple[Array, float]:
        """The state as motion capture gives it, and its age."""


class KinematicPlant:
    """Like the real car, it holds its last command until a watchdog cuts in, and then coasts."""

    def __init__(self, vehicle: Vehicle, state: Array) -> None:
        self._vehicle, self.state = vehicle, state
        self._inputs, self._silence = vehicle.brake.floats(*state), 0.0
        self._idle = False
        self._watchdog_s = max(WATCHDOG_S, 2 * vehicle.dt)

    def command(self, inputs: Sequence[float], expected: Sequence[float]) -> None:
        vehicle = self._vehicle
        self._inputs = [
            min(max(value, low), high)
            for value, (low, high) in zip(inputs, vehicle.model.input_bounds, strict=True)
        ]
        self._silence = 0.0
        # A car that is told to stand gets no power, so friction ends any speed that is left.
        self._idle = vehicle.is_standing(expected, inputs)

    def advance(self, seconds: float) -> None:
        vehicle = self._vehicle
        while seconds > 0:
            span = min(seconds, vehicle.dt)
            if self._idle or self._silence > self._watchdog_s:
                self._inputs = vehicle.slowing(self.state, COASTING, vehicle.dt).tolist()
            self.state = np.array(vehicle.advance.floats(*self.state.tolist(), *self._inputs, span))
            self._silence += span
            seconds -= span

    def fork(self) -> Chassis:
        return copy.copy(self)

    def shift(self, offset: Array) -> None:
        self.state[self._vehicle.position] += offset

    def follow(self, timeline: Timeline) -> None:
        """Its whole state is measured, so there is nothing to estimate."""

    def sense(self) -> tuple[Array, float]:
        return self.state, 0.0

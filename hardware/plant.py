"""A simulated vehicle that obeys its own model exactly."""

from collections.abc import Sequence
from typing import Protocol

import numpy as np

from hardware.vehicles import Vehicle
from protocol.arrays import Array

WATCHDOG_S = 0.2
_COASTING = 0.2  # Of full braking: a Chronos car rolls 0.87 m from 1 m/s.


class Plant(Protocol):
    @property
    def state(self) -> Array:
        """The truth, as a state of the vehicle's model."""

    def command(self, inputs: Sequence[float], expected: Sequence[float]) -> None: ...

    def advance(self, seconds: float) -> None: ...

    def shift(self, offset: Array) -> None:
        """Move the vehicle as a hand would."""

    def sense(self) -> tuple[Array, float]:
        """The state as motion capture gives it, and its age."""


class KinematicPlant:
    """Like the real car, it holds its last command until a watchdog cuts in, and then coasts."""

    def __init__(self, vehicle: Vehicle, state: Array) -> None:
        self._vehicle, self.state = vehicle, state
        self._inputs, self._silence = vehicle.brake(state), 0.0
        self._idle = False

    def command(self, inputs: Sequence[float], expected: Sequence[float]) -> None:
        self._inputs = np.clip(inputs, self._vehicle.input_low, self._vehicle.input_high)
        self._silence = 0.0
        # A car that is told to stand gets no power, so friction ends any speed that is left.
        at_rest = self._vehicle.speed(np.array(expected)) < 1e-6
        self._idle = at_rest and np.allclose(inputs, self._vehicle.brake(np.array(expected)))

    def advance(self, seconds: float) -> None:
        vehicle = self._vehicle
        while seconds > 0:
            span = min(seconds, vehicle.dt)
            if self._idle or self._silence > WATCHDOG_S:
                still = vehicle.brake(vehicle.stopped(self.state))
                self._inputs = still + _COASTING * (vehicle.brake(self.state) - still)
            self.state = vehicle.advance(self.state, self._inputs, span)
            self._silence += span
            seconds -= span

    def shift(self, offset: Array) -> None:
        self.state[self._vehicle.position] += offset

    def sense(self) -> tuple[Array, float]:
        return self.state, 0.0

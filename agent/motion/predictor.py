"""The vehicle's state at the moment when the next command will take effect."""

import math

import numpy as np

from covey.hardware.vehicles import Vehicle
from covey.protocol.common.arrays import Array


class Predictor:
    """Carries the last measurement forward under the commands given since. Times are local."""

    def __init__(self, vehicle: Vehicle, memory_s: float) -> None:
        self._vehicle, self._memory_s = vehicle, memory_s
        self._commands: list[tuple[float, float, Array | None]] = []
        self.state: Array | None = None
        self.time = 0.0

    def commanded(self, inputs: Array | None, effective: float, until: float = math.inf) -> None:
        """With no `inputs`, and after `until`, the guardian brakes."""
        kept = (c for c in self._commands if effective - 2 * self._memory_s < c[0] < effective)
        self._commands = [*kept, (effective, until, inputs)]

    def retract(self) -> None:
        """The last command never reached the vehicle."""
        del self._commands[-1:]

    def update(self, measured: Array, measured_at: float, time: float) -> None:
        """Without a recent measurement, reckon on from the last estimate."""
        if time - measured_at < self._memory_s and np.isfinite(measured).all():
            self.state = self._carry(measured, measured_at, time)
        elif self.state is not None:
            elapsed = min(time - self.time, self._vehicle.stopping_time_s + self._memory_s)
            self.state = self._carry(self.state, self.time, self.time + max(elapsed, 0.0))
        self.time = time

    def ahead(self, state: Array, seconds: float) -> Array:
        """The estimate a little later, if no new command were given."""
        return self._carry(state, self.time, self.time + seconds)

    def _carry(self, state: Array, at: float, time: float) -> Array:
        vehicle = self._vehicle
        while abs(time - at) > 1e-9:
            begun = [command for command in self._commands if command[0] <= at]
            _, until, inputs = begun[-1] if begun else (at, at, None)
            if inputs is None or at >= until:
                inputs, until = vehicle.brake(state), at + vehicle.dt
            end = min(time, until, *(c[0] for c in self._commands[len(begun) :]))
            state, at = vehicle.advance(state, inputs, end - at), end
        return state

"""The vehicle's state at the moment when the next command will take effect."""

from collections import deque

import numpy as np

from hardware.vehicles import Vehicle
from protocol.arrays import Array


class Predictor:
    """Carries the last measurement forward under the commands given since. Times are local."""

    def __init__(self, vehicle: Vehicle, memory: float) -> None:
        self._vehicle, self._memory = vehicle, memory
        self._commands: deque[tuple[float, Array]] = deque()
        self.state: Array | None = None
        self.time = 0.0

    def commanded(self, inputs: Array, effective: float) -> None:
        commands = self._commands
        while commands and commands[-1][0] >= effective:  # The clock has gone back.
            commands.pop()
        commands.append((effective, inputs))
        while len(commands) > 1 and commands[1][0] < effective - self._memory:
            commands.popleft()

    def update(self, measured: Array, measured_at: float, time: float) -> None:
        """Without a recent measurement, reckon on from the last estimate."""
        if time - measured_at < self._memory and np.isfinite(measured).all():
            state, at = measured, measured_at
        elif self.state is None:
            return
        elif 0 <= time - self.time < self._memory:
            state, at = self.state, self.time
        else:  # We were not running, so the guardian has braked.
            state, at = self._vehicle.stopped(self.state), time
        inputs = self._commands[0][1] if self._commands else self._vehicle.brake(state)
        for effective, following in self._commands:
            if at < effective < time:
                state, at = self._vehicle.advance(state, inputs, effective - at), effective
            if effective < time:
                inputs = following
        self.state, self.time = self._vehicle.advance(state, inputs, time - at), time

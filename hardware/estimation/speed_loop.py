"""What a robot's own speed loop has been told, and what it should have reached by now.

A first-order loop of time constant τ trails its commands. But the point τ ahead of the robot, at
x + τ·v, moves at exactly the commanded speed. So the agent steers that point, whose speed it knows.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

from covey.hardware.interfaces.timeline import Row, Timeline

Speeds = tuple[float, ...]

_STEP_S = 0.01
_MEMORY_S = 2.0


class Told(NamedTuple):
    """What one row of an order asks for."""

    speeds: list[float]
    accelerations: list[float]
    turn_rate: float


class SpeedLoop:
    """Speeds are one along the course of a vehicle that rolls, and else one for each axis."""

    def __init__(
        self, axes: int, lag_s: float, delay_s: float, dt: float, read: Callable[[Row], Told]
    ) -> None:
        self._lag_s, self._delay_s, self._dt, self._read = lag_s, delay_s, dt, read
        self.timeline = Timeline()
        self._rest = (0.0,) * axes
        self._time = -math.inf
        self.speeds: Speeds = self._rest
        self.turn_rate = 0.0

    def commanded(self, time: float) -> tuple[Speeds, float]:
        """The speeds and the turn rate."""
        if (row := self.timeline.row_at(time - self._delay_s)) is None:
            return self._rest, 0.0
        told, held_s = self._read(row), min(time - self._delay_s - row.begins, self._dt)
        speeds = zip(told.speeds, told.accelerations, strict=True)
        return tuple(speed + rate * held_s for speed, rate in speeds), told.turn_rate

    def advance_to(self, time: float) -> None:
        span = min(max(time - self._time, 0.0), _MEMORY_S)
        steps, self._time = math.ceil(span / _STEP_S), max(time, self._time)
        for step in range(steps):
            speeds, turn_rate = self.commanded(time - span * (1 - (step + 0.5) / steps))
            share = -math.expm1(-span / steps / (self._lag_s + 1e-12))
            pairs = zip(self.speeds, speeds, strict=True)
            self.speeds = tuple(old + share * (new - old) for old, new in pairs)
            self.turn_rate += share * (turn_rate - self.turn_rate)

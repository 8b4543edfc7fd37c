"""What a robot's own speed loop has been told, and what it should have reached by now.

A first-order loop of time constant τ trails its commands. But the point τ ahead of the robot, at
x + τ·v, moves at exactly the commanded speed. So the agent steers that point, whose speed it knows.
"""

import math
from collections.abc import Callable, Sequence
from typing import NamedTuple

from covey.hardware.interfaces.timeline import Row, Timeline

Speeds = tuple[float, ...]

_STEP_S = 0.01
_MEMORY_S = 2.0


class Told(NamedTuple):
    """What one row of an order asks for."""

    speeds: Sequence[float]
    accelerations: Sequence[float]
    turn_rate: float


class _Reached(NamedTuple):
    time: float
    speeds: Speeds
    turn_rate: float


class SpeedLoop:
    """Speeds are one along the course of a vehicle that rolls, and else one for each axis."""

    def __init__(
        self, axes: int, lag_s: float, delay_s: float, dt: float, read: Callable[[Row], Told]
    ) -> None:
        self._lag_s, self._delay_s, self._dt, self._read = lag_s, delay_s, dt, read
        self.timeline = Timeline()
        self._rest = (0.0,) * axes
        self._sure = _Reached(-math.inf, self._rest, 0.0)
        self.speeds: Speeds = self._rest
        self.turn_rate = 0.0

    def commanded(self, time: float) -> tuple[Speeds, float]:
        """The speeds and the turn rate."""
        if (row := self.timeline.row_at(time - self._delay_s)) is None:
            return self._rest, 0.0
        told, held_s = self._read(row), min(time - self._delay_s - row.begins, self._dt)
        speeds = zip(told.speeds, told.accelerations, strict=True)
        return tuple(speed + rate * held_s for speed, rate in speeds), told.turn_rate

    def is_sure(self, time: float) -> bool:
        """Whether the guardian has confirmed all that the robot was told until then."""
        return time - self._delay_s <= self.timeline.settled_until

    def advance_to(self, time: float) -> None:
        """What rests on a guess is worked out afresh each time, as the guess may be withdrawn."""
        sure_until = self.timeline.settled_until + self._delay_s
        self._sure = self._advanced(self._sure, min(time, sure_until))
        _, self.speeds, self.turn_rate = self._advanced(self._sure, time)

    def _advanced(self, before: _Reached, time: float) -> _Reached:
        span, (_, speeds, turn_rate) = min(max(time - before.time, 0.0), _MEMORY_S), before
        steps = math.ceil(span / _STEP_S)
        for step in range(steps):
            told, told_rate = self.commanded(time - span * (1 - (step + 0.5) / steps))
            share = -math.expm1(-span / steps / (self._lag_s + 1e-12))
            speeds = tuple(old + share * (new - old) for old, new in zip(speeds, told, strict=True))
            turn_rate += share * (told_rate - turn_rate)
        return _Reached(max(time, before.time), speeds, turn_rate)

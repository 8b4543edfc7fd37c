"""What a robot's own speed loop has been told, and what it should have reached by now.

A first-order loop of time constant τ trails its commands. But the point τ ahead of the robot, at
x + τ·v, moves at exactly the commanded speed. So the agent steers that point, whose speed it knows.
"""

import math
from collections import deque
from collections.abc import Sequence
from typing import NamedTuple

from covey.hardware.links.guardian import GRACE_TICKS

Speeds = tuple[float, ...]

_STEP_S = 0.01
_MEMORY_S = 2.0


class _Told(NamedTuple):
    time: float
    speeds: Speeds
    accelerations: Speeds
    turn_rate: float


class SpeedLoop:
    """Speeds are one along the course of a vehicle that rolls, and else one for each axis."""

    def __init__(self, axes: int, lag_s: float, deceleration: float, dt: float) -> None:
        self._lag_s, self._deceleration, self._hold_s = lag_s, deceleration, (1 + GRACE_TICKS) * dt
        self._told: deque[_Told] = deque(maxlen=128)
        self._rest = (0.0,) * axes
        self._time = -math.inf
        self.speeds: Speeds = self._rest
        self.turn_rate = 0.0

    def tell(
        self, time: float, speeds: Sequence[float], accelerations: Sequence[float], turn_rate: float
    ) -> None:
        self._told.append(_Told(time, tuple(speeds), tuple(accelerations), turn_rate))

    def commanded(self, time: float) -> tuple[Speeds, float]:
        """The speeds and the turn rate. Once a command has run out, the guardian brakes."""
        told = next((told for told in reversed(self._told) if told.time <= time), None)
        if told is None:
            return self._rest, 0.0
        held_s = min(time - told.time, self._hold_s)
        speeds = tuple(v + a * held_s for v, a in zip(told.speeds, told.accelerations, strict=True))
        if (braked_s := time - told.time - held_s) <= 0:
            return speeds, told.turn_rate
        share = max(1 - self._deceleration * braked_s / (math.hypot(*speeds) + 1e-12), 0.0)
        return tuple(share * speed for speed in speeds), 0.0

    def advance_to(self, time: float) -> None:
        span = min(max(time - self._time, 0.0), _MEMORY_S)
        steps, self._time = math.ceil(span / _STEP_S), max(time, self._time)
        for step in range(steps):
            speeds, turn_rate = self.commanded(time - span * (1 - (step + 0.5) / steps))
            share = -math.expm1(-span / steps / (self._lag_s + 1e-12))
            pairs = zip(self.speeds, speeds, strict=True)
            self.speeds = tuple(old + share * (new - old) for old, new in pairs)
            self.turn_rate += share * (turn_rate - self.turn_rate)

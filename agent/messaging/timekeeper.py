"""Which tick it is. Keeps the fleet's clock, notices jumps of our own, and names the start."""

import math
from typing import NamedTuple

from covey.agent.motion.margins import command_delay
from covey.protocol.scenario import Scenario
from covey.protocol.wire.clock import FleetClock, OwnClock

EARLY_TICKS = 0.2
"""How early a driver may call `tick`."""
EARLIEST_TICKS = EARLY_TICKS + 0.1
"""How early a tick may then be on the fleet's clock, which may just have been slewed back."""
_START_NOTICE_S, _START_NOTICE_TICKS = 0.4, 4
_DOUBT_TICKS = 1.5
_JUMP_S = 0.3


class Moment(NamedTuple):
    tick: int | None
    """None until the fleet has a start."""
    due: float
    """When this tick's command should take effect, on our own clock."""
    has_jumped: bool
    """Whether so much time may have gone missing that plans and pledges mean nothing."""


class Timekeeper:
    """A `reading` is the driver's clock. `now` is that clock with its backward steps taken out."""

    def __init__(self, scenario: Scenario, reading: float) -> None:
        self._dt, self._delay_s = scenario.tracker.dt, command_delay(scenario)
        self._lease_s = scenario.safety.lease
        self._own, self._gain_s = OwnClock(reading), 0.0
        self.clock = FleetClock(scenario.safety.clock_drift, reading)
        self._next_at = reading
        self.doubted_at = -math.inf
        """The last tick that was so late that the clock may have been stepped."""

    @property
    def next_tick_at(self) -> float:
        """As a reading."""
        return self._next_at - self._own.gain_s

    def now(self, reading: float) -> float:
        return self._own.read(reading)

    def time(self, reading: float) -> float | None:
        shift = self.clock.shift
        return None if shift is None else reading + self._own.gain_s + shift

    def wake(self, reading: float) -> float:
        """Return `now` for a tick. If the clock has stepped back, the tick was at least due."""
        return self._own.read(reading, self._next_at)

    def begin(self, start: int, now: float, opening_ticks: int) -> None:
        notice_s = max(_START_NOTICE_S, _START_NOTICE_TICKS * self._dt)
        self.clock.begin(start, now, notice_s + opening_ticks * self._dt)

    def tick(self, now: float) -> Moment:
        late_s, has_stepped = now - self._next_at, self._own.gain_s != self._gain_s
        self._gain_s = self._own.gain_s
        if self.clock.shift is not None and (has_stepped or late_s > _DOUBT_TICKS * self._dt):
            self.clock.doubt(now)
            self.doubted_at = now
        has_jumped = self.clock.adjust(now, self._lease_s) or late_s > max(_JUMP_S, 2 * self._dt)
        if (shift := self.clock.shift) is None:
            tick, due = None, now + self._delay_s
        else:
            tick = math.floor((now + self._delay_s + shift) / self._dt + EARLIEST_TICKS)
            due = tick * self._dt - shift
        self._next_at = due + self._dt - self._delay_s
        return Moment(tick, due, has_jumped)

"""Which tick it is. Keeps the fleet's clock, notices jumps of our own, and names the start."""

import math
from typing import NamedTuple

from covey.agent.reasons import Objection, Reason, because
from covey.agent.world.margins import command_delay
from covey.protocol.wire.clock import FleetClock, OwnClock
from covey.scenario import Scenario

_START_NOTICE_S, _START_NOTICE_TICKS = 0.4, 4
_DOUBT_TICKS = 1.5
_JUMP_S = 0.3
_STEP_TICKS = 0.25


class Moment(NamedTuple):
    tick: int | None
    """At which this tick's order takes effect. None until the fleet has a start."""
    lead_s: float
    """From now until the guardian is to begin playing it."""
    late_s: float
    """How long ago the tick should have begun."""
    leap: Objection | None
    """Why plans and wall leases mean nothing any more, if so much time has gone missing."""


class Timekeeper:
    """A `reading` is the driver's clock. `now` is that clock with its backward steps taken out.

    `steady` is the guardian's clock. Nobody can set it, but it may stand still in a sleep.
    """

    def __init__(self, scenario: Scenario, reading: float) -> None:
        self._dt, self._delay_s = scenario.tracker.dt, command_delay(scenario)
        self._lease_s = scenario.safety.lease
        self._own, self._gain_s = OwnClock(reading), 0.0
        self.clock = FleetClock(scenario.safety.clock_drift, reading)
        self._next_at, self._start = reading, -math.inf
        self._offset_s: float | None = None
        self._was_stepped = False
        self.has_stepped = False
        """Whether the clock was stepped, or slept, before the last tick."""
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

    def tick(self, now: float, steady: float, wake_s: float, passage_s: float) -> Moment:
        """Aim at the first tick that an order can still meet, if it takes `passage_s`.

        The next call is then due `wake_s` before the tick after that.
        """
        dt, late_s = self._dt, max(now - self._next_at, 0.0)
        leap = self._follow_the_fleet(now, steady, late_s)
        earliest = max(now + passage_s, self._start + dt / 2)
        if (shift := self.clock.shift) is None:
            tick, self._start = None, max(earliest, now + wake_s)
        else:
            tick = math.ceil((earliest + self._delay_s + shift) / dt + 1e-6)
            self._start = tick * dt - shift - self._delay_s
        self._next_at = max(self._start + dt - wake_s, now)
        return Moment(tick, self._start - now, late_s, leap)

    def _follow_the_fleet(self, now: float, steady: float, late_s: float) -> Objection | None:
        """Return the cause, if the time has leapt."""
        dt, offset_s = self._dt, now - self._own.gain_s - steady
        stepped_s = 0.0 if self._offset_s is None else abs(offset_s - self._offset_s)
        went_back, is_step = self._own.gain_s != self._gain_s, stepped_s > _STEP_TICKS * dt
        self._gain_s, self._offset_s = self._own.gain_s, offset_s
        self._was_stepped, self.has_stepped = self._was_stepped or is_step, is_step
        is_gone = late_s > max(_JUMP_S, 2 * dt)
        went_forward = is_step and late_s > _DOUBT_TICKS * dt
        if self.clock.shift is not None and (went_back or went_forward or is_gone):
            self.clock.doubt(now)
            self.doubted_at = now
        is_corrected = self.clock.adjust(now, self._lease_s)
        if is_gone and not is_step:
            return because(Reason.HELD_UP, late_s)
        if not (is_gone or is_corrected):
            return None
        was_stepped, self._was_stepped = self._was_stepped, self._was_stepped and not is_corrected
        return because(Reason.CLOCK_JUMPED if was_stepped else Reason.CLOCK_CORRECTED)

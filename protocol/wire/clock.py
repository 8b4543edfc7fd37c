"""Fleet time: seconds since an agreed start, kept in step by neighbours' heartbeats.

Among neighbours that share a start, a clock follows the median of those that have not jumped.
Groups that started apart take the start of the one that has run longest.
"""

import math
import statistics
from dataclasses import dataclass
from typing import NamedTuple

from covey.protocol.wire.messages import ClockState

_STEP_ABOVE_S = 0.03
_SLEW = 0.02  # Seconds per second.
_DEADBAND_S = 2e-4
_SAME_TIME_S = 1e-3
_SAMPLES_MIN = 4


class OwnClock:
    """The driver's clock, with any step backwards taken out, so that no age is understated."""

    def __init__(self, reading: float) -> None:
        self.gain_s, self._latest = 0.0, reading

    def read(self, reading: float, at_least: float = -math.inf) -> float:
        """`at_least` is a time that is known to have come, if the clock turns out to be wrong."""
        if reading + self.gain_s < self._latest - 1e-9:
            self.gain_s = max(self._latest, at_least) - reading
        self._latest = reading + self.gain_s
        return self._latest


@dataclass
class _PeerClock:
    """No message arrives before it is sent, so each one bounds `their clock - mine`."""

    low: float = -math.inf
    high: float = math.inf
    heard_at: float = 0.0
    measured_at: float = -math.inf
    """When we sent the message whose echo last gave `high`."""
    samples: int = 0
    state: ClockState | None = None


class _Opinion(NamedTuple):
    """The shift that would give us a peer's fleet time."""

    shift: float
    start: int
    steady: bool
    error_s: float


class FleetClock:
    """Fleet time is the local clock plus `shift`. It reads no clock itself."""

    def __init__(self, drift: float, now: float) -> None:
        self.shift: float | None = None
        self.start = 0
        self.steady = True
        self._drift = drift
        self._peers: dict[int, _PeerClock] = {}
        self._adjusted_at, self._doubted_at, self._split_since = now, -math.inf, math.inf

    def state(self) -> ClockState | None:
        return None if self.shift is None else ClockState(self.start, self.shift, self.steady)

    def forget(self, peer: int) -> None:
        self._peers.pop(peer, None)

    def doubt(self, now: float) -> None:
        """Our clock has jumped, or we were stalled. Only a peer can tell which."""
        self.steady, self._doubted_at = False, now

    def hear(
        self,
        peer: int,
        now: float,
        sent: float,
        echo: tuple[float, float] | None,
        state: ClockState | None,
    ) -> None:
        """Learn from a heartbeat.

        `echo` is when we sent a message, on our clock, and when the peer got it, on theirs.
        """
        clock = self._peers.get(peer) or self._peers.setdefault(peer, _PeerClock())
        low, high = sent - now, echo[1] - echo[0] if echo else math.inf
        widening = self._drift * abs(now - clock.heard_at)
        clock.low, clock.high = max(clock.low - widening, low), min(clock.high + widening, high)
        if clock.low > clock.high + 1e-6:  # One of the two clocks has jumped.
            clock.low, clock.high = low, high if high >= low else math.inf
        if echo and clock.high < math.inf:
            clock.measured_at, clock.samples = echo[0], clock.samples + 1
        clock.heard_at, clock.state = now, state

    def knows(self, peer: int) -> bool:
        return peer in self._peers and self._peers[peer].samples >= _SAMPLES_MIN

    def begin(self, start: int, now: float, lead_s: float) -> None:
        """Put the fleet's time 0 this far ahead. Peers follow when they hear of it."""
        self.start, self.shift = start, -now - lead_s

    def adjust(self, now: float, recent_s: float) -> bool:
        """Follow the peers compared with in the last `recent_s`. Return whether time has leapt."""
        elapsed, self._adjusted_at = now - self._adjusted_at, now
        since = max(now - recent_s, self._doubted_at)
        opinions = [
            # The middle is right if the quickest messages take equally long both ways.
            _Opinion((c.low + c.high) / 2 + c.state.shift, c.state.start, c.state.steady, error)
            for c in self._peers.values()
            if c.state and c.samples >= _SAMPLES_MIN and c.measured_at >= since
            if (error := (c.high - c.low) / 2) < math.inf
        ]
        if not opinions:
            return False
        if self.shift is None:
            self.shift, self.start = max([o for o in opinions if o.steady] or opinions)[:2]
            return False
        if elder := self._elder(opinions, self.shift):
            leapt = abs(elder.shift - self.shift) > _STEP_ABOVE_S
            self.shift, self.start, self.steady = elder.shift, elder.start, True
            return leapt
        if not (opinions := [opinion for opinion in opinions if opinion.start == self.start]):
            return False
        self._mend_split(opinions, self.shift, now, recent_s)
        steady = [opinion.shift for opinion in opinions if opinion.steady]
        shifts = steady + [self.shift] * self.steady or [self.shift, *(o.shift for o in opinions)]
        error, self.steady = _median(shifts) - self.shift, True
        if abs(error) > _STEP_ABOVE_S + statistics.median(o.error_s for o in opinions):
            self.shift += error
            return True
        if abs(error) > _DEADBAND_S:
            self.shift += math.copysign(min(abs(error) / 2, _SLEW * elapsed), error)
        return False

    def skew(self, peer: int, now: float) -> tuple[float, float]:
        """How far the peer's fleet time may be from ours: at a best guess, and at the very most."""
        clock = self._peers.get(peer)
        if not clock or not clock.state or self.shift is None or clock.high == math.inf:
            return math.inf, math.inf
        age = now - clock.measured_at
        guess = abs((clock.low + clock.high) / 2 + clock.state.shift - self.shift)
        guess += self._drift * age
        return guess, guess + (clock.high - clock.low) / 2 + _SLEW * age

    def _mend_split(
        self, opinions: list[_Opinion], shift: float, now: float, wait_s: float
    ) -> None:
        """In a large fleet, two regions can each outvote the other along their border.

        The one that is ahead then names its time as a start of its own, which the other follows.
        """
        is_split = any(o.steady and shift - o.shift > _STEP_ABOVE_S + o.error_s for o in opinions)
        self._split_since = min(self._split_since, now) if is_split and self.steady else math.inf
        if now - self._split_since > wait_s:
            self.start, self._split_since = self.start + 1, math.inf

    def _elder(self, opinions: list[_Opinion], shift: float) -> _Opinion | None:
        """A peer whose start should replace ours."""
        others = [opinion for opinion in opinions if opinion.start != self.start]
        best = max([opinion for opinion in others if opinion.steady] or others, default=None)
        if best is None:
            return None
        is_steady = self.steady or any(o.steady and o.start == self.start for o in opinions)
        if best.steady != is_steady:
            return best if best.steady else None
        if abs(best.shift - shift) <= _SAME_TIME_S + best.error_s:
            return best if best.start > self.start else None
        return best if best.shift > shift else None


def _median(shifts: list[float]) -> float:
    """On a tie the later time wins: a clock that stood still in a sleep does not know it."""
    low, high = statistics.median_low(shifts), statistics.median_high(shifts)
    return high if high - low > _STEP_ABOVE_S else (low + high) / 2

"""Fleet time: seconds since an agreed start, kept in step by the agents' own messages."""

import math
import statistics
from dataclasses import dataclass

_STEP_ABOVE_S = 0.03
_SLEW = 0.05  # Seconds per second.
_DEADBAND_S = 2e-4
_JUMP_S = 0.3
_UNSTEADY_S = 0.6
_SAMPLES_MIN = 4


@dataclass
class _PeerClock:
    """No message arrives before it is sent, so each one bounds `their clock - mine`."""

    low: float = -math.inf
    high: float = math.inf
    offset: float | None = None
    heard_at: float = 0.0
    measured_at: float = 0.0
    samples: int = 0
    shift: float | None = None
    steady: bool = True


class FleetClock:
    """Fleet time is the local clock plus `shift`. It reads no clock itself."""

    def __init__(self, drift: float, now: float) -> None:
        self.shift: float | None = None
        self._drift = drift
        self._peers: dict[int, _PeerClock] = {}
        self._adjusted_at = now
        self._unsteady_until = -math.inf

    def steady(self, now: float) -> bool:
        return now >= self._unsteady_until

    def forget(self, peer: int) -> None:
        self._peers.pop(peer, None)

    def hear(
        self,
        peer: int,
        now: float,
        sent: float,
        echo: tuple[float, float] | None,
        shift: float | None,
        steady: bool,
    ) -> float:
        """Learn from a heartbeat, and return how long it was under way.

        `echo` is when we sent a message, on our clock, and when the peer got it, on theirs.
        """
        clock = self._peers.get(peer) or self._peers.setdefault(peer, _PeerClock())
        low, high = sent - now, echo[1] - echo[0] if echo else math.inf
        widening = self._drift * abs(now - clock.heard_at)
        clock.low, clock.high = max(clock.low - widening, low), min(clock.high + widening, high)
        if clock.low > clock.high + 1e-6:  # One of the two clocks has jumped.
            clock.low, clock.high = low, high if high >= low else math.inf
        if echo and clock.high < math.inf:
            # The middle is right if the quickest messages take equally long both ways.
            clock.offset, clock.measured_at = (clock.low + clock.high) / 2, now
            clock.samples += 1
        clock.heard_at, clock.shift, clock.steady = now, shift, steady
        return clock.low - low + ((clock.high - clock.low) / 2 if clock.high < math.inf else 0.0)

    def knows(self, peer: int) -> bool:
        return peer in self._peers and self._peers[peer].samples >= _SAMPLES_MIN

    def start(self, now: float, lead: float) -> None:
        """Put the fleet's time 0 `lead` seconds ahead. Peers follow when they hear of it."""
        self.shift = -now - lead

    def anyone_started(self) -> bool:
        return any(clock.shift is not None for clock in self._peers.values())

    def adjust(self, now: float, recent: float, at_rest: bool) -> None:
        """Move towards the median of the peers heard in the last `recent` seconds."""
        elapsed, self._adjusted_at = now - self._adjusted_at, now
        if not 0 <= elapsed < max(_JUMP_S, recent / 5):
            self._unsteady_until = now + _UNSTEADY_S  # The peers know better what time it is.
        shifts = [
            clock.offset + clock.shift
            for clock in self._peers.values()
            if clock.offset is not None and clock.shift is not None
            if clock.steady and clock.samples >= _SAMPLES_MIN
            if 0 <= now - clock.measured_at < recent
        ]
        if not shifts:
            return
        if self.shift is None:
            self.shift = statistics.median(shifts)
            return
        error = statistics.median(shifts + [self.shift] * self.steady(now)) - self.shift
        if abs(error) > _STEP_ABOVE_S and at_rest:
            self.shift += error
        elif abs(error) > _DEADBAND_S:
            self.shift += math.copysign(min(abs(error) / 2, _SLEW * abs(elapsed)), error)

    def skew(self, peer: int, now: float) -> float:
        """How far the peer's fleet time may be from ours."""
        clock = self._peers.get(peer)
        if clock is None or clock.offset is None or clock.shift is None or self.shift is None:
            return math.inf
        measured = abs(clock.offset + clock.shift - self.shift)
        return measured + self._drift * abs(now - clock.measured_at)

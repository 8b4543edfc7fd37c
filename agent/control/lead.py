"""How long before its start an order is worked out. That follows how late orders have been.

A long lead gets orders through on a slow computer, but they then rest on older poses.
"""

from collections import deque

from covey.agent.world.margins import LEAD_TICKS_MIN
from covey.protocol.wire.messages import LEAD_TICKS_MAX, Arrival, OrderName

_SAMPLES = 100  # Several rounds, since ticks are latest while plans are voted on.
_PASSAGES = 10
_RESERVE_TICKS = 0.35


class Lead:
    """Times are on the clock that is shared with the guardian."""

    def __init__(self, dt: float) -> None:
        # A tick that wakes late aims at a later start, which may be a tick further off.
        self._least_s, self._most_s = LEAD_TICKS_MIN * dt, (LEAD_TICKS_MAX - 1) * dt
        self._reserve_s, self._tick = _RESERVE_TICKS * dt, (0.0, 0.0)
        self._ticks: dict[OrderName, tuple[float, float]] = {}
        self._lateness_s: deque[float] = deque([0.0, 0.0], maxlen=_SAMPLES)
        self._passages_s: deque[float] = deque([0.0], maxlen=_PASSAGES)
        self.wake_s = self._least_s
        """How long before an order's start its tick should begin."""
        self.passage_s = 0.0
        """How long it usually takes from the beginning of a tick until its order has arrived."""

    def began(self, now: float, late_s: float) -> None:
        self._tick = now, late_s

    def issued(self, name: OrderName) -> None:
        self._ticks[name] = self._tick
        if len(self._ticks) > _SAMPLES:
            del self._ticks[next(iter(self._ticks))]

    def arrived(self, arrival: Arrival) -> None:
        if (tick := self._ticks.pop(arrival.name, None)) is None:
            return
        passage_s = arrival.time - tick[0]
        self._passages_s.append(passage_s)
        self._lateness_s.append(passage_s + tick[1])
        # The worst is left out, since a single stall says nothing of the next ticks.
        wanted_s = sorted(self._lateness_s)[-2] + self._reserve_s
        self.wake_s = min(max(wanted_s, self._least_s), self._most_s)
        self.passage_s = min(sorted(self._passages_s)[len(self._passages_s) // 2], self.wake_s)

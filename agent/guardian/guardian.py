"""The guardian's logic: play the agent's orders, each whole from its start or not at all.

An order was checked for one past and one starting time, and is safe for no other. Every order ends
in a stop, so a silent agent needs no detecting: its last order plays out.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

from covey.hardware.interfaces.timeline import Timeline
from covey.protocol.wire.messages import LEAD_TICKS_MAX, Arrival, GuardianReport, Order

SENDS_PER_GAP = 3
"""How often a row is sent over a radio within the declared gap, since some may be lost."""
_EARLY_TICKS = 1e-7


class Step(NamedTuple):
    inputs: Sequence[float]
    state: Sequence[float]
    time: float
    heading: float


class Guardian:
    def __init__(self, dt: float, gap_s: float = 0.0, born_at: float = -math.inf) -> None:
        """Rows are repeated within `gap_s`. A link that loses nothing needs none of that.

        Until `born_at` a former guardian may have been braking the vehicle.
        """
        self._born_at = born_at
        self._dt, self.repeat_s = dt, gap_s / SENDS_PER_GAP
        self._timeline = Timeline()
        self._order: Order | None = None
        self._starts: tuple[float, ...] = ()
        self._arrival: Arrival | None = None
        self.next_at = -math.inf
        """When to call `command`, even if no order comes."""
        self.has_news = False
        """Whether the agent should be sent a report."""

    def accept(self, order: Order, now: float) -> bool:
        self._arrival, self.has_news = Arrival(order.name, now), True
        if not (self._is_in_time(order, now) and self._follows(order)):
            return False
        self._timeline, self._order = self._timeline.then(order, self._dt), order
        self._starts = (*self._starts[-LEAD_TICKS_MAX:], order.start)
        self.next_at = min(self.next_at, order.start)
        return True

    def report(
        self, now: float, trouble: str | None = None, battery: float | None = None
    ) -> GuardianReport:
        self.has_news = False
        return GuardianReport(now, self._timeline.head, self._arrival, trouble, battery)

    def is_done(self, now: float) -> bool:
        """Whether the vehicle has been brought to rest."""
        return now + _EARLY_TICKS * self._dt >= self._timeline.rests_from

    def command(self, now: float) -> Step | None:
        """What the vehicle is to do now. None until the first order starts."""
        rows, dt, at = self._timeline.rows, self._dt, now + _EARLY_TICKS * self._dt
        index = self._timeline.index_at(at)
        following = rows[index + 1].begins if index + 1 < len(rows) else math.inf
        if index < 0 or self._order is None:
            self.next_at, self.has_news = min(following, now + dt), True
            return None
        row, order = rows[index], self._order
        ticks, into_s = divmod(at - row.begins, dt)  # Only the last row stands for over a tick.
        sends = 1 + into_s // self.repeat_s if self.repeat_s else SENDS_PER_GAP
        again_s = sends * self.repeat_s if sends < SENDS_PER_GAP and not ticks else dt
        self.next_at = min(following, row.begins + ticks * dt + again_s)
        # A tick has begun without a new order, so the agent must learn that one is missing.
        is_repeat = self.repeat_s and sends > 1 and not ticks
        self.has_news |= not is_repeat and (ticks > 0 or row.begins not in self._starts)
        return Step(row.inputs, row.state, order.time + now - order.start, order.heading)

    def _is_in_time(self, order: Order, now: float) -> bool:
        after = self._order.start if self._order else -math.inf
        return max(now, after) < order.start <= now + (LEAD_TICKS_MAX + _EARLY_TICKS) * self._dt

    def _follows(self, order: Order) -> bool:
        """Whether the vehicle has played, and will play, just what the order's state assumes."""
        if order.after is None:
            return max(self._timeline.rests_from, self._born_at) <= order.since
        return order.after == self._timeline.head

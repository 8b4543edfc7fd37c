"""When the safety filter may count on a neighbour to stay on its own side of their walls."""

import math
from collections.abc import Sequence
from typing import NamedTuple

from covey.coordinator.consensus.pair import (
    HISTORY_TICKS,
    SKEW_TICKS_MAX,
    WALL_LEASE_TICKS,
    Pair,
    Span,
)
from covey.protocol.wire.clock import FleetClock
from covey.protocol.wire.messages import LEAD_TICKS_MAX

_SLEW_TICKS = 0.1  # By how much a clock may be slewed while an order is played.


FarPlane = tuple[float, ...]
"""A plane beyond which one of a peer's rows ends: its normal, and its offset. Then come how long
from now that row may end, and the share of it that the peer can have played by a given time.
"""


class WallLease(NamedTuple):
    """A peer's undertaking as it stands now. All but `dt` is in the fleet's ticks."""

    spans: Sequence[Span]
    since: int
    present: float
    skew: float
    """By how much its clock may differ from ours."""
    late: float
    """That, and by how much its commands may come late."""
    dt: float

    def window(self, age_s: float, ahead_s: float) -> tuple[int, float] | None:
        """The ticks of the rows that it can play from `age_s` ago to `ahead_s` from now."""
        # Each row of an order ends within the walls of its own tick.
        first = math.ceil(self.present - age_s / self.dt - self.late)
        if first < self.since or self.present - first > HISTORY_TICKS - LEAD_TICKS_MAX - 2:
            return None
        return first, self.present + ahead_s / self.dt + self.skew

    def far_side(self, age_s: float, ahead_s: float) -> list[FarPlane]:
        """The walls behind which it stays during that time, if the lease covers all of it."""
        if (window := self.window(age_s, ahead_s)) is None:
            return []
        first, last = window
        return [
            (*plane, (tick + self.late - self.present) * self.dt, min(last + 1 - tick, 1.0))
            for tick, plane in far_planes(self.spans, first, math.ceil(last))
        ]


def lease_from(
    pair: Pair, clock: FleetClock, dt: float, gap_s: float, now: float
) -> WallLease | None:
    """None unless it is fresh, on a clock that is close to ours, and for a wall that we hold."""
    beat, shift = pair.contact.latest, clock.shift
    if beat is None or beat.pledged is None or pair.leased_from is None or shift is None:
        return None
    if now - pair.contact.reached_at > WALL_LEASE_TICKS * dt or not pair.vote.shares_a_wall():
        return None
    if (skew := clock.skew(pair.peer, now)[1] / dt + _SLEW_TICKS) > SKEW_TICKS_MAX:
        return None
    # We know the walls only since our own lease began.
    since = max(beat.pledged, pair.leased_from)
    return WallLease(pair.spans(since), since, (now + shift) / dt, skew, skew + gap_s / dt, dt)


def far_planes(spans: Sequence[Span], first: int, last: int) -> list[tuple[int, list[float]]]:
    """Every plane that may bind the peer at one of these ticks, with that tick."""
    return [
        (tick, span.wall.far_plane(tick))
        for span in spans
        for tick in range(max(first, span.begin), int(min(last + 1, span.until)))
    ]

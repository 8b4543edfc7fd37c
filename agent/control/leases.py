"""When the safety filter may count on a neighbour to stay on its own side of their walls."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from covey.common.arrays import Array, Indices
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


class FarSide(NamedTuple):
    """Each row that a peer can play between two times ends beyond one of these planes."""

    normals: Array
    offsets: Array
    ends_s: Array
    """For each plane, how long from now the row that it binds may end."""
    shares: Array
    """And how much of that row the peer can have played by the later time, from 0 to 1."""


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

    def far_side(self, age_s: float, ahead_s: float) -> FarSide | None:
        """The walls behind which it stays during that time, if the lease covers all of it."""
        if (window := self.window(age_s, ahead_s)) is None:
            return None
        if (planes := far_planes(self.spans, window[0], math.ceil(window[1]))) is None:
            return None
        normals, offsets, ticks = planes
        ends_s = (ticks + self.late - self.present) * self.dt
        return FarSide(normals, offsets, ends_s, np.minimum(window[1] + 1 - ticks, 1.0))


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


def far_planes(spans: Sequence[Span], first: int, last: int) -> tuple[Array, Array, Indices] | None:
    """Every plane that may bind the peer at one of these ticks: normals, offsets and ticks."""
    normals, offsets, ticks = [], [], []
    for span in spans:
        if (begin := max(first, span.begin)) < (until := int(min(last + 1, span.until))):
            ticks.append(np.arange(begin, until))
            steps = span.wall.steps(ticks[-1])
            normals.append(span.wall.cells.normals[steps, 0])
            offsets.append(span.wall.far_side[steps])
    if not ticks:
        return None
    return np.concatenate(normals), np.concatenate(offsets), np.concatenate(ticks)

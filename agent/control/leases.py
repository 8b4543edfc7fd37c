"""When the safety filter may count on a neighbour to stay on its own side of their walls."""

import math

import numpy as np

from covey.agent.control.filter import FarSide
from covey.coordinator.consensus.membership import Peers
from covey.coordinator.consensus.pair import HISTORY_TICKS, PLEDGE_TICKS, SKEW_TICKS_MAX, Pair
from covey.protocol.wire.messages import LEAD_TICKS_MAX

_SLEW_TICKS = 0.1  # By how much a clock may be slewed while an order is played.


def pledged_side(
    pair: Pair, peers: Peers, dt: float, gap_s: float, now: float, age_s: float, ahead_s: float
) -> FarSide | None:
    """The walls behind which the peer stays, from `age_s` ago to `ahead_s` from now."""
    contact, shift = peers.contact(pair.peer), peers.clock.shift
    beat = contact.latest
    if beat is None or beat.pledged is None or not pair.vote.shares_a_wall():
        return None
    skew = peers.clock.skew(pair.peer, now)[1] / dt + _SLEW_TICKS
    if shift is None or now - contact.reached_at > PLEDGE_TICKS * dt or skew > SKEW_TICKS_MAX:
        return None
    # Each row of an order ends within the walls of its own tick. These are in the fleet's ticks.
    present, late = (now + shift) / dt, skew + gap_s / dt
    first = math.ceil(present - age_s / dt - late)
    end = present + ahead_s / dt + skew
    if first < beat.pledged or present - first > HISTORY_TICKS - LEAD_TICKS_MAX - 2:
        return None
    if (planes := pair.far_side(first, math.ceil(end))) is None:
        return None
    normals, offsets, ticks = planes
    return FarSide(
        normals, offsets, (ticks + late - present) * dt, np.minimum(end + 1 - ticks, 1.0)
    )

"""When the safety filter may count on a neighbour to stay on its own side of their walls."""

import math

from covey.agent.messaging.peers import Peers
from covey.agent.messaging.timekeeper import EARLIEST_TICKS
from covey.agent.rounds.pair import HISTORY_TICKS, PLEDGE_TICKS, Pair
from covey.agent.safety.filter import FarSide
from covey.hardware.links.guardian import GRACE_TICKS

_SKEW_TICKS_MAX = 1.0


def pledged_side(
    pair: Pair, peers: Peers, dt: float, now: float, age_s: float, ahead_s: float
) -> FarSide | None:
    """The walls behind which the peer stays, from `age_s` ago to `ahead_s` from now."""
    contact, shift = peers.contact(pair.peer), peers.clock.shift
    beat = contact.latest
    if beat is None or beat.pledged is None or not pair.vote.shares_a_wall():
        return None
    skew = peers.clock.skew(pair.peer, now)[1] / dt
    if shift is None or now - contact.reached_at > PLEDGE_TICKS * dt or skew > _SKEW_TICKS_MAX:
        return None
    # The command of one tick ends within the walls of the next. These are in the fleet's ticks.
    present = (now + shift) / dt
    end = present + ahead_s / dt
    first = math.ceil(present - age_s / dt - skew - GRACE_TICKS)
    last = math.floor(end + EARLIEST_TICKS + skew) + 1
    if first < beat.pledged or present - first > HISTORY_TICKS - 2:
        return None
    if (planes := pair.far_side(first, last)) is None:
        return None
    normals, offsets, ticks = planes
    return FarSide(normals, offsets, (ticks + GRACE_TICKS + skew - present) * dt)

"""What has passed between us and one other agent, besides votes. Times are on our own clock."""

import math
from dataclasses import dataclass
from typing import NamedTuple

from covey.protocol.wire.messages import PeerHeartbeat


class Word(NamedTuple):
    """What a peer has said of its own vehicle."""

    state: tuple[float, ...]
    asked_at: float
    """When we sent the heartbeat that this answers. The peer's clock may have been stepped."""
    age_s: float
    """Of the state, when the answer was sent."""
    error_m: float
    is_seen: bool
    """Whether it rests on a fresh pose, and not on dead reckoning."""


@dataclass
class Contact:
    latest: PeerHeartbeat | None = None
    """From the incarnation with which we vote."""
    word: Word | None = None
    echo: tuple[float, float] | None = None
    """What to return of the last heartbeat that came, from whichever incarnation."""
    told: PeerHeartbeat | None = None
    """The last that we sent it."""
    told_in_tick: int = 0
    """By our count of the ticks that we have run."""
    reached_at: float = -math.inf
    """When we sent the newest heartbeat that is known to have reached it."""
    answered_at: float = -math.inf
    """The same, counting only answers from an agent that can take part."""
    asked_since: float = math.inf
    wanted_until: float = -math.inf
    asks_until: float = -math.inf
    """Until when it counts as wanting us for a neighbour."""
    served_at: float = -math.inf
    """When it was last sent a plan or an instruction, which it may have missed."""
    complaint: str = ""
    """Why its messages are being refused."""
    complains_until: float = -math.inf

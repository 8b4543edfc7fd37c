"""Who is in the fleet: who has been heard, who may be left out, and who may drive.

An agent drives only while half the fleet, itself included, has lately vouched for it. A partition
needs a strict majority of the fleet, and leaves out only agents that none of its members has heard
for longer than that lease and a full stop. The half and the majority share an agent, so whoever is
left out is at rest.
"""

import math
from dataclasses import dataclass, field
from typing import NamedTuple

from protocol.codec import BadMessageError
from protocol.messages import ECHOES_MAX, Echo, Heartbeat


class Member(NamedTuple):
    agent: int
    incarnation: int


@dataclass
class Peer:
    heard_at: float
    ready_at: float
    """When it last said that it could take part."""
    latest: Heartbeat | None = None
    echoed_at: float = -math.inf
    """When we sent the newest message that it is known to have had."""
    vouched_at: float = -math.inf
    """And the newest for which it has vouched."""
    retired: list[int] = field(default_factory=list)


class Membership:
    def __init__(self, me: Member, size: int, lease: float, stopping_time: float, now: float):
        self.me, self._size, self._lease = me, size, lease
        self._silence = 1.1 * (lease + stopping_time)
        self._born_at = now
        # A former life may have vouched for anyone, so silence counts from now.
        self.peers = {index: Peer(now, now) for index in range(size) if index != me.agent}
        self._echo_turn = 0

    def admit(self, beat: Heartbeat, now: float) -> Member | None:
        """Refuse a replayed heartbeat. Return the sender's former life, if this one is new."""
        peer = self.peers[beat.sender]
        if peer.latest is None:
            return None
        if beat.incarnation == peer.latest.incarnation:
            if beat.sequence <= peer.latest.sequence:
                raise BadMessageError("replayed")
            return None
        if beat.incarnation in peer.retired and now - peer.heard_at < self._lease:
            raise BadMessageError("replayed")
        former = Member(beat.sender, peer.latest.incarnation)
        peer.retired = [*peer.retired[-15:], former.incarnation]
        return former

    def hear(self, beat: Heartbeat, echo: Echo | None, now: float) -> None:
        peer = self.peers[beat.sender]
        peer.latest, peer.heard_at = beat, now
        if beat.state is not None:
            peer.ready_at = now
        if echo and self.is_ours(echo, now):
            peer.echoed_at = echo.sent
            if echo.vouched:
                peer.vouched_at = echo.sent

    def is_ours(self, echo: Echo, now: float) -> bool:
        """Whether the timestamp is from this life, and from the clock as it runs now."""
        return self._born_at <= echo.sent <= now

    def restart_timers(self, now: float) -> None:
        """For when our own clock has jumped, and no age measured on it can be trusted."""
        self._born_at = now
        for peer in self.peers.values():
            peer.ready_at, peer.echoed_at, peer.vouched_at = now, -math.inf, -math.inf

    def echoes(self, fellows: frozenset[Member]) -> tuple[Echo, ...]:
        """Timestamps to return, in turns. We vouch only for those who share our partitions."""
        heard = [(peer.latest, peer.heard_at) for peer in self.peers.values() if peer.latest]
        if len(heard) > ECHOES_MAX:
            self._echo_turn = (self._echo_turn + ECHOES_MAX) % len(heard)
            heard = (heard * 2)[self._echo_turn : self._echo_turn + ECHOES_MAX]
        return tuple(
            Echo(beat.sender, beat.sent, at, (beat.sender, beat.incarnation) in fellows)
            for beat, at in heard
        )

    def has_lease(self, now: float) -> bool:
        vouchers = sum(0 <= now - peer.vouched_at < self._lease for peer in self.peers.values())
        return 2 * (1 + vouchers) >= self._size

    def present(self, now: float) -> list[int]:
        """The agents that a new partition must include."""
        heard = [index for index, peer in self.peers.items() if now - peer.ready_at < self._silence]
        return sorted([self.me.agent, *heard])

    def is_majority(self, agents: list[int]) -> bool:
        return 2 * len(agents) > self._size

    def recent(self, now: float) -> dict[int, Heartbeat]:
        """The latest heartbeat of each peer that was heard within a lease."""
        return {
            index: peer.latest
            for index, peer in self.peers.items()
            if peer.latest and now - peer.heard_at < self._lease
        }

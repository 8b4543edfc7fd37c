"""Contact with the other agents: who is asked, who answers, and what their clocks say."""

import math
from collections.abc import Container
from dataclasses import dataclass

from covey.protocol.wire.clock import FleetClock
from covey.protocol.wire.codec import BadMessageError
from covey.protocol.wire.messages import PeerHeartbeat
from covey.scenario import Scenario

_COMPLAINT_S = 3.0
_WANTED_LEASES = 2.0  # A neighbour stays one for this long, so that few come and go.


@dataclass
class Contact:
    """Times are on our own clock."""

    latest: PeerHeartbeat | None = None
    """From the incarnation with which we vote."""
    echo: tuple[float, float] | None = None
    """What to return of the last heartbeat that came, from whichever incarnation."""
    reached_at: float = -math.inf
    """When we sent the newest heartbeat that is known to have reached it."""
    answered_at: float = -math.inf
    """The same, counting only answers from an agent that can take part."""
    asked_since: float = math.inf
    wanted_until: float = -math.inf
    asks_until: float = -math.inf
    """Until when it counts as wanting us for a neighbour."""
    served_at: float = -math.inf
    """When it was last sent a plan or an order, which it may have missed."""


class Peers:
    def __init__(self, scenario: Scenario, incarnation: int, clock: FleetClock) -> None:
        self._incarnation, self._names = incarnation, scenario.names
        self._lease_s = scenario.safety.lease
        self.clock = clock
        self._contacts: dict[int, Contact] = {}
        self._complaints: dict[int, tuple[str, float]] = {}
        self._candidates: set[int] = set()
        self.neighbours: list[int] = []
        """Those that we want, and those that want us."""
        self.silent: list[int] = []
        """The neighbours that were asked for a whole lease, and have not answered."""
        self.answering: list[int] = []
        """The others."""

    def contact(self, peer: int) -> Contact:
        return self._contacts.get(peer) or self._contacts.setdefault(peer, Contact())

    def want(self, agents: set[int], now: float) -> None:
        self._candidates |= agents
        for agent in agents:
            self.contact(agent).wanted_until = now + _WANTED_LEASES * self._lease_s

    def update(self, absent: frozenset[int], now: float) -> None:
        for agent in list(self._candidates):
            contact = self._contacts[agent]
            if agent in absent or max(contact.wanted_until, contact.asks_until) < now:
                self._candidates.remove(agent)
                contact.asked_since = math.inf
            else:
                contact.asked_since = min(contact.asked_since, now)
        self.neighbours, self.silent, self.answering = sorted(self._candidates), [], []
        for agent in self.neighbours:
            contact = self._contacts[agent]
            is_silent = now - max(contact.asked_since, contact.answered_at) > self._lease_s
            (self.silent if is_silent else self.answering).append(agent)

    def admit(self, beat: PeerHeartbeat, now: float) -> None:
        """Refuse a replayed heartbeat. Any other is answered, whichever incarnation sent it."""
        contact = self.contact(beat.sender)
        latest = contact.latest
        if latest and latest.incarnation == beat.incarnation and beat.sequence <= latest.sequence:
            raise BadMessageError("replayed")
        contact.echo = beat.sent, now
        if beat.wanted:
            contact.asks_until = now + self._lease_s
            self._candidates.add(beat.sender)
        self._complaints.pop(beat.sender, None)

    def hear(self, beat: PeerHeartbeat, now: float) -> float | None:
        """From the incarnation that we vote with. Return when we sent what it answers."""
        contact, answer = self.contact(beat.sender), beat.ballot.answer
        if contact.latest and contact.latest.incarnation != beat.incarnation:
            self.clock.forget(beat.sender)
        is_ours = answer is not None and answer[0] == self._incarnation
        echo = beat.echo if is_ours and beat.echo and beat.echo[0] <= now else None
        contact.latest = beat
        if echo:
            contact.reached_at = max(contact.reached_at, echo[0])
            contact.answered_at = contact.answered_at if beat.state is None else contact.reached_at
        self.clock.hear(beat.sender, now, beat.sent, echo, beat.clock)
        return echo[0] if echo else None

    def served(self, peer: int, now: float) -> None:
        self.contact(peer).served_at = now

    def anyone_started(self) -> bool:
        return any(
            (beat := self._contacts[agent].latest) and beat.clock for agent in self.answering
        )

    def complain(self, peer: int, text: str, now: float) -> None:
        """Why a peer's messages are being refused."""
        self._complaints[peer] = text, now + _COMPLAINT_S

    def awaited(self, excused: set[int], unseen: Container[int], now: float) -> str | None:
        """The neighbours that are not ready to start, and why.

        One whose messages are refused is never excused: it may hold other limits to be true.
        """
        names = []
        for agent in self.neighbours:
            contact, (why, until) = (
                self._contacts[agent],
                self._complaints.get(agent, ("", -math.inf)),
            )
            if until < now:
                is_ready = now - contact.answered_at <= self._lease_s and self.clock.knows(agent)
                if is_ready or agent in excused:
                    continue
                is_heard = contact.latest is not None and now - contact.reached_at <= self._lease_s
                why = (
                    "sees no vehicle"
                    if is_heard and contact.latest and not contact.latest.state
                    else ""
                )
                why = why or ("vehicle never seen" if agent in unseen and not is_heard else "")
            names.append(self._names[agent] + (f" ({why})" if why else ""))
        return ", ".join(names) or None

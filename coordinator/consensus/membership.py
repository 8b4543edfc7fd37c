"""Every `Pair` of one agent: who is a neighbour, who answers, and who is not ready to start."""

import math
from collections.abc import Container, Sequence

from covey.coordinator.consensus.contact import Word
from covey.coordinator.consensus.pair import Pair
from covey.protocol.wire.clock import FleetClock
from covey.protocol.wire.codec import BadMessageError
from covey.protocol.wire.messages import Identity, PeerHeartbeat
from covey.scenario import Scenario

_COMPLAINT_S = 3.0
_WANTED_LEASES = 2.0  # A neighbour stays one for this long, so that few come and go.


class Membership:
    def __init__(
        self, scenario: Scenario, me: Identity, clock: FleetClock, clearances_m: Sequence[float]
    ) -> None:
        """`clearances_m` says how far apart a wall must keep us from each agent."""
        self._me, self._names, self._clearances_m = me, scenario.names, clearances_m
        self._lease_s, self._periodic = scenario.safety.lease, scenario.planner.mode == "periodic"
        self.clock = clock
        self._pairs: dict[int, Pair] = {}
        self._candidates: set[int] = set()
        self.neighbours: list[int] = []
        """Those that we want, and those that want us."""
        self.silent: list[int] = []
        """The neighbours that were asked for a whole lease, and have not answered."""
        self.answering: list[int] = []
        """The others."""

    def pair(self, peer: int) -> Pair:
        if peer not in self._pairs:
            _, me, incarnation = self._me
            self._pairs[peer] = Pair(
                me, peer, incarnation, self._clearances_m[peer], self._periodic
            )
        return self._pairs[peer]

    def words(self) -> dict[int, Word]:
        return {peer: word for peer, pair in self._pairs.items() if (word := pair.contact.word)}

    def want(self, agents: set[int], now: float) -> None:
        self._candidates |= agents
        for agent in agents:
            self.pair(agent).contact.wanted_until = now + _WANTED_LEASES * self._lease_s

    def update(self, absent: frozenset[int], now: float) -> None:
        self.neighbours, self.silent, self.answering = [], [], []
        for agent in sorted(self._candidates):
            contact = self._pairs[agent].contact
            if agent in absent or max(contact.wanted_until, contact.asks_until) < now:
                self._candidates.remove(agent)
                contact.asked_since = math.inf
                continue
            contact.asked_since = min(contact.asked_since, now)
            is_silent = now - max(contact.asked_since, contact.answered_at) > self._lease_s
            self.neighbours.append(agent)
            (self.silent if is_silent else self.answering).append(agent)

    def admit(self, beat: PeerHeartbeat, now: float) -> Pair:
        """Refuse a replayed heartbeat. Any other is answered, whichever incarnation sent it."""
        pair = self.pair(beat.sender)
        contact, latest = pair.contact, pair.contact.latest
        if latest and latest.incarnation == beat.incarnation and beat.sequence <= latest.sequence:
            raise BadMessageError("replayed")
        contact.echo, contact.complains_until = (beat.sent, now), -math.inf
        if beat.wanted:
            contact.asks_until = now + self._lease_s
            self._candidates.add(beat.sender)
        return pair

    def hear(self, beat: PeerHeartbeat, now: float) -> None:
        """From the incarnation that we vote with."""
        contact, answer = self._pairs[beat.sender].contact, beat.ballot.answer
        if contact.latest and contact.latest.incarnation != beat.incarnation:
            self.clock.forget(beat.sender)
        is_ours = answer is not None and answer[0] == self._me.incarnation
        echo = beat.echo if is_ours and beat.echo and beat.echo[0] <= now else None
        contact.latest = beat
        if echo:
            contact.reached_at = max(contact.reached_at, echo[0])
        if echo and beat.state is not None:
            contact.answered_at = contact.reached_at
            contact.word = Word(beat.state, echo[0], beat.state_age, beat.state_error, beat.seen)
        self.clock.hear(beat.sender, now, beat.sent, echo, beat.clock)

    def forget_time(self) -> None:
        for pair in self._pairs.values():
            pair.forget_time()

    def anyone_started(self) -> bool:
        beats = (self._pairs[agent].contact.latest for agent in self.answering)
        return any(beat and beat.clock for beat in beats)

    def complain(self, peer: int, text: str, now: float) -> None:
        contact = self.pair(peer).contact
        contact.complaint, contact.complains_until = text, now + _COMPLAINT_S

    def awaited(self, excused: set[int], unseen: Container[int], now: float) -> list[str]:
        """The neighbours that are not ready to start, each with the cause if one is known.

        One whose messages are refused is never excused: it may hold other limits to be true.
        """
        names = []
        for agent in self.neighbours:
            contact, name = self._pairs[agent].contact, self._names[agent]
            is_ready = now - contact.answered_at <= self._lease_s and self.clock.knows(agent)
            heard = contact.latest if now - contact.reached_at <= self._lease_s else None
            if contact.complains_until >= now:
                names.append(f"{name} ({contact.complaint})")
            elif is_ready or agent in excused:
                continue
            elif heard:
                names.append(name if heard.state else f"{name} (sees no vehicle)")
            else:
                names.append(f"{name} (vehicle never seen)" if agent in unseen else name)
        return names

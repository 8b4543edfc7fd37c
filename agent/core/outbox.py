"""What an agent sends, and to whom. Any message may be lost, so heartbeats say what is lacking."""

from collections.abc import Collection
from typing import NamedTuple

from covey.agent.core.effects import Effects, Outgoing
from covey.agent.core.instructions import Instructions
from covey.agent.rounds.rounds import Identity, Rounds
from covey.coordinator.consensus.membership import Peers
from covey.coordinator.consensus.pair import Pair
from covey.protocol.wire.messages import (
    TEXT_MAX,
    Ballot,
    Heartbeat,
    Mode,
    PeerHeartbeat,
    Plan,
    Proposal,
)
from covey.scenario import Scenario

_CALM_TICKS = 5
"""Between heartbeats to a neighbour that is out of reach, and has been told all there is."""
_ALERT_TICKS = 2
"""And to one that is near, may lack our plan, or has a clock to compare."""


class OwnState(NamedTuple):
    state: tuple[float, ...] | None
    age_s: float
    error_m: float
    is_seen: bool
    mode: Mode
    tick: int | None


class Outbox:
    def __init__(
        self,
        scenario: Scenario,
        me: Identity,
        peers: Peers,
        rounds: Rounds,
        instructions: Instructions,
    ) -> None:
        self._me, self._peers, self._rounds, self._instructions = me, peers, rounds, instructions
        self._every, self._shares_poses = scenario.planner.every, scenario.shares_poses
        dt = scenario.tracker.dt
        self._calm_s = min((_CALM_TICKS - 0.5) * dt, scenario.safety.lease / 10)
        self._pledge_ageing_s = (2 * _ALERT_TICKS + 0.5) * dt
        self._sequence = self._reports = self._ticks = 0
        self._told: dict[int, PeerHeartbeat] = {}
        self._told_at: dict[int, int] = {}

    def heartbeats(self, own: OwnState, watched: Collection[int], now: float) -> list[Outgoing]:
        """`watched` are the vehicles that are near enough for pledges to matter."""
        self._ticks += 1
        return [
            self.heartbeat(agent, own, now)
            for agent in self._peers.neighbours
            if not self._can_wait(agent, agent in watched, own, now)
        ]

    def heartbeat(self, agent: int, own: OwnState, now: float) -> Outgoing:
        contact, pair = self._peers.contact(agent), self._rounds.pair(agent)
        self._sequence += 1
        beat = PeerHeartbeat(
            fleet=self._me.fleet,
            sender=self._me.sender,
            incarnation=self._me.incarnation,
            sequence=self._sequence,
            sent=now,
            echo=contact.echo,
            clock=self._peers.clock.state(),
            tick=own.tick,
            ballot=pair.vote.ballot(),
            pledged=pair.pledged,
            plan=pair.latest_plan,
            wanted=contact.wanted_until >= now,
            latch=self._instructions.latch,
            demand=self._instructions.demand_serial,
            absences=self._instructions.absences.digest,
            parked=own.mode == "parked",
            seen=own.is_seen,
            state=own.state,
            state_age=own.age_s,
            state_error=own.error_m,
        )
        self._told[agent], self._told_at[agent] = beat, self._ticks
        return Outgoing(beat, (agent,))

    def send_plan(self, receivers: Collection[int], now: float, out: Effects) -> None:
        if plan := self._rounds.plan:
            for_operators = Plan(**{field: getattr(plan, field) for field in Plan.model_fields})
            out.messages.append(Outgoing(plan, tuple(sorted(receivers))))
            out.messages.append(Outgoing(for_operators, None))
            for agent in receivers:
                self._peers.served(agent, now)

    def resend(self, beat: PeerHeartbeat, now: float, out: Effects) -> None:
        """What its sender still lacks, though it has had a heartbeat that we sent afterwards."""
        contact, plan = self._peers.contact(beat.sender), self._rounds.plan
        if contact.reached_at < contact.served_at or beat.ballot.partner != self._me.incarnation:
            return
        news = self._instructions.news_for(beat)
        if plan and beat.plan < plan.serial and beat.sender in self._peers.neighbours:
            news.append(plan)
        if news:
            self._peers.served(beat.sender, now + 1e-6)  # After any heartbeat of this moment.
            out.messages.extend(Outgoing(message, (beat.sender,)) for message in news)

    def report(
        self,
        own: OwnState,
        pairs: list[Pair],
        pose_age: float | None,
        status: str,
        battery: float | None,
        now: float,
    ) -> Heartbeat:
        tally, clock = self._rounds.tally, self._peers.clock
        in_doubt = (Proposal(tally.switch),) * any(pair.vote.promised for pair in pairs)
        held = None if tally.agreed is None else Proposal(tally.agreed)
        self._reports += 1
        return Heartbeat(
            **self._me._asdict(),
            sequence=self._reports,
            sent=now,
            shift=clock.shift,
            steady=clock.steady or not self._peers.answering,
            ballot=Ballot(held, in_doubt, tally.switch),
            switch=self._rounds.round.switch,
            lacks=tuple(p.peer for p in pairs if not p.given_up and tally.switch not in p.plans),
            stride=self._every,
            latch=self._instructions.latch,
            demand=self._instructions.demand_serial,
            mode=own.mode,
            state=own.state,
            state_age=own.age_s,
            pose_age=pose_age,
            status=status[:TEXT_MAX],
            battery=battery,
        )

    def _can_wait(self, agent: int, is_watched: bool, own: OwnState, now: float) -> bool:
        """Whoever is in doubt asks, and whoever is asked answers."""
        peers, told, contact = self._peers, self._told.get(agent), self._peers.contact(agent)
        heard, plan = contact.latest, self._rounds.plan
        if told is None or heard is None or not self._shares_poses:
            return False
        is_asked = heard.ballot.promised and contact.echo and contact.echo[1] > told.sent
        is_voting = is_asked or told.ballot.promised or self._rounds.pair(agent).vote.promised
        has_news = (told.latch, told.parked) != (self._instructions.latch, own.mode == "parked")
        if is_voting or has_news or now - told.sent > self._calm_s:
            return False
        if not (own.is_seen and heard.seen and heard.clock and peers.clock.knows(agent)):
            return False
        # Ticks that were run count here, or an overloaded fleet would talk ever more.
        if self._ticks - self._told_at[agent] < _ALERT_TICKS:
            return not (is_watched and now - contact.reached_at > self._pledge_ageing_s)
        lacks_plan = plan is not None and heard.plan < plan.serial
        return peers.clock.steady and heard.clock.steady and not is_watched and not lacks_plan

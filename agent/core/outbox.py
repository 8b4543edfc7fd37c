"""What an agent sends, and to whom. Any message may be lost, so heartbeats say what is lacking."""

from collections.abc import Collection
from typing import NamedTuple

from covey.agent.core.effects import Effects, Outgoing
from covey.agent.core.instructions import Instructions
from covey.agent.reasons import Reason
from covey.agent.rounds.rounds import Rounds
from covey.coordinator.consensus.membership import Membership
from covey.coordinator.consensus.pair import Pair
from covey.protocol.wire.messages import (
    TEXT_MAX,
    Ballot,
    Heartbeat,
    Hold,
    HoldCause,
    Identity,
    ModeLabel,
    PeerHeartbeat,
    Plan,
    Proposal,
)
from covey.scenario import Scenario

_CALM_TICKS = 5
"""Between heartbeats to a neighbour that is out of reach, and has been told all there is."""
_ALERT_TICKS = 2
"""And to one that is near, may lack our plan or our vote, or has a clock to compare."""
_FEW_NEIGHBOURS = 6
"""Up to so many, an open vote is repeated at every tick. For more that takes too much time."""
_HOLDS: dict[Reason | None, HoldCause] = {
    Reason.STOPPED: "stopped",
    Reason.UNARMED: "unarmed",
    Reason.UNPLACED: "unplaced",
}


class Status(NamedTuple):
    reason: Reason | None
    text: str


class OwnState(NamedTuple):
    state: tuple[float, ...] | None
    age_s: float
    error_m: float
    is_seen: bool
    mode: ModeLabel
    tick: int | None


class Outbox:
    def __init__(
        self,
        scenario: Scenario,
        me: Identity,
        members: Membership,
        rounds: Rounds,
        instructions: Instructions,
    ) -> None:
        self._me, self._members, self._rounds, self._instructions = (
            me,
            members,
            rounds,
            instructions,
        )
        self._every, self._shares_poses = scenario.planner.every, scenario.shares_poses
        dt = scenario.tracker.dt
        self._calm_s = min((_CALM_TICKS - 0.5) * dt, scenario.safety.lease / 10)
        self._lease_ageing_s = (2 * _ALERT_TICKS + 0.5) * dt
        self._sequence = self._reports = self._ticks = 0

    def heartbeats(self, own: OwnState, watched: Collection[int], now: float) -> list[Outgoing]:
        """`watched` are the vehicles that are near enough for wall leases to matter."""
        self._ticks += 1
        return [
            self.heartbeat(pair, own, now)
            for pair in map(self._members.pair, self._members.neighbours)
            if not self._can_wait(pair, pair.peer in watched, own, now)
        ]

    def heartbeat(self, pair: Pair, own: OwnState, now: float) -> Outgoing:
        contact = pair.contact
        self._sequence += 1
        instructions = self._instructions
        beat = PeerHeartbeat(
            *self._me,
            sequence=self._sequence,
            sent=now,
            echo=contact.echo,
            clock=self._members.clock.state(),
            tick=own.tick,
            ballot=pair.vote.ballot(),
            pledged=pair.leased_from,
            plan=pair.latest_plan,
            wanted=contact.wanted_until >= now,
            latch=instructions.latch,
            demand=instructions.demand_serial,
            absences=instructions.digest,
            parked=own.mode == "parked",
            seen=own.is_seen,
            state=own.state,
            state_age=own.age_s,
            state_error=own.error_m,
        )
        contact.told, contact.told_in_tick = beat, self._ticks
        return Outgoing(beat, (pair.peer,))

    def send_plan(self, receivers: Collection[int], now: float, out: Effects) -> None:
        if plan := self._rounds.plan:
            for_operators = Plan(**{field: getattr(plan, field) for field in Plan.model_fields})
            out.messages.append(Outgoing(plan, tuple(sorted(receivers))))
            out.messages.append(Outgoing(for_operators, None))
            for agent in receivers:
                self._members.pair(agent).contact.served_at = now

    def resend(self, beat: PeerHeartbeat, now: float, out: Effects) -> None:
        """What its sender still lacks, though it has had a heartbeat that we sent afterwards."""
        contact, plan = self._members.pair(beat.sender).contact, self._rounds.plan
        if contact.reached_at < contact.served_at or beat.ballot.partner != self._me.incarnation:
            return
        news = self._instructions.news_for(beat)
        if plan and beat.plan < plan.serial and beat.sender in self._members.neighbours:
            news.append(plan)
        if news:
            contact.served_at = now + 1e-6  # After any heartbeat of this moment.
            out.messages.extend(Outgoing(message, (beat.sender,)) for message in news)

    def report(
        self,
        own: OwnState,
        pairs: list[Pair],
        pose_age: float | None,
        status: Status,
        battery: float | None,
        now: float,
    ) -> list[Outgoing]:
        """For operators."""
        tally, clock = self._rounds.tally, self._members.clock
        in_doubt = (Proposal(tally.switch),) * any(pair.vote.promised for pair in pairs)
        held = None if tally.agreed is None else Proposal(tally.agreed)
        self._reports += 1
        beat = Heartbeat(
            *self._me,
            sequence=self._reports,
            sent=now,
            shift=clock.shift,
            steady=clock.steady or not self._members.answering,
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
            status=status.text[:TEXT_MAX],
            battery=battery,
        )
        if own.mode == "driving":
            return [Outgoing(beat, None)]
        hold = Hold(**self._me._asdict(), cause=_HOLDS.get(status.reason, "other"))
        return [Outgoing(hold, None), Outgoing(beat, None)]

    def _can_wait(self, pair: Pair, is_watched: bool, own: OwnState, now: float) -> bool:
        """Whoever is in doubt asks, and whoever is asked answers."""
        clock, contact = self._members.clock, pair.contact
        told, heard, plan = contact.told, contact.latest, self._rounds.plan
        if told is None or heard is None or not self._shares_poses:
            return False
        is_asked = heard.ballot.promised and contact.echo and contact.echo[1] > told.sent
        is_voting = bool(is_asked or pair.vote.promised)
        if len(self._members.neighbours) <= _FEW_NEIGHBOURS:
            must_tell = is_voting or bool(told.ballot.promised)
        else:
            must_tell = pair.vote.closed != told.ballot.closed
        has_news = (told.latch, told.parked) != (self._instructions.latch, own.mode == "parked")
        if must_tell or has_news or now - told.sent > self._calm_s:
            return False
        if not (own.is_seen and heard.seen and heard.clock and clock.knows(pair.peer)):
            return False
        # Ticks that were run count here, or an overloaded fleet would talk ever more.
        if self._ticks - contact.told_in_tick < _ALERT_TICKS:
            return not (is_watched and now - contact.reached_at > self._lease_ageing_s)
        lacks_plan = plan is not None and heard.plan < plan.serial
        is_alert = is_watched or lacks_plan or is_voting
        return clock.steady and heard.clock.steady and not is_alert

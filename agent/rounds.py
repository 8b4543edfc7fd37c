"""A round prepares one switch: plan, exchange plans, vote on their partition (Algorithm 2)."""

import math
from dataclasses import dataclass
from typing import NamedTuple

from agent.cells import CellBook
from agent.effects import Effects
from agent.exchange import Candidate, Exchange
from agent.pace import Pace
from agent.pilot import Pilot
from agent.planner import PlanResult
from agent.reference import Reference
from coordinator.footprints import Footprints
from coordinator.membership import Member, Membership
from coordinator.vote import NEVER, Vote
from hardware.vehicles import Vehicle
from protocol.arrays import Array
from protocol.messages import ECHOES_MAX, Heartbeat, Plan, Proposal, unpack
from protocol.records import EventRecord, PlanRecord, SolveRecord, VoteRecord
from protocol.scenario import Scenario
from protocol.scenario.densities import LiveTerm

_CHECK_AHEAD_TICKS = 10  # The update check extends a prediction open loop, so not for long.
_PLAN_LEAD_TICKS_MAX = 15


class Situation(NamedTuple):
    """What the rounds need to know of the present tick."""

    tick: int
    state: Array
    present: list[int]
    obstacles: dict[int, Footprints]
    recent: dict[int, Heartbeat]
    demand: tuple[LiveTerm, ...]
    steady: bool
    """Whether `tick` can be trusted. A vote on a round far ahead could never be taken back."""


@dataclass
class Round:
    switch: int
    began: int
    solving: bool = False
    plan: Plan | None = None
    sent_at: float = math.inf
    """On the agent's own clock: the first tick since the plan last went out."""
    gathered_at: int | None = None
    candidate: Candidate | None = None
    late: bool = False
    obstacle: str = "its plan was not ready"
    """What has kept the agent from a YES so far."""

    @property
    def lead(self) -> int:
        """The ticks before the switch that are kept for messages."""
        return min(max(1, (self.switch - self.began) // 4), _PLAN_LEAD_TICKS_MAX)


class Rounds:
    def __init__(
        self, scenario: Scenario, membership: Membership, fleet: list[Vehicle], pilot: Pilot
    ) -> None:
        me = membership.me
        self._names, self._dt = scenario.names, scenario.tracker.dt
        self._membership, self._pilot = membership, pilot
        self._dimension = scenario.arena.dimension
        self.vote = Vote(me)
        self.book = CellBook(self.vote)
        self.pace = Pace(scenario)
        self.exchange = Exchange(scenario, me, fleet)
        self.reference = Reference(scenario, fleet[me.agent])
        self.round = Round(NEVER, NEVER)
        self._voters: dict[Proposal, frozenset[Member]] = {}
        self._members: list[str] = []
        self._submitted_at = 0

    def fellows(self) -> frozenset[Member]:
        """Those who are members of every partition that binds us."""
        groups = [self._voters[proposal] for proposal in self.vote.binding()]
        return frozenset.intersection(*groups) if groups else frozenset()

    def is_anchored(self, tick: int) -> bool:
        """Whether the partition in force was built on our plan to stand still."""
        held, anchored_at = self.vote.held, self.reference.anchored_at
        return held is not None and anchored_at is not None and anchored_at <= held.switch <= tick

    def turn(self, now: Situation, out: Effects) -> None:
        """Begin the next round, if this one's switch has come."""
        if not now.steady:
            return
        old = self.round
        if not old.began <= now.tick < old.switch:
            if old.switch > self.vote.closed and old.switch <= now.tick:
                self._refuse(old.obstacle, now, out)
            if old.began >= 0 and all(a in now.recent for a in self._peers(now)):
                gathered = old.switch if old.late or old.gathered_at is None else old.gathered_at
                began = self._submitted_at if old.late else old.began  # Perhaps rounds ago.
                self.pace.note((gathered - min(began, old.began)) * 4 // 3 + 1)  # And the vote.
            strides = [beat.stride for beat in now.recent.values()]
            self.round = Round(self.pace.next_switch(now.tick, max(strides, default=0)), now.tick)
        self.book.prune(now.tick)

    def advance(self, now: Situation, out: Effects) -> bool:
        """Take the round as far as it will go. Return whether a vote was cast."""
        closed = self.vote.closed
        self._decide(now, out)
        if now.steady and self.round.switch > self.vote.closed:
            if self.round.plan is None:
                self._plan(now, out)
            if self.round.plan is not None:
                self._vote(now, out)
        return self.vote.closed != closed

    def repeat_plan(self, now: float, out: Effects) -> None:
        """Send the plan again if a peer has had a later message from us, and still lacks it.

        Repeating it any sooner would only add to the queue of a link that has stalled.
        """
        this, me = self.round, self._membership.me.agent
        if this.plan is None:
            return
        this.sent_at = min(this.sent_at, now)
        peers = self._membership.peers.values()
        turn = (len(peers) - 1) // ECHOES_MAX * self._dt  # In a large fleet echoes take turns.
        for peer in peers:
            beat = peer.latest
            is_lacked = beat is not None and beat.switch == this.switch and me in beat.lacks
            if is_lacked and peer.echoed_at >= this.sent_at - 1.5 * turn:
                out.messages.append(this.plan)
                this.sent_at = now
                return

    def solved(self, result: PlanResult, now: Situation, out: Effects) -> None:
        outcome = self.reference.solved(result)
        out.records.append(
            SolveRecord(
                time=now.tick * self._dt,
                outcome=outcome,
                plan_ms=result.plan_ms,
                iterations=result.iterations,
            )
        )

    def park(self, reason: str, tick: int, out: Effects) -> None:
        if not self.reference.parked:
            out.records.append(EventRecord(time=tick * self._dt, kind="parked", text=reason))
        self.reference.park()
        self._pilot.forget()

    def _plan(self, now: Situation, out: Effects) -> None:
        this, reference = self.round, self.reference
        may_move = not reference.parked and this.switch >= self.pace.first_plan
        if may_move and now.tick < this.switch - this.lead:
            # Waiting a little for the last vote's outcome spares planning inside both partitions.
            patient = self.vote.promised and now.tick < this.began + this.lead
            if not this.solving and reference.solving is None and not patient:
                out.job = reference.job(
                    this.switch, now.tick, self.book, self._pilot.value, now.demand
                )
                this.solving, self._submitted_at = True, now.tick
            if not this.solving or reference.solving is not None:
                return
        this.late = may_move and reference.solving is not None
        this.plan = self.exchange.publish(reference.settle(this.switch, now.state))
        out.messages.append(this.plan)
        positions = unpack(this.plan.positions).reshape(-1, self._dimension)
        out.records.append(
            PlanRecord(
                time=now.tick * self._dt, switch=this.switch, positions=positions.round(3).tolist()
            )
        )

    def _vote(self, now: Situation, out: Effects) -> None:
        this, reference = self.round, self.reference
        if lacking := self.exchange.lacks(this.switch, now.present):
            this.obstacle = f"no plan came from {self._names[lacking[0]]}"
            return
        if this.gathered_at is None:
            this.gathered_at = now.tick
        if not self._membership.is_majority(now.present):
            self._refuse("no majority of the fleet is present", now, out)
            return
        if this.switch - now.tick > min(_CHECK_AHEAD_TICKS, self._pilot.horizon):
            return
        if this.candidate is None or sorted(v.agent for v in this.candidate.voters) != now.present:
            this.candidate = self.exchange.candidate(this.switch, now.present, now.obstacles)
        proposal, voters, partition, blocked_by = this.candidate
        if not self.vote.may_promise(this.switch, voters):
            this.obstacle = "it was still in doubt about an earlier vote"
            return
        if blocked_by and not reference.parked:
            reason = f"its plan runs into {self._names[blocked_by[0]]}"
            self.park(reason, now.tick, out)
            self._refuse(reason, now, out)
            return
        if reference.parked and reference.anchored_at is None:
            self._refuse("it has given up the plan that it published", now, out)
            return
        if not reference.parked and reference.current is not None:
            cells = partition.cells.at(slice(self._pilot.horizon + 1))
            if not self._pilot.could_keep_to(cells, this.switch, reference.current):
                this.obstacle = "the tracker could not keep to the new cells"
                return
        self.vote.promise(proposal, voters)
        self.book.partitions[proposal] = partition
        self._voters = {p: self._voters.get(p, voters) for p in self.vote.binding()}
        self._voters[proposal] = voters
        self._decide(now, out)

    def _refuse(self, reason: str, now: Situation, out: Effects) -> None:
        self.vote.refuse(self.round.switch)
        self._record(self.round.switch, [], reason, now, out)

    def _decide(self, now: Situation, out: Effects) -> None:
        if not self.vote.promised:
            return
        before = self.vote.binding()
        for proposal, committed in self.vote.decide():
            if not committed:
                self._record(proposal.switch, [], "a peer voted NO", now, out)
                continue
            self.book.replace([p for p in before if p < proposal], proposal.switch)
            members = [self._names[voter.agent] for voter in sorted(self._voters[proposal])]
            self._record(proposal.switch, members, "", now, out)
            if members != self._members:
                self._members, time = members, now.tick * self._dt
                out.records.append(EventRecord(time=time, kind="members", text=", ".join(members)))

    def _record(
        self, switch: int, members: list[str], reason: str, now: Situation, out: Effects
    ) -> None:
        time, committed = now.tick * self._dt, bool(members)
        out.records.append(
            VoteRecord(
                time=time, switch=switch, committed=committed, members=members, reason=reason
            )
        )

    def _peers(self, now: Situation) -> list[int]:
        return [agent for agent in now.present if agent != self._membership.me.agent]

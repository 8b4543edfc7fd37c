"""One agent as a state machine without I/O.

Time, poses, messages and finished plans go in. Orders, messages, planning jobs and log records
come out. The process driver and the virtual driver both run exactly this.
"""

import math
from collections import Counter

from agent.effects import Effects, Letter
from agent.helm import AWAITING_WALLS, Helm
from agent.instructions import Instructions
from agent.margins import margins_for
from agent.peers import Peers
from agent.pilot import Pilot
from agent.planner import PlanResult
from agent.post import OwnState, Post
from agent.rounds.neighbourhood import Neighbourhood
from agent.rounds.pair import NOTICE_TICKS
from agent.rounds.rounds import Identity, Rounds, Situation
from agent.safety.blindness import Blindness
from agent.safety.guard import Command, FarSide, Guard
from agent.safety.pledges import pledged_side
from agent.safety.sightings import Sightings
from agent.timekeeper import Timekeeper
from agent.tracker import Tracker
from coordinator.geometry.walls import Planes
from hardware.guardian import GRACE_TICKS
from hardware.interfaces import Frame
from hardware.vehicles import Vehicle
from protocol.arrays import Array
from protocol.codec import BadMessageError
from protocol.messages import (
    POST_POINTS,
    Heartbeat,
    Latch,
    LinkStatus,
    Message,
    PeerHeartbeat,
    PeerPlan,
    SetAbsences,
    SetDemand,
)
from protocol.records import EventRecord
from protocol.scenario import Scenario

_START_PATIENCE_LEASES = 2.0


class AgentCore:
    def __init__(
        self,
        scenario: Scenario,
        me: Identity,
        fleet: list[Vehicle],
        tracker: Tracker,
        latch: Latch,
        reading: float,
        expected: frozenset[int] = frozenset(),
    ) -> None:
        """`reading`, here and below, is the driver's clock.

        The fleet does not start without the `expected` agents, which are known to be coming up.
        """
        index, vehicle = me.sender, fleet[me.sender]
        self._me, self._fleet, self._names, self._expected = me, fleet, scenario.names, expected
        self._dt, self._safety = scenario.tracker.dt, scenario.safety
        self._horizon, self._point_bytes = scenario.planner.horizon, 8 * scenario.arena.dimension
        self._time = Timekeeper(scenario, reading)
        self._peers = peers = Peers(scenario, me.incarnation, self._time.fleet)
        self._instructions = Instructions(scenario, latch, reading)
        self._sightings = sightings = Sightings(scenario, fleet)
        self._blindness = Blindness(scenario.safety.reaction_time)
        self._guard = Guard(scenario, index, fleet, sightings)
        pilot = Pilot(vehicle, tracker, margins_for(scenario, vehicle))
        self._rounds = rounds = Rounds(scenario, me, fleet, pilot, sightings)
        self._neighbourhood = Neighbourhood(scenario, index, fleet, peers, sightings, rounds)
        self._helm = Helm(scenario, index, fleet, pilot, rounds)
        self._post = Post(scenario, me, peers, rounds, self._instructions)
        self._situation: Situation | None = None
        self._was_late = False
        self._now = self._unready_at = self._able_at = reading

        self.link = LinkStatus()
        self.dropped: Counter[str] = Counter()
        self.status = "starting"

    @property
    def latch(self) -> Latch:
        return self._instructions.latch

    @property
    def next_tick_at(self) -> float:
        return self._time.next_tick_at

    @property
    def neighbours(self) -> list[int]:
        """Those from whom messages should be coming."""
        return self._peers.neighbours

    def time(self, reading: float) -> float | None:
        """Fleet time, once the agents have agreed on a start."""
        return self._time.time(reading)

    def tick(self, frame: Frame, reading: float, trouble: str | None = None) -> Effects:
        """Call at `next_tick_at`, and then `confer`. `trouble` is the pose feed's."""
        out, now = Effects(), self._time.wake(reading)
        self._now = now
        self._look(frame, now, self.time(reading) or 0.0, out)
        if self._time.fleet.shift is None and self._should_start(now):
            self._time.begin(self._me.incarnation, now, self._rounds.pace.opening_ticks)
        tick, due, has_jumped = self._time.tick(now)
        if has_jumped and tick is not None:
            self._rounds.start_afresh(tick, out)
            self._situation = None
        state = self._helm.observe(frame, now, due)
        fault = (None if self._is_seen else trouble or "it has no pose") or self.link.trouble
        arming = self._instructions.arming
        arming.watch(fault, now)

        if state is None or tick is None:
            status = fault or self._waiting() or arming.objection() or "waiting for the start"
        else:
            status = self._take_part(tick, state, fault, out)
        time = self.time(reading)
        if state is not None:
            out.order = self._helm.order(state, now, time, self._is_seen)
        if status != self.status:
            self.status = status
            out.records.append(EventRecord(time=time or 0.0, kind="status", text=status))
        return out

    def order_took(self, seconds: float) -> None:
        """The guardian refuses an order that took too long, so that tick counts as missed."""
        if seconds > GRACE_TICKS * self._dt:
            if self._is_seen:
                self._helm.predictor.retract()
            self._was_late = True

    def confer(self, reading: float) -> Effects:
        """What can wait until the order is out: the round's next step, and the heartbeats."""
        out, self._now = Effects(), self._time.now(reading)
        if self._situation is not None:
            self._advance(self._situation, out)
        own, watched = self._own_state(self._now), self._guard.watched
        out.messages += self._post.heartbeats(own, watched, self._now)
        return out

    def report(self, reading: float) -> Heartbeat:
        """For operators."""
        now, helm = self._time.now(reading), self._helm
        own, pairs = self._own_state(now), self._neighbourhood.pairs
        return self._post.report(own, pairs, helm.pose_age, self.status, self.link.battery, now)

    def receive(self, message: Message, source: int, reading: float) -> Effects:
        """A message that the transport has shown to come from the agent `source`."""
        out, self._now = Effects(), self._time.now(reading)
        try:
            if isinstance(message, PeerHeartbeat):
                self._check_sender(message, source)
                self._hear(message, self.time(reading) or 0.0, out)
            elif isinstance(message, PeerPlan):
                self._check_sender(message, source)
                self._store(message, out)
            elif isinstance(message, SetDemand | SetAbsences) and self._peers.link(source).latest:
                self._instructions.obey(message, self.time(reading) or 0.0, out)
            else:
                raise BadMessageError("invalid")
        except BadMessageError as error:
            self.refuse(error, source)
        return out

    def refuse(self, error: BadMessageError, source: int | None) -> None:
        self.dropped[error.reason] += 1
        if error.detail and source is not None:
            self._peers.complain(source, error.detail, self._now)

    def instruct(self, message: Message, reading: float) -> Effects:
        """A message from an operator."""
        out = Effects()
        try:
            self._instructions.obey(message, self.time(reading) or 0.0, out)
        except BadMessageError as error:
            self.refuse(error, None)
        if isinstance(message, SetAbsences):
            self._see_absent(self.time(reading) or 0.0, out)
            entries = self._instructions.absences.entries()
            out.messages.append(Letter(SetAbsences(entries=entries), None))
        return out

    def planned(self, result: PlanResult, reading: float) -> Effects:
        out, self._now = Effects(), self._time.now(reading)
        self._rounds.solved(result, out)
        if self._situation is not None:
            self._announce(self._advance(self._situation, out), out)
        return out

    @property
    def _is_seen(self) -> bool:
        """After a stall or a step of the clock, nobody knows which commands an old pose has had."""
        me, sightings = self._me.sender, self._sightings
        trusted_s = max(self._now - self._time.doubted_at, GRACE_TICKS * self._dt)
        return sightings.is_in_view(me) and sightings.ages.item(me) <= trusted_s

    def _look(self, frame: Frame, now: float, time: float, out: Effects) -> None:
        self._sightings.look(frame, now)
        self._blindness.watch(self._sightings.is_in_view(self._me.sender), now)
        self._see_absent(time, out)
        absent, has_started = self._instructions.absences.absent, self._situation is not None
        self._neighbourhood.survey(absent, now, has_started)

    def _see_absent(self, time: float, out: Effects) -> None:
        for agent in self._instructions.absences.absent:
            if self._sightings.is_in_view(agent):
                self._instructions.see(agent, time, out)

    def _should_start(self, now: float) -> bool:
        """The first among its neighbours names the time, unless it keeps them waiting."""
        peers = self._peers
        is_ready = self._helm.predictor.state is not None and self._instructions.arming.armed
        if not is_ready or peers.anyone_started() or self._waiting():
            self._unready_at = now
            return False
        is_overdue = now - self._unready_at > _START_PATIENCE_LEASES * self._safety.lease
        return is_overdue or all(agent > self._me.sender for agent in peers.answering)

    def _waiting(self) -> str | None:
        neighbourhood = self._neighbourhood
        excused = neighbourhood.silence.idle if neighbourhood.may_drop_walls else set()
        if self._time.fleet.shift is None:
            excused = excused - self._expected
        excused = excused | {pair.peer for pair in neighbourhood.pairs if pair.given_up}
        awaited = self._peers.awaited(excused, self._sightings.never_seen(), self._now)
        return awaited and f"waiting for {awaited}"

    def _take_part(self, tick: int, state: Array, fault: str | None, out: Effects) -> str:
        """A tick of a fleet that has started. Return the agent's status."""
        rounds, neighbourhood, now = self._rounds, self._neighbourhood, self._now
        yields = neighbourhood.objection()
        ban = fault or self._instructions.objection() or self._blindness.objection() or yields
        if self._situation is None or self._helm.is_able or self.latch.stopped:
            self._able_at = now
        if ban and (self.latch.stopped or yields) and not rounds.reference.parked:
            rounds.park(ban, tick, out)
        neighbourhood.tend(tick, now, not ban and self._helm.awaits_walls, out)
        demand, previous = self._instructions.demand, self._situation
        self._situation = situation = Situation(
            tick=tick,
            state=state,
            pairs=neighbourhood.pairs,
            voters=frozenset(self._peers.answering),
            restless=neighbourhood.silence.restless,
            obstacles=neighbourhood.obstacles(),
            covers=now - self._able_at <= self._safety.lease,
            demand=demand.terms if demand else (),
        )
        rounds.turn(situation)
        status = self._helm.steer(situation, self._check, ban, neighbourhood.hazard(now), out)
        missed = self._was_late + (max(tick - previous.tick - 1, 0) if previous else 0)
        out.records.append(self._helm.record(situation, self._time.fleet.start, missed))
        self._was_late = False
        return (status == AWAITING_WALLS and self._waiting()) or status

    def _check(self, command: Command, cells: Planes) -> str | None:
        absent = self._instructions.absences.absent
        return self._guard.objection(command, cells, self._pledged_side, absent)

    def _pledged_side(self, agent: int, age_s: float, ahead_s: float) -> FarSide | None:
        if age_s > self._safety.reaction_time or agent not in self._peers.neighbours:
            return None
        pair = self._rounds.pair(agent)
        return pledged_side(pair, self._peers, self._dt, self._now, age_s, ahead_s)

    def _check_sender(self, message: PeerHeartbeat | PeerPlan, source: int) -> None:
        if message.fleet != self._me.fleet:
            raise BadMessageError("scenario", "runs another scenario")
        if message.sender != source or source == self._me.sender:
            raise BadMessageError("impostor", "claims to be another agent")

    def _hear(self, beat: PeerHeartbeat, time: float, out: Effects) -> None:
        sender, now, situation = beat.sender, self._now, self._situation
        if beat.state is not None and len(beat.state) != self._fleet[sender].states:
            raise BadMessageError("invalid")
        self._peers.admit(beat, now)
        self._instructions.hear(beat, time, out)
        pair, tick = self._rounds.pair(sender), math.ceil(time / self._dt)
        keep_until = tick + NOTICE_TICKS if self._neighbourhood.may_drop_walls else math.inf
        before = pair.vote.theirs
        standing = pair.hear(beat.incarnation, beat.ballot, keep_until)
        if standing == "unproven":
            return
        if standing == "restarted":
            text = f"{self._names[sender]} has restarted"
            out.records.append(EventRecord(time=time, kind="peer", text=text))
        asked_at = self._peers.hear(beat, now)
        if beat.state is not None and asked_at is not None:
            self._sightings.tell(sender, beat.state, asked_at, beat.state_age, beat.state_error)
        self._post.resend(beat, now, out)
        their_time = time if beat.clock is None else beat.sent + beat.clock.shift
        pair.reached_tick = max(tick, math.ceil(their_time / self._dt))
        if situation is not None and pair.vote.theirs != before:
            self._announce([sender] * self._rounds.vote(pair, situation, out), out)

    def _store(self, plan: PeerPlan, out: Effects) -> None:
        pair, situation = self._rounds.pair(plan.sender), self._situation
        if plan.incarnation != pair.vote.partner:
            raise BadMessageError("stale")
        point, move = self._point_bytes, plan.move
        if (
            not len(plan.positions) == len(plan.reaches) == self._horizon * point
            or len(plan.post) not in (0, POST_POINTS * point)
            or (move and len(move.places) != len(move.ticks) * len(move.agents) * point)
        ):
            raise BadMessageError("invalid")
        pair.store(plan)
        if situation is not None:
            self._announce([plan.sender] * self._rounds.vote(pair, situation, out), out)

    def _advance(self, situation: Situation, out: Effects) -> list[int]:
        before = self._rounds.plan
        voted = self._rounds.advance(situation, out)
        if self._rounds.plan is not before:
            self._post.send_plan(situation.voters, self._now, out)
        return voted

    def _announce(self, voted: list[int], out: Effects) -> None:
        """Between ticks, a vote need not wait for the next heartbeat."""
        if voted:
            own = self._own_state(self._now)
            out.messages += [self._post.heartbeat(agent, own, self._now) for agent in voted]

    def _own_state(self, now: float) -> OwnState:
        helm = self._helm
        state = None if helm.predictor.state is None else tuple(helm.predictor.state.tolist())
        return OwnState(state, now - helm.predictor.time, helm.error_m, self._is_seen, helm.mode)

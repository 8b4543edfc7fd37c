"""One agent as a state machine without I/O.

Time, poses, messages and finished plans go in. Orders, messages, planning jobs and log records
come out. The process driver and the virtual driver both run exactly this.
"""

import math
from collections import Counter

from covey.agent.control.filter import Candidate, Cleared, FarSide, SafetyFilter
from covey.agent.control.leases import pledged_side
from covey.agent.control.orders import OrderBook
from covey.agent.control.tracker import Tracker
from covey.agent.control.tracker.controller import TrackingController
from covey.agent.core.effects import Effects, Outgoing
from covey.agent.core.instructions import Instructions
from covey.agent.core.outbox import Outbox, OwnState
from covey.agent.core.supervisor import AWAITING_WALLS, Choice, DriveSupervisor
from covey.agent.core.timekeeper import Moment, Timekeeper
from covey.agent.planning import PlanResult
from covey.agent.rounds.neighbourhood import Neighbourhood
from covey.agent.rounds.plans import Reference
from covey.agent.rounds.rounds import Identity, Rounds, Situation
from covey.agent.world.blindness import Blindness
from covey.agent.world.estimate import OwnEstimate, Start
from covey.agent.world.margins import margins_for
from covey.agent.world.tracks import Sightings
from covey.agent.world.trajectory import Trajectory
from covey.common.arrays import Array
from covey.coordinator.consensus.membership import Peers
from covey.coordinator.consensus.pair import NOTICE_TICKS
from covey.coordinator.geometry.walls import Planes
from covey.hardware.interfaces import Frame
from covey.hardware.interfaces.timeline import Timeline
from covey.models import Vehicle
from covey.protocol.log.records import EventRecord, TickRecord
from covey.protocol.wire.codec import BadMessageError
from covey.protocol.wire.messages import (
    GOAL_POINTS,
    Absence,
    EmergencyStop,
    GuardianReport,
    Heartbeat,
    Message,
    Mode,
    Order,
    PeerHeartbeat,
    PeerPlan,
    SetAbsences,
    SetDemand,
)
from covey.scenario import Scenario

_START_PATIENCE_LEASES = 2.0
_NOT_STARTED_S = -1e6  # Stands for the fleet's time in an order, until there is one.
_FRESH_TICKS = 0.5
_PLANLESS = "its plans come too late or fail, so it leaves its work to the others"


class AgentCore:
    def __init__(
        self,
        scenario: Scenario,
        me: Identity,
        vehicles: list[Vehicle],
        tracker: Tracker,
        latch: EmergencyStop,
        reading: float,
        expected: frozenset[int] = frozenset(),
    ) -> None:
        """`reading`, here and below, is the driver's clock.

        The fleet does not start without the `expected` agents, which are known to be coming up.
        """
        index, vehicle = me.sender, vehicles[me.sender]
        self._me, self._vehicles, self._names, self._expected = (
            me,
            vehicles,
            scenario.names,
            expected,
        )
        self._dt, self._safety = scenario.tracker.dt, scenario.safety
        self._horizon, self._point_bytes = scenario.planner.horizon, 8 * scenario.arena.dimension
        self._time = Timekeeper(scenario, reading)
        self._peers = peers = Peers(scenario, me.incarnation, self._time.clock)
        self._instructions = Instructions(scenario, latch, reading)
        self._sightings = sightings = Sightings(scenario, vehicles)
        self._blindness = Blindness(scenario.safety.reaction_time)
        self._filter = SafetyFilter(scenario, index, vehicles, sightings)
        margins = margins_for(scenario, vehicle)
        self._vehicle, self._rest_m_s = vehicle, margins.rest_m_s
        self._own = OwnEstimate(scenario, index, vehicle)
        self._orders = OrderBook(me.incarnation, vehicle.states, self._dt)
        self._controller = controller = TrackingController(vehicle, tracker, margins)
        self._supervisor = DriveSupervisor(vehicle, controller, margins.rest_m_s)
        self._reference = reference = Reference(scenario, index, vehicle)
        self._rounds = rounds = Rounds(scenario, me, vehicles, reference, controller, sightings)
        self._neighbourhood = Neighbourhood(scenario, index, vehicles, peers, sightings, rounds)
        self._outbox = Outbox(scenario, me, peers, rounds, self._instructions)
        self._situation: Situation | None = None
        self._is_driving = False
        self._absences: frozenset[Absence] = frozenset()
        self._now = self._ticked_at = self._unready_at = self._able_at = reading

        self.dropped: Counter[str] = Counter()
        self.status = "starting"
        self.link_trouble: str | None = None
        """What is wrong with the guardian, or with its link to the vehicle."""
        self.battery: float | None = None

    @property
    def latch(self) -> EmergencyStop:
        return self._instructions.latch

    @property
    def timeline(self) -> Timeline:
        """For the estimator of our vehicle. It changes with each order and each report."""
        return self._orders.timeline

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

    def tick(
        self, frame: Frame, reading: float, steady: float, trouble: str | None = None
    ) -> Effects:
        """Call at `next_tick_at`, and then `communicate`. `trouble` is the pose feed's.

        `steady` is the guardian's clock, at the moment of the reading and of the frame's ages.
        """
        out = Effects()
        now = self._now = self._ticked_at = self._time.wake(reading)

        # Estimate: where the others are, at which tick the order starts, and our state then.
        self._look(frame, now, self.time(reading) or 0.0, out)
        tick, lead_s, *_ = self._keep_time(now, steady, out)
        self._blindness.watch(steady - frame.ages.item(self._me.sender))
        is_void = self._sightings.is_forgotten(self._me.sender)
        start = self._own.update(frame, self.timeline, steady, steady + lead_s, is_void)
        fault = (None if self._is_seen else trouble or "it has no pose") or self.link_trouble
        self._instructions.arming.watch(fault, now)

        # Track and filter: rows that are safe, or the reason to brake.
        if start is None or tick is None:
            unarmed = self._instructions.arming.objection()
            choice = Choice(reason=fault or self._waiting() or unarmed or "waiting for the start")
        else:
            choice = self._drive(tick, start, fault, out)

        # Order: those rows, and the stop that follows unless another order comes in time.
        self._is_driving, time = choice.cleared is not None, self.time(reading)
        out.order = self._order(choice, start, _NOT_STARTED_S if time is None else time + lead_s)
        out.ground = choice.cleared and choice.cleared.ground
        self._announce_status(choice.reason, time or 0.0, out)
        return out

    def order_sent(self, order: Order, steady: float) -> None:
        self._orders.sent(order, steady)

    def hear_guardian(self, report: GuardianReport) -> None:
        self._orders.hear(report)
        self.link_trouble, self.battery = report.trouble, report.battery

    def communicate(self, reading: float) -> Effects:
        """What can wait until the order is out: the round's next step, and the heartbeats."""
        out, self._now = Effects(), self._time.now(reading)
        if self._situation is not None:
            self._advance(self._situation, out)
        own, watched = self._own_state(self._now), self._filter.watched
        out.messages.extend(self._outbox.heartbeats(own, watched, self._now))
        return out

    def report(self, reading: float) -> Heartbeat:
        """For operators."""
        now, age_s = self._time.now(reading), self._own.pose_age_s
        own, pairs = self._own_state(now), self._neighbourhood.pairs
        return self._outbox.report(own, pairs, age_s, self.status, self.battery, now)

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
            elif (
                isinstance(message, SetDemand | SetAbsences) and self._peers.contact(source).latest
            ):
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
            out.messages.append(Outgoing(SetAbsences(entries=entries), None))
        return out

    def planned(self, result: PlanResult, reading: float) -> Effects:
        out, self._now = Effects(), self._time.now(reading)
        self._rounds.solved(result, out)
        if self._situation is not None:
            self._announce(self._advance(self._situation, out), out)
        return out

    @property
    def _is_seen(self) -> bool:
        """Whether we have a fresh pose of our own vehicle.

        One from before a long stall or a step of the clock does not count, since it may be far
        older than it seems.
        """
        me, sightings = self._me.sender, self._sightings
        trusted_s = max(self._now - self._time.doubted_at, _FRESH_TICKS * self._dt)
        return sightings.is_in_view(me) and sightings.ages.item(me) <= trusted_s

    def _look(self, frame: Frame, now: float, time: float, out: Effects) -> None:
        self._forget_absent(now)
        self._sightings.look(frame, now)
        self._see_absent(time, out)
        absent, has_started = self._instructions.absences.absent, self._situation is not None
        self._neighbourhood.survey(absent, now, has_started)

    def _forget_absent(self, now: float) -> None:
        """Any news of an absence counts, since we may have heard only of its end."""
        if not self._instructions.absences.digest:
            return
        entries = self._instructions.absences.entries()
        for entry in entries:
            if entry.absent or entry not in self._absences:
                self._sightings.forget(entry.agent, now)
        self._absences = frozenset(entries)

    def _see_absent(self, time: float, out: Effects) -> None:
        for agent in self._instructions.absences.absent:
            if self._sightings.is_in_view(agent):
                self._instructions.see(agent, time, out)

    def _should_start(self, now: float) -> bool:
        """Whether this agent should now name the fleet's time 0.

        Once all are ready, the agent with the lowest index among its neighbours does. Any other
        does so after waiting `_START_PATIENCE_LEASES` for it.
        """
        peers = self._peers
        is_ready = self._own.told is not None and self._instructions.arming.armed
        if not is_ready or peers.anyone_started() or self._waiting():
            self._unready_at = now
            return False
        is_overdue = now - self._unready_at > _START_PATIENCE_LEASES * self._safety.lease
        return is_overdue or all(agent > self._me.sender for agent in peers.answering)

    def _waiting(self) -> str | None:
        neighbourhood = self._neighbourhood
        excused = neighbourhood.silence.idle if neighbourhood.may_drop_walls else set()
        if self._time.clock.shift is None:
            excused = excused - self._expected
        excused = excused | {pair.peer for pair in neighbourhood.pairs if pair.given_up}
        awaited = self._peers.awaited(excused, self._sightings.never_seen(), self._now)
        return awaited and f"waiting for {awaited}"

    def _keep_time(self, now: float, steady: float, out: Effects) -> Moment:
        if self._time.clock.shift is None and self._should_start(now):
            self._time.begin(self._me.incarnation, now, self._rounds.schedule.opening_ticks)
        lead = self._orders.lead
        moment = self._time.tick(now, steady, lead.wake_s, lead.passage_s)
        lead.began(steady, moment.late_s)
        if moment.leap and moment.tick is not None:
            self._rounds.start_afresh(moment.leap, moment.tick, out)
            self._situation = None
        return moment

    def _drive(self, tick: int, start: Start, fault: str | None, out: Effects) -> Choice:
        """A tick of a fleet that has started."""
        reference, time, state = self._reference, tick * self._dt, start.forecast.state
        missed = self._orders.take_refusals()
        missed = missed + max(tick - self._situation.tick - 1, 0) if self._situation else 0
        ban = self._ban(tick, fault, out)
        situation = self._take_stock(tick, state, ban, out)
        plan = reference.follow(tick, state).window(tick, self._controller.horizon + 1)

        choice = Choice(reason=ban, is_imposed=True) if ban else self._choose(start, plan, out)
        review = self._supervisor.review(choice, state, reference.parked)
        if choice.reason is None and reference.parked:
            reference.resume()
            out.records.append(EventRecord(time=time, kind="resumed", text=""))
        if choice.reason and review.begins_braking:
            out.records.append(EventRecord(time=time, kind="braked", text=choice.reason))
        if choice.reason and review.must_park:
            self._rounds.park(choice.reason, tick, out)
        if reference.current is None:  # It has just parked, and now plans to stand.
            plan = reference.follow(tick, state)

        out.records.append(self._tick_record(situation, plan, choice, missed))
        return choice

    def _ban(self, tick: int, fault: str | None, out: Effects) -> str | None:
        """Why the vehicle may not drive, whatever its plan."""
        yields = self._neighbourhood.objection()
        ban = fault or self._instructions.objection() or self._blindness.objection() or yields
        ban = ban or self._orders.objection()
        is_able = self._supervisor.is_able(self._reference.parked)
        is_able = is_able and not self._rounds.is_planless(tick)
        if self._situation is None or is_able or self._instructions.is_fleet_stopped:
            self._able_at = self._now
        if ban and (self.latch.stopped or yields) and not self._reference.parked:
            self._rounds.park(ban, tick, out)
        return ban

    def _take_stock(self, tick: int, state: Array, ban: str | None, out: Effects) -> Situation:
        neighbourhood, demand = self._neighbourhood, self._instructions.demand
        neighbourhood.tend(tick, self._now, not ban and self._supervisor.awaits_walls, out)
        self._situation = Situation(
            tick=tick,
            state=state,
            pairs=neighbourhood.pairs,
            voters=frozenset(self._peers.answering),
            restless=neighbourhood.silence.restless,
            obstacles=neighbourhood.obstacles(),
            covers=self._now - self._able_at <= self._safety.lease,
            demand=demand.terms if demand else (),
        )
        self._rounds.turn(self._situation)
        return self._situation

    def _choose(self, start: Start, plan: Trajectory, out: Effects) -> Choice:
        tick, state, is_parked = plan.start, start.forecast.state, self._reference.parked
        if is_parked and self._vehicle.speed(state) > self._rest_m_s:
            return Choice(reason="it is coming to rest")
        if is_parked and not self._rounds.is_anchored(tick):
            return Choice(reason=AWAITING_WALLS)
        if hazard := self._neighbourhood.hazard(self._now):
            return Choice(reason=hazard, is_imposed=True)
        if (cells := self._rounds.cells_ahead(tick, len(plan))) is None:
            return Choice(reason=AWAITING_WALLS)
        if not is_parked and self._controller.has_strayed(state, plan):
            self._rounds.park(reason := "it is too far from its plan", tick, out)
            return Choice(reason=reason)
        return self._supervisor.choose(start, plan, cells, self._check)

    def _order(self, choice: Choice, start: Start | None, time: float) -> Order | None:
        if start is None or not self._is_seen:
            # The last order holds a stop already, and there is nothing to correct that by.
            self._orders.pause()
            return None
        steps = choice.steps(self._vehicle, start.forecast.state)
        return self._orders.issue(steps, start.at, start.since, time)

    def _announce_status(self, reason: str | None, time: float, out: Effects) -> None:
        if reason is None and self._situation and self._rounds.is_planless(self._situation.tick):
            reason = _PLANLESS
        status = (reason == AWAITING_WALLS and self._waiting()) or reason or "driving"
        if status != self.status:
            self.status = status
            out.records.append(EventRecord(time=time, kind="status", text=status))

    def _mode(self, is_driving: bool) -> Mode:
        if self._reference.parked:
            return "parked"
        return "driving" if is_driving else "braking"

    def _tick_record(
        self, situation: Situation, plan: Trajectory, choice: Choice, missed: int
    ) -> TickRecord:
        vehicle, state = self._vehicle, situation.state
        inputs = None if choice.cleared is None else choice.cleared.inputs[0]
        heading = vehicle.model.heading
        return TickRecord(
            time=situation.tick * self._dt,
            tick=situation.tick,
            mode=self._mode(inputs is not None),
            state=state.tolist(),
            measured=self._own.measured.tolist(),
            pose_age=self._own.pose_age_s,
            position=state[vehicle.position].tolist(),
            heading=None if heading is None else state[heading],
            reference=plan.states[0, vehicle.position].tolist(),
            command=(vehicle.brake(state) if inputs is None else inputs).tolist(),
            obeyed=[] if inputs is None else self._rounds.obeyed(situation.tick),
            start=self._time.clock.start,
            missed=missed,
            solve_ms=0.0 if inputs is None else self._controller.solve_ms,
        )

    def _check(self, order: Candidate, cells: Planes) -> Cleared | str:
        absent = self._instructions.absences.absent
        return self._filter.clear(order, cells, self._pledged_side, absent)

    def _pledged_side(self, agent: int, age_s: float, ahead_s: float) -> FarSide | None:
        if age_s > self._safety.reaction_time or agent not in self._peers.neighbours:
            return None
        pair, gap_s = self._rounds.pair(agent), self._safety.link_gap
        return pledged_side(pair, self._peers, self._dt, gap_s, self._now, age_s, ahead_s)

    def _check_sender(self, message: PeerHeartbeat | PeerPlan, source: int) -> None:
        if message.fleet != self._me.fleet:
            raise BadMessageError("scenario", "runs another scenario")
        if message.sender != source or source == self._me.sender:
            raise BadMessageError("impostor", "claims to be another agent")

    def _hear(self, beat: PeerHeartbeat, time: float, out: Effects) -> None:
        sender, now, situation = beat.sender, self._now, self._situation
        if beat.state is not None and len(beat.state) != self._vehicles[sender].states:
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
            self._sightings.tell(
                sender, beat.state, asked_at, beat.state_age, beat.state_error, beat.seen
            )
        self._outbox.resend(beat, now, out)
        pair.note_tick(tick if beat.tick is None else beat.tick)
        if situation is not None and pair.vote.theirs != before:
            self._announce([sender] * self._rounds.vote(pair, situation, out), out)

    def _store(self, plan: PeerPlan, out: Effects) -> None:
        pair, situation = self._rounds.pair(plan.sender), self._situation
        if plan.incarnation != pair.vote.partner:
            raise BadMessageError("stale")
        point, move = self._point_bytes, plan.move
        if (
            not len(plan.positions) == len(plan.reaches) == self._horizon * point
            or len(plan.post) not in (0, GOAL_POINTS * point)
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
            self._outbox.send_plan(situation.voters, self._now, out)
        return voted

    def _announce(self, voted: list[int], out: Effects) -> None:
        """Between ticks, a vote need not wait for the next heartbeat."""
        if voted:
            own = self._own_state(self._now)
            out.messages.extend(self._outbox.heartbeat(agent, own, self._now) for agent in voted)

    def _own_state(self, now: float) -> OwnState:
        state, age_s, error_m = self._own.told or (None, 0.0, 0.0)
        tick, mode = self._situation and self._situation.tick, self._mode(self._is_driving)
        return OwnState(state, age_s + now - self._ticked_at, error_m, self._is_seen, mode, tick)

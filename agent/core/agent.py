"""One agent as a state machine without I/O.

Time, poses, messages and finished plans go in. Orders, messages, planning jobs and log records
come out. The process driver and the virtual driver both run exactly this.

The core hands values down to `world`, `control` and `rounds`, and they hand values back. None of
them knows the core, and only the core changes the mode.
"""

import functools
from collections import Counter
from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np

from covey.agent.compiled import stages_for
from covey.agent.control.orders import OrderBook
from covey.agent.control.step import Command, Control
from covey.agent.control.tracker import Tracker
from covey.agent.core.effects import Effects, Outgoing
from covey.agent.core.inbox import Inbox
from covey.agent.core.instructions import Instructions, Standing
from covey.agent.core.load import Load
from covey.agent.core.modes import Event, Mode, Patience, next_mode
from covey.agent.core.outbox import Outbox, OwnState, Status
from covey.agent.core.sensing import Sample, Sensing
from covey.agent.core.timekeeper import Moment, Timekeeper
from covey.agent.core.workplace import Workplace
from covey.agent.planning import PlanJob, PlanResult
from covey.agent.planning.job import Study
from covey.agent.reasons import Objection, Reason, because
from covey.agent.rounds.neighbourhood import Neighbourhood
from covey.agent.rounds.rounds import Rounds
from covey.agent.rounds.situation import Situation
from covey.agent.world.blindness import Blindness
from covey.agent.world.estimate import OwnEstimate, Start
from covey.agent.world.margins import wall_clearances
from covey.agent.world.people import NOBODY, OPERATOR
from covey.agent.world.snapshot import World
from covey.agent.world.tracks import Tracks
from covey.agent.world.trajectory import Trajectory
from covey.common.arrays import Array
from covey.coordinator.consensus.membership import Membership
from covey.coordinator.consensus.pair import Pair
from covey.coordinator.geometry.walls import Planes
from covey.hardware.interfaces import Frame
from covey.hardware.interfaces.people import PeopleReport
from covey.hardware.interfaces.timeline import Timeline
from covey.models import Vehicle
from covey.protocol.log.records import EventKind, EventRecord, TickRecord
from covey.protocol.wire.codec import BadMessageError
from covey.protocol.wire.messages import (
    EmergencyStop,
    GuardianReport,
    Identity,
    Message,
    Order,
    Samples,
    SetAbsences,
    SetGoals,
    SetPeople,
    SetZones,
)
from covey.scenario import Scenario

_START_PATIENCE_LEASES = 2.0
_NOT_STARTED_S = -1e6  # Stands for the fleet's time in an order, until there is one.
_FRESH_TICKS = 0.5
_DRIVING = Status(None, "driving")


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
        standing: Standing = Standing(),  # noqa: B008 - It is a tuple.
    ) -> None:
        """`reading`, here and below, is the driver's clock.

        The fleet does not start without the `expected` agents, which are known to be coming up.
        """
        scenario = scenario.as_told()
        self._me, self._index, self._expected = me, me.sender, expected
        self._vehicle = vehicle = vehicles[me.sender]
        self._dt, self._lease_s = scenario.tracker.dt, scenario.safety.lease
        clearances_m = wall_clearances(scenario, vehicles, me.sender)

        self._time = Timekeeper(scenario, reading)
        self._instructions = instructions = Instructions(scenario, latch, reading, standing)
        self._workplace = Workplace(scenario, me, vehicle, instructions.directives)
        self._sensing = Sensing(scenario, me) if scenario.sensing else None
        self._tracks = Tracks(scenario, vehicles)
        stages = stages_for(scenario, me.sender, self._tracks.bodies, tracker)
        self._own = OwnEstimate(scenario, me.sender, vehicle, stages.predictor)
        self._blindness = Blindness(scenario.safety.reaction_time)
        self._control = Control(scenario, vehicle, stages)
        self._orders = OrderBook(me.incarnation, vehicle.states, self._dt)
        self._load = Load(self._dt)
        # A loop has its period to keep, and the paper's own planner is left as it is written.
        planner = scenario.planner
        self._may_slow_down = planner.tuned and planner.mode != "periodic" and vehicle.speeds.any()
        self._patience = Patience(vehicle, self._lease_s, reading)
        self._members = members = Membership(scenario, me, self._time.clock, clearances_m.tolist())
        self._neighbourhood = Neighbourhood(scenario, me.sender, vehicles, members)
        self._rounds = Rounds(scenario, me, vehicle, clearances_m)
        self._outbox = Outbox(scenario, me, members, self._rounds, instructions)
        self._inbox = Inbox(scenario, me, vehicles, members, instructions, self._outbox)

        # What the last tick left. There is a situation once the fleet has started.
        self._mode, self._status = Mode.PARKED, Status(None, "starting")
        self._world = self._tracks.nothing_seen(reading)
        self._command = Command(np.zeros(0), because(Reason.AWAITING_START))
        self._situation: Situation | None = None
        self._unready_at = reading

        self.dropped: Counter[str] = Counter()
        self.link_trouble: Objection | None = None
        """What is wrong with the guardian, or with its link to the vehicle."""
        self.battery: float | None = None

    def tick(
        self, frame: Frame, reading: float, steady: float, trouble: Objection | None = None
    ) -> Effects:
        """Call at `next_tick_at`, and then `communicate`. `trouble` is the pose feed's.

        `steady` is the guardian's clock, at the moment of the reading and of the frame's ages.
        """
        out, now = Effects(), self._time.wake(reading)

        self._workplace.follow(self.time(reading) or 0.0, out)

        # World: where the others are, at which tick the order starts, and our state then.
        world = self._world = self._look(frame, now, self.time(reading) or 0.0, out)
        tick, lead_s, *_ = self._keep_time(world, steady, out)
        start = self._own.update(frame, world, self.timeline, steady, steady + lead_s)
        time, fault = self.time(reading), self._fault(frame, steady, trouble)
        if start is None or tick is None:
            return self._wait(start, fault, time, lead_s, out)
        state, bans = start.forecast.state, self._bans(fault)
        self._mind_the_floor(tick, state, out)

        # Plan: what to follow and within which cells, unless something forbids driving.
        covers = self._covers(tick)
        self._rounds.turn(tick, self._tend_pairs(tick, bans, out))
        plan = self._rounds.follow(state, self._control.steps)
        cells = bans[0] if bans else self._cells(plan, state)

        # Control: rows that are safe, and the stop that follows unless another order comes.
        if isinstance(cells, Objection):
            command = self._control.brake(state, cells, self._command)
        else:
            leases = functools.partial(self._neighbourhood.lease, now)
            around = self._workplace.surroundings
            command = self._control.step(world, start, plan, cells, leases, self._command, around)
        self._command, out.ground = command, command.ground
        out.order = self._order(command, start, time, lead_s)

        # Mode: drive, brake or park. The rounds go on from this situation until the next tick.
        event = self._patience.judge(self._mode, command.objection, bans, state)
        self._change_mode(event, command.objection, tick, out)
        out.tick = self._tick_record(tick, state, plan, command, self._count_missed(tick))
        self._situation = self._take_stock(tick, state, command, covers)
        if self._workplace.people:
            self._workplace.note(command.objection, state, now, time or 0.0, out)
        self._announce(command.objection, time, out)
        return out

    def communicate(self, reading: float) -> Effects:
        """What can wait until the order is out: the round's next step, and the heartbeats."""
        out, now = Effects(), self._time.now(reading)
        self._advance(now, out)
        own = self._own_state(now)
        out.messages += self._outbox.heartbeats(own, self._command.watched, now)
        if self._sensing and self._situation:
            self._sensing.share(self._members.neighbours, self._situation.tick * self._dt, out)
        return out

    def sample_due(self) -> Sample | None:
        """Call after each tick. It gives where and when, if the sensor should be read now."""
        if not (self._sensing and self._situation and self._own_state(self._world.now).is_seen):
            return None
        time, state = self._situation.tick * self._dt, self._situation.state
        return Sample(time, state[self._vehicle.position]) if self._sensing.is_due(time) else None

    def sense(self, sample: Sample, reading: float | str) -> Effects:
        """What the sensor gave for that sample, or why it gave nothing."""
        assert self._sensing
        self._sensing.take(sample, reading, out := Effects())
        return out

    def receive(self, message: Message, source: int, reading: float) -> Effects:
        """A message that the transport has shown to come from the agent `source`."""
        out, now = Effects(), self._time.now(reading)
        try:
            if self._sensing and isinstance(message, Samples):
                self._inbox.check_sender(message, source)
                self._sensing.hear(message, self.time(reading) or 0.0)
            elif pair := self._inbox.take(message, source, now, self.time(reading) or 0.0, out):
                self._send_votes(self._vote([pair], out), now, out)
        except BadMessageError as error:
            self.refuse(error, source)
        return out

    def planned(self, result: PlanResult, reading: float) -> Effects:
        out, now = Effects(), self._time.now(reading)
        if self._sensing and result.finding:
            self._sensing.learn(result.finding, out)
        self._rounds.solved(result, self._mode.is_parked, out.records)
        self._send_votes(self._advance(now, out), now, out)
        return out

    def instruct(self, message: Message, reading: float) -> Effects:
        """A message from an operator."""
        out, time = Effects(), self.time(reading) or 0.0
        try:
            if isinstance(message, SetPeople):
                report = self._workplace.hear(message, self._time.now(reading))
                return self.see_people(OPERATOR, report, reading) if report else out
            self._instructions.obey(message, time, out)
        except BadMessageError as error:
            self.refuse(error, None)
        if isinstance(message, SetGoals | SetZones):
            self._workplace.follow(time, out)
            out.messages += [
                Outgoing(m, None) for m in self._instructions.directives.answer(message)
            ]
        if isinstance(message, SetAbsences):
            self._instructions.see_all(self._world, time, out)
            entries = self._instructions.absences.entries()
            out.messages.append(Outgoing(SetAbsences(entries=entries), None))
        return out

    def see_people(self, source: str, report: PeopleReport | str, reading: float) -> Effects:
        """A tracker's report, or why it has none."""
        out, now, time = Effects(), self._time.now(reading), self.time(reading) or 0.0
        assert self._workplace.people
        if isinstance(report, str):
            self._workplace.people.complain(source, report)
        else:
            self._workplace.see(report, now, time, out, source)
        return out

    def refuse(self, error: BadMessageError, source: int | None) -> None:
        self.dropped[error.reason] += 1
        if error.detail and source is not None:
            self._members.complain(source, error.detail, self._world.now)

    def order_sent(self, order: Order, steady: float) -> None:
        self._orders.sent(order, steady)

    def hear_guardian(self, report: GuardianReport) -> None:
        self._orders.hear(report)
        self.link_trouble = Objection(Reason.NO_LINK, report.trouble) if report.trouble else None
        self.battery = report.battery

    def report(self, reading: float) -> list[Outgoing]:
        """For operators."""
        now, age_s = self._time.now(reading), self._own.pose_age_s
        own, pairs = self._own_state(now), self._neighbourhood.pairs
        duty = self._workplace.duty(now, all(a > self._index for a in self._members.answering))
        told = self._outbox.report(own, pairs, age_s, self._status, self.battery, now)
        return [Outgoing(duty, None), *told] if duty else told

    @property
    def status(self) -> str:
        return self._status.text

    @property
    def latch(self) -> EmergencyStop:
        return self._instructions.latch

    @property
    def standing(self) -> Standing:
        """A driver keeps it for the agent's next life, whenever `standing_digest` changes."""
        return self._instructions.standing

    @property
    def standing_digest(self) -> int:
        return self._instructions.digest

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
        return self._members.neighbours

    def time(self, reading: float) -> float | None:
        """Fleet time, once the agents have agreed on a start."""
        return self._time.time(reading)

    # The steps of a tick, in their order.

    def _look(self, frame: Frame, now: float, time: float, out: Effects) -> World:
        world = self._tracks.update(frame, self._members.words(), self._instructions.absences, now)
        self._instructions.see_all(world, time, out)
        self._neighbourhood.update(world, has_started=self._situation is not None)
        return world

    def _keep_time(self, world: World, steady: float, out: Effects) -> Moment:
        if self._time.clock.shift is None and self._should_start(world):
            self._time.begin(self._me.incarnation, world.now, self._rounds.schedule.opening_ticks)
        lead = self._orders.lead
        moment = self._time.tick(world.now, steady, lead.wake_s, lead.passage_s)
        lead.began(steady, moment.late_s)
        if alarm := self._workplace.alarm(has_leapt=self._time.has_stepped):
            self._instructions.raise_alarm(
                alarm, world.now + (self._time.clock.shift or -world.now), out
            )
        if moment.leap and moment.tick is not None:
            self._situation = None
            self._change_mode(Event.GIVES_UP, moment.leap, moment.tick, out)
            self._rounds.forget_time()
            self._members.forget_time()
        return moment

    def _should_start(self, world: World) -> bool:
        """Whether this agent should now name the fleet's time 0.

        Once all are ready, the agent with the lowest index among its neighbours does. Any other
        does so after waiting `_START_PATIENCE_LEASES` for it.
        """
        is_ready = self._own.told is not None and self._instructions.arming.armed
        if not is_ready or self._members.anyone_started() or self._awaited():
            self._unready_at = world.now
            return False
        is_overdue = world.now - self._unready_at > _START_PATIENCE_LEASES * self._lease_s
        return is_overdue or all(agent > self._index for agent in self._members.answering)

    def _awaited(self) -> Objection | None:
        return self._neighbourhood.awaited(self._world, self._expected)

    def _fault(self, frame: Frame, steady: float, trouble: Objection | None) -> Objection | None:
        """What is wrong with the vehicle's own pose or link."""
        now, fault = self._world.now, self.link_trouble
        if not self._is_seen(now):
            fault = trouble or because(Reason.NO_POSE)
        self._blindness.watch(steady - frame.ages.item(self._index))
        self._instructions.arming.watch(fault, now)
        return fault

    def _is_seen(self, now: float) -> bool:
        """Whether we have a fresh pose of our own vehicle.

        One from before a long stall or a step of the clock does not count, since it may be far
        older than it seems.
        """
        world, trusted_s = self._world, max(now - self._time.doubted_at, _FRESH_TICKS * self._dt)
        return world.is_in_view(self._index) and world.ages.item(self._index) <= trusted_s

    def _wait(
        self,
        start: Start | None,
        fault: Objection | None,
        time: float | None,
        lead_s: float,
        out: Effects,
    ) -> Effects:
        """The rest of a tick that lacks a state to start from, or the fleet's time."""
        objection = fault or self._awaited() or self._instructions.arming.objection()
        objection = objection or because(Reason.AWAITING_START)
        if start is None:
            self._orders.pause()
        else:
            command = self._control.brake(start.forecast.state, objection, self._command)
            out.order = self._order(command, start, time, lead_s)
        self._change_mode(Event.REFUSAL, objection, 0, out)
        self._announce(objection, time, out)
        return out

    def _bans(self, fault: Objection | None) -> Sequence[Objection]:
        """Why the vehicle may not drive, whatever its plan. The first is the one that is told."""
        judges = self._instructions, self._blindness, self._neighbourhood, self._orders
        bans = fault, *[judge.objection() for judge in judges]
        return [ban for ban in (*bans, self._workplace.objection(self._world.now)) if ban]

    def _mind_the_floor(self, tick: int, state: Array, out: Effects) -> None:
        """A plan that leads through a zone which has just closed is given up."""
        workplace, stall = self._workplace, self._rounds.stall_towards(self._workplace.target)
        is_new = workplace.place(state, stall, tick * self._dt, out)
        if is_new and not self._mode.is_parked and self._rounds.crosses(workplace.zones.closure):
            self._change_mode(Event.GIVES_UP, because(Reason.ZONE_CLOSED), tick, out)

    def _covers(self, tick: int) -> bool:
        is_excused = self._situation is None or self._instructions.is_fleet_stopped
        is_excused |= self._workplace.objection(self._world.now) is not None  # That stops all too.
        is_planless = self._rounds.is_planless(tick)
        return self._patience.covers(self._mode, is_planless, is_excused, self._world.now)

    def _tend_pairs(self, tick: int, bans: Sequence[Objection], out: Effects) -> list[Pair]:
        is_waiting, anchor = self._mode is Mode.READY and not bans, self._rounds.anchor
        return self._neighbourhood.tend(tick, self._world.now, is_waiting, anchor, out.records)

    def _cells(self, plan: Trajectory, state: Array) -> Planes | Objection:
        """For each step of the plan, or why it cannot be followed."""
        is_parked = self._mode.is_parked
        if is_parked and self._vehicle.speed(state) > self._control.rest_m_s:
            return because(Reason.COMING_TO_REST)
        if is_parked and not self._rounds.is_anchored(plan.start):
            return because(Reason.AWAITING_WALLS)
        if hazard := self._neighbourhood.hazard(self._world):
            return hazard
        if (cells := self._rounds.cells_ahead(len(plan))) is None:
            return because(Reason.AWAITING_WALLS)
        has_strayed = not is_parked and self._control.tracking.has_strayed(state, plan)
        return because(Reason.STRAYED) if has_strayed else cells

    def _order(
        self, command: Command, start: Start, time: float | None, lead_s: float
    ) -> Order | None:
        if not self._is_seen(self._world.now):
            # The last order holds a stop already, and there is nothing to correct that by.
            self._orders.pause()
            return None
        starts_at = _NOT_STARTED_S if time is None else time + lead_s
        return self._orders.issue(command.steps, start.at, start.since, starts_at)

    def _change_mode(self, event: Event, why: Objection | None, tick: int, out: Effects) -> None:
        self._mode, kind = next_mode(self._mode, event)
        if kind:
            out.records.append(_event(tick * self._dt, kind, Status(*why or (None, ""))))
        if event is Event.GIVES_UP:
            self._rounds.give_up_plan()
            self._command = self._command._replace(objection=why)
            self._situation = self._situation and self._situation._replace(is_parked=True)

    def _count_missed(self, tick: int) -> int:
        """The ticks just before this one that were skipped, or whose order came too late."""
        refusals, last = self._orders.take_refusals(), self._situation
        skipped = max(tick - last.tick - 1, 0) if last else 0
        self._load.note(skipped, self._orders.lead.wake_s)  # A lost order is no sign of load.
        return refusals + skipped if last else 0

    def _tick_record(
        self, tick: int, state: Array, plan: Trajectory, command: Command, missed: int
    ) -> Callable[..., TickRecord]:
        vehicle, prediction = self._vehicle, command.prediction
        heading = vehicle.model.heading
        pairs = self._neighbourhood.pairs if prediction else ()
        if self._mode.is_parked:  # It may just have given the plan up.
            plan = self._rounds.follow(state, 1)
        return functools.partial(
            TickRecord,
            time=tick * self._dt,
            tick=tick,
            mode=self._mode.label,
            state=state.tolist(),
            measured=self._own.measured.tolist(),
            pose_age=self._own.pose_age_s,
            position=vehicle.place(state),
            heading=None if heading is None else state.item(heading),
            reference=vehicle.place(plan.states[0]),
            command=command.steps[0, vehicle.states :].tolist(),
            obeyed=[name for pair in pairs for name in pair.obeyed(tick)],
            start=self._time.clock.start,
            missed=missed,
            solve_ms=prediction.solution.solve_ms if prediction else 0.0,
        )

    @property
    def _goal(self) -> Array | None:
        """An operator's, or else a place that is to be sampled."""
        sent_to = self._workplace.target
        return self._sensing.goal if self._sensing and sent_to is None else sent_to

    def _take_stock(self, tick: int, state: Array, command: Command, covers: bool) -> Situation:
        neighbourhood, demand = self._neighbourhood, self._instructions.demand
        return Situation(
            tick=tick,
            state=state,
            world=self._world,
            command=command,
            is_parked=self._mode.is_parked,
            covers=covers,
            pairs=neighbourhood.pairs,
            voters=frozenset(self._members.answering),
            restless=neighbourhood.silence.restless,
            obstacles=neighbourhood.obstacles(self._world),
            demand=demand.terms if demand else (),
            pace=self._load.pace if self._may_slow_down else 1.0,
            sent_to=self._goal,
            closure=self._workplace.zones.closure,
            walkers=people.walkers if (people := self._workplace.people) else NOBODY,
        )

    def _announce(self, objection: Objection | None, time: float | None, out: Effects) -> None:
        if objection and objection.reason is Reason.AWAITING_WALLS:
            objection = self._awaited() or objection
        elif not objection and self._situation and self._rounds.is_planless(self._situation.tick):
            objection = because(Reason.PLANLESS)
        elif not objection and (stall := self._rounds.stall or self._workplace.stall):
            objection = because(Reason.STALLED, stall)
        elif not objection and self._situation and self._situation.pace < 1:
            objection = because(Reason.OVERLOADED)
        if (status := Status(*objection) if objection else _DRIVING) != self._status:
            self._status = status
            out.records.append(_event(time or 0.0, "status", status))

    # The rounds, between ticks.

    def _study(self, job: PlanJob, sensing: Sensing, situation: Situation) -> Study:
        is_free = situation.covers and self._workplace.sent_to is None and not situation.demand
        is_stalled = sensing.goal is not None and bool(self._rounds.stall_towards(sensing.goal))
        soon_at = job.old.states[0, self._vehicle.position]
        return sensing.study(situation.tick * self._dt, soon_at, is_free, is_stalled)

    def _advance(self, now: float, out: Effects) -> list[Pair]:
        """Take the round as far as it will go. Return the pairs in which a vote was cast."""
        if self._situation is None:
            return []
        before = self._rounds.plan
        out.job, _, must_park = self._rounds.advance(self._situation, out.records)
        if out.job and self._sensing:
            out.job = replace(out.job, study=self._study(out.job, self._sensing, self._situation))
        if must_park:
            self._change_mode(Event.GIVES_UP, must_park, self._situation.tick, out)
            self._rounds.advance(self._situation, out.records)  # It publishes a plan to stand.
        if self._rounds.plan is not before:
            self._outbox.send_plan(self._situation.voters, now, out)
        return self._vote(self._rounds.undecided(self._situation.pairs), out)

    def _vote(self, pairs: list[Pair], out: Effects) -> list[Pair]:
        if self._situation is None:
            return []
        voted = []
        for pair in pairs:
            _, has_voted, must_park = self._rounds.vote(pair, self._situation, out.records)
            if must_park:
                self._change_mode(Event.GIVES_UP, must_park, self._situation.tick, out)
            voted += [pair] * has_voted
        return voted

    def _send_votes(self, voted: list[Pair], now: float, out: Effects) -> None:
        """Between ticks, a vote need not wait for the next heartbeat."""
        if voted:
            own = self._own_state(now)
            out.messages += [self._outbox.heartbeat(pair, own, now) for pair in voted]

    def _own_state(self, now: float) -> OwnState:
        state, age_s, error_m = self._own.told or (None, 0.0, 0.0)
        age_s, tick = age_s + now - self._world.now, self._situation and self._situation.tick
        return OwnState(state, age_s, error_m, self._is_seen(now), self._mode.label, tick)


def _event(time: float, kind: EventKind, status: Status) -> EventRecord:
    reason = status.reason.code if status.reason else ""
    return EventRecord(time=time, kind=kind, text=status.text, reason=reason)

"""One agent as a state machine without I/O.

Time, poses, messages and finished plans go in. Orders, messages, planning jobs and log records
come out. The process driver and the virtual driver both run exactly this.
"""

import math
from collections import Counter

import numpy as np

from agent.arming import Arming
from agent.effects import Effects
from agent.guard import Guard
from agent.margins import command_delay, margins_for
from agent.peers import Peers
from agent.pilot import Pilot
from agent.planner import PlanResult
from agent.predictor import Predictor
from agent.rounds import Rounds, Situation
from agent.tracker import Tracker
from coordinator.footprints import Footprints
from coordinator.membership import Member
from hardware.interfaces import Frame
from hardware.vehicles import Vehicle
from protocol.arrays import Array
from protocol.codec import BadMessageError
from protocol.messages import (
    TEXT_MAX,
    Heartbeat,
    Latch,
    LinkStatus,
    Message,
    Mode,
    Plan,
    SetDemand,
    SetLatch,
)
from protocol.records import DemandRecord, EventRecord, TickRecord
from protocol.scenario import Scenario

_START_NOTICE_S = 0.4
_BRAKING_TICKS_MAX = 8  # After this a vehicle is too far behind its plan to catch up.
_AT_REST_M_S = 0.05


class AgentCore:
    def __init__(
        self,
        scenario: Scenario,
        me: Member,
        fleet: list[Vehicle],
        tracker: Tracker,
        latch: Latch,
        now: float,
    ) -> None:
        """`now`, here and below, is the agent's own monotonic clock."""
        self._scenario, self._me, self._vehicle = scenario, me, fleet[me.agent]
        self._dt, self._delay = scenario.tracker.dt, command_delay(scenario)
        self._fingerprint = scenario.fingerprint()
        self._peers = Peers(scenario, me, fleet, now)
        self._clock = self._peers.clock
        memory = scenario.safety.reaction_time + self._delay + 2 * self._dt
        self._predictor = Predictor(self._vehicle, memory)
        self._pilot = Pilot(self._vehicle, tracker, margins_for(scenario, self._vehicle))
        self._guard = Guard(scenario, me.agent, fleet)
        self._rounds = Rounds(scenario, self._peers.membership, fleet, self._pilot)
        self._situation: Situation | None = None
        self._demand: SetDemand | None = None
        self._braked_ticks = self._sequence = 0
        self._was_late = False
        self._ticked_at = now
        self._pose_age: float | None = None

        self._arming = Arming(scenario.hardware is not None, latch, now)
        self.latch = latch
        self.link = LinkStatus()
        self.dropped: Counter[str] = Counter()
        self.status = "starting"
        self.next_tick_at = now

    def time(self, now: float) -> float | None:
        """Fleet time, once the agents have agreed on a start."""
        return None if self._clock.shift is None else now + self._clock.shift

    @property
    def mode(self) -> Mode:
        if self._rounds.reference.parked:
            return "parked"
        return "braking" if self._braked_ticks else "driving"

    def tick(self, frame: Frame, now: float, trouble: str | None = None) -> Effects:
        """Call at `next_tick_at`. `trouble` is what the pose feed has to say."""
        out = Effects()
        tick = self._keep_time(now, out)
        effective = now + self._delay
        due = effective if tick is None else tick * self._dt - (self._clock.shift or 0.0)
        measured, age = (
            frame.states[self._me.agent, : self._vehicle.states],
            frame.ages[self._me.agent],
        )
        self._pose_age = float(age) if math.isfinite(age) else None
        self._predictor.update(measured, now - age, due)
        state, inputs = self._predictor.state, None
        blind = None if age <= self._scenario.safety.reaction_time else trouble or "it has no pose"

        self._arming.watch(blind or self.link.trouble, now)

        if state is None or tick is None:
            awaited = self._peers.awaited(now)
            waiting = f"waiting for {awaited}" if awaited else self._arming.objection()
            status = blind or self.link.trouble or waiting or "waiting for the start"
        else:
            sightings = self._peers.sightings(frame, now)
            previous, self._situation = self._situation, self._survey(tick, state, sightings, now)
            self._rounds.turn(self._situation, out)
            inputs, status = self._drive(self._situation, sightings, blind, now, out)
            self._rounds.advance(self._situation, out)
            self._rounds.repeat_plan(self._situation, out)
            missed = max(tick - previous.tick - 1, 0) if previous and self._clock.steady(now) else 0
            missed, self._was_late = missed + self._was_late, False
            out.records.append(self._tick_record(self._situation, inputs, measured, missed))

        time = self.time(now)
        if state is not None:
            present = self._predictor.ahead(state, effective - due)
            out.order = self._pilot.order(
                present, inputs, -1e6 if time is None else time, effective - due
            )
            self._predictor.commanded(inputs, effective, effective + out.order.hold)
        if status != self.status:
            self.status = status
            out.records.append(EventRecord(time=time or 0.0, kind="status", text=status))
        out.messages.append(self._heartbeat(now))
        self.next_tick_at = due + self._dt - self._delay
        return out

    def order_was_late(self) -> None:
        """The guardian will not have taken the last order, so that tick counts as missed."""
        self._predictor.retract()
        self._was_late = True

    def receive(self, message: Message, source: int, now: float) -> Effects:
        """A message that the transport has shown to come from the agent `source`."""
        out = Effects()
        try:
            if not isinstance(message, Heartbeat | Plan):
                raise BadMessageError("invalid")
            if message.fleet != self._fingerprint:
                raise BadMessageError("scenario", "runs another scenario")
            if message.sender != source or source == self._me.agent:
                raise BadMessageError("impostor", "claims to be another agent")
            if isinstance(message, Heartbeat):
                news = self._hear(message, now, out)
            else:
                news = self._store(message)
        except BadMessageError as error:
            self.refuse(error, source)
            return out
        if news:
            self._advance(now, out)
        return out

    def refuse(self, error: BadMessageError, source: int | None) -> None:
        self.dropped[error.reason] += 1
        if error.detail and source is not None:
            self._peers.complaints[source] = error.detail

    def instruct(self, message: Message, now: float) -> Effects:
        """A message from an operator."""
        out, time = Effects(), self.time(now) or 0.0
        if isinstance(message, SetLatch):
            self._arming.instructed(message.latch, self.latch)
            self._set_latch(message.latch, now, out)
        elif not isinstance(message, SetDemand) or any(
            any(term.misfits(self._scenario.arena.dimension)) for term in message.terms
        ):
            self.dropped["invalid"] += 1
        elif self._demand is None or message.serial > self._demand.serial:
            self._demand = message
            terms = [term.model_dump(exclude_none=True) for term in message.terms]
            out.records.append(DemandRecord(time=time, serial=message.serial, terms=terms))
        return out

    def planned(self, result: PlanResult, now: float) -> Effects:
        out = Effects()
        if self._situation is not None:
            self._rounds.solved(result, self._situation, out)
            self._advance(now, out)
        return out

    def _keep_time(self, now: float, out: Effects) -> int | None:
        """Bring the fleet clock up to date. Return the tick, once there is a start."""
        clock, rounds = self._clock, self._rounds
        if now < self._ticked_at:
            self._peers.membership.restart_timers(now)
            rounds.park("its clock has jumped", self._situation.tick if self._situation else 0, out)
        self._ticked_at = now
        clock.adjust(now, self._scenario.safety.lease, rounds.reference.parked)
        if clock.shift is None:
            # A start needs every agent anyway, so it costs nothing to let the first name the time.
            ready = self._me.agent == 0 and self._predictor.state is not None and self._arming.armed
            if not ready or clock.anyone_started() or self._peers.awaited(now):
                return None
            clock.start(now, _START_NOTICE_S + rounds.pace.lead * self._dt)
        return math.floor((now + self._delay + (clock.shift or 0.0)) / self._dt + 0.2)

    def _survey(self, tick: int, state: Array, sightings: Frame, now: float) -> Situation:
        membership = self._peers.membership
        present = membership.present(now)
        obstacles = {}
        if len(present) < len(sightings.ages):
            positions, reaches = self._guard.sighted(sightings)
            absent = set(np.flatnonzero(np.isfinite(sightings.ages)).tolist()) - set(present)
            obstacles = {agent: Footprints(positions[agent], reaches[agent]) for agent in absent}
        demand = self._demand.terms if self._demand else ()
        return Situation(tick, state, present, obstacles, membership.recent(now), demand)

    def _drive(
        self, situation: Situation, sightings: Frame, blind: str | None, now: float, out: Effects
    ) -> tuple[Array | None, str]:
        """The input to apply, or None to brake, and the agent's status."""
        tick, state = situation.tick, situation.state
        rounds, reference, horizon = self._rounds, self._rounds.reference, self._pilot.horizon
        window = reference.follow(tick, state).window(tick, horizon + 1)
        cells = rounds.book.planes(tick, horizon + 1) if rounds.book.obeyed(tick) else None
        reason = (
            blind
            or self.link.trouble
            or ("it is stopped until an operator lifts the stop" if self.latch.stopped else None)
            or self._arming.objection()
            or (None if self._clock.steady(now) else "its clock has jumped")
        )
        if reference.parked and not reason:
            if self._vehicle.speed(state) > _AT_REST_M_S:
                reason = "it is coming to rest"
            elif not rounds.is_anchored(tick):
                awaited = self._peers.awaited(now)
                reason = f"waiting for {awaited}" if awaited else "waiting for a partition"
        reason = reason or self._peers.hazard(rounds.fellows(), sightings, now)
        inputs = None
        if not reason and not reference.parked and self._pilot.has_strayed(state, window):
            reason = "it is too far from its plan"
            rounds.park(reason, tick, out)
        elif not reason and cells is None:
            reason = "it has no partition"
        elif not reason and cells is not None:
            inputs = self._pilot.track(state, window, cells)
            if inputs is None:
                reason = "its tracker has failed"
            else:
                late = now + self._delay - self._predictor.time
                present, next_cell = self._predictor.ahead(state, late), cells.at(slice(1, 2))
                reason = self._guard.objection(present, inputs, late, next_cell, sightings)

        time = tick * self._dt
        if not reason:
            if reference.parked:
                out.records.append(EventRecord(time=time, kind="resumed", text=""))
            reference.parked, self._braked_ticks = False, max(self._braked_ticks - 1, 0)
            return inputs, "driving"
        self._pilot.forget()
        if not reference.parked:
            if not self._braked_ticks:
                out.records.append(EventRecord(time=time, kind="braked", text=reason))
            # Braking counts double, so that a vehicle which only stutters along parks too.
            self._braked_ticks += 2
            if self._braked_ticks > 2 * _BRAKING_TICKS_MAX or self.latch.stopped:
                rounds.park(reason, tick, out)
        if reference.parked:
            self._braked_ticks = 0
        return None, reason

    def _hear(self, beat: Heartbeat, now: float, out: Effects) -> bool:
        """Return whether it may settle a vote."""
        vote, known = self._rounds.vote, self._peers.membership.peers[beat.sender].latest
        if former := self._peers.hear(beat, now):
            vote.forget(former)
            self._rounds.exchange.forget(beat.sender)
            text = f"{self._scenario.names[beat.sender]} has restarted"
            out.records.append(EventRecord(time=self.time(now) or 0.0, kind="peer", text=text))
        if self._arming.armed or beat.latch.stopped:
            self._set_latch(beat.latch, now, out)
        if known is not None and not former and known.ballot == beat.ballot:
            return False
        decisive = vote.hear(Member(beat.sender, beat.incarnation), beat.ballot)
        if vote.left_out(beat.ballot) and self._situation is not None:
            self._rounds.park("the fleet has gone on without it", self._situation.tick, out)
            vote.leave()
        return decisive

    def _store(self, plan: Plan) -> bool:
        """Return whether it completes the plans of the present round."""
        latest = self._peers.membership.peers[plan.sender].latest
        if latest is None or latest.incarnation != plan.incarnation:
            raise BadMessageError("stale")
        if plan.switch < self._rounds.round.switch:
            raise BadMessageError("stale")
        exchange, present = (
            self._rounds.exchange,
            self._situation.present if self._situation else [],
        )
        exchange.store(plan)
        return plan.switch == self._rounds.round.switch and not exchange.lacks(plan.switch, present)

    def _advance(self, now: float, out: Effects) -> None:
        """Between ticks: a vote or a decision need not wait for the next one."""
        if self._situation is not None and self._rounds.advance(self._situation, out):
            out.messages.append(self._heartbeat(now))

    def _set_latch(self, latch: Latch, now: float, out: Effects) -> None:
        if latch > self.latch:
            self.latch = latch
            text = "stopped" if latch.stopped else "lifted"
            out.records.append(EventRecord(time=self.time(now) or 0.0, kind="latch", text=text))

    def _heartbeat(self, now: float) -> Heartbeat:
        rounds, state = self._rounds, self._predictor.state
        present = self._situation.present if self._situation else []
        self._sequence += 1
        return Heartbeat(
            fleet=self._fingerprint,
            sender=self._me.agent,
            incarnation=self._me.incarnation,
            sequence=self._sequence,
            sent=now,
            shift=self._clock.shift,
            steady=self._clock.steady(now),
            echoes=self._peers.membership.echoes(rounds.fellows()),
            ballot=rounds.vote.ballot(),
            switch=rounds.round.switch,
            lacks=tuple(rounds.exchange.lacks(rounds.round.switch, present)),
            stride=rounds.pace.wanted(),
            latch=self.latch,
            demand=self._demand.serial if self._demand else 0,
            mode=self.mode,
            state=None if state is None else tuple(state.tolist()),
            pose_age=self._pose_age,
            state_age=now - self._predictor.time,
            status=self.status[:TEXT_MAX],
            battery=self.link.battery,
        )

    def _tick_record(
        self, now: Situation, inputs: Array | None, measured: Array, missed: int
    ) -> TickRecord:
        vehicle, heading = self._vehicle, self._vehicle.model.heading
        planned = self._rounds.reference.follow(now.tick, now.state).window(now.tick, 1).states[0]
        driving = inputs is not None
        return TickRecord(
            time=now.tick * self._dt,
            tick=now.tick,
            mode="driving" if driving else "parked" if self.mode == "parked" else "braking",
            state=now.state.tolist(),
            measured=np.nan_to_num(measured).tolist(),
            pose_age=self._pose_age,
            position=now.state[vehicle.position].tolist(),
            heading=None if heading is None else now.state[heading],
            reference=planned[vehicle.position].tolist(),
            command=(vehicle.brake(now.state) if inputs is None else inputs).tolist(),
            obeyed=list(map(str, self._rounds.book.obeyed(now.tick + 1))) if driving else [],
            missed=missed,
            solve_ms=self._pilot.solve_ms if driving else 0.0,
        )

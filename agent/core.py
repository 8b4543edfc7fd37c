"""One agent as a state machine without I/O.

Time, poses, messages and finished plans go in. Orders, messages, planning jobs and log records
come out. The process driver and the virtual driver both run exactly this.
"""

import math
from collections import Counter

import numpy as np

from agent.arming import Arming
from agent.effects import Effects
from agent.helm import AWAITING_PARTITION, Helm
from agent.margins import command_delay, margins_for
from agent.peers import Peers
from agent.pilot import Pilot
from agent.planner import PlanResult
from agent.rounds import Rounds, Situation
from agent.tracker import Tracker
from coordinator.footprints import Footprints
from coordinator.membership import Member
from hardware.guardian import GRACE_TICKS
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
    Plan,
    SetDemand,
    SetLatch,
)
from protocol.records import DemandRecord, EventRecord
from protocol.scenario import Scenario

EARLY_TICKS = 0.2
"""How early a driver may call `tick`."""
_START_NOTICE_S = 0.4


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
        self._scenario, self._me = scenario, me
        self._dt, self._delay = scenario.tracker.dt, command_delay(scenario)
        self._fingerprint = scenario.fingerprint()
        self._peers = Peers(scenario, me, fleet, now)
        self._clock = self._peers.clock
        pilot = Pilot(fleet[me.agent], tracker, margins_for(scenario, fleet[me.agent]))
        self._rounds = Rounds(scenario, self._peers.membership, fleet, pilot)
        self._helm = Helm(scenario, me.agent, fleet, pilot, self._rounds)
        self._situation: Situation | None = None
        self._demand: SetDemand | None = None
        self._sequence = 0
        self._was_late = False
        self._ticked_at = now

        self._arming = Arming(scenario.hardware is not None, latch, now)
        self.latch = latch
        self.link = LinkStatus()
        self.dropped: Counter[str] = Counter()
        self.status = "starting"
        self.next_tick_at = now

    def time(self, now: float) -> float | None:
        """Fleet time, once the agents have agreed on a start."""
        return None if self._clock.shift is None else now + self._clock.shift

    def tick(self, frame: Frame, now: float, trouble: str | None = None) -> Effects:
        """Call at `next_tick_at`, then send a `heartbeat`. `trouble` is the pose feed's."""
        out = Effects()
        tick = self._keep_time(now, out)
        due = now + self._delay if tick is None else tick * self._dt - (self._clock.shift or 0.0)
        state = self._helm.observe(frame, now, due)
        is_seen = frame.ages[self._me.agent] <= self._scenario.safety.reaction_time
        fault = (None if is_seen else trouble or "it has no pose") or self.link.trouble
        self._arming.watch(fault, now)

        if state is None or tick is None:
            status = (
                fault or self._waiting(now) or self._arming.objection() or "waiting for the start"
            )
        else:
            status = self._take_part(tick, state, frame, fault, now, out)
        time = self.time(now)
        if state is not None:
            out.order = self._helm.order(state, now, time)
        if status != self.status:
            self.status = status
            out.records.append(EventRecord(time=time or 0.0, kind="status", text=status))
        self.next_tick_at = due + self._dt - self._delay
        return out

    def order_took(self, seconds: float) -> None:
        """The guardian refuses an order that took too long, so that tick counts as missed."""
        if seconds > GRACE_TICKS * self._dt:
            self._helm.predictor.retract()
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
            ready = (
                self._me.agent == 0
                and self._helm.predictor.state is not None
                and self._arming.armed
            )
            if not ready or clock.anyone_started() or self._peers.awaited(now):
                return None
            clock.start(now, _START_NOTICE_S + rounds.pace.lead * self._dt)
        ticks = (now + self._delay + (clock.shift or 0.0)) / self._dt
        return math.floor(ticks + EARLY_TICKS + 0.1)  # The clock may just have been set back.

    def _survey(self, tick: int, state: Array, sightings: Frame, now: float) -> Situation:
        membership = self._peers.membership
        present = membership.present(now)
        obstacles = {}
        if len(present) < len(sightings.ages):
            positions, reaches = self._helm.guard.sighted(sightings)
            absent = set(np.flatnonzero(np.isfinite(sightings.ages)).tolist()) - set(present)
            obstacles = {agent: Footprints(positions[agent], reaches[agent]) for agent in absent}
        demand = self._demand.terms if self._demand else ()
        return Situation(
            tick, state, present, obstacles, membership.recent(now), demand, self._clock.steady(now)
        )

    def _take_part(
        self, tick: int, state: Array, frame: Frame, fault: str | None, now: float, out: Effects
    ) -> str:
        """A tick of a fleet that has started. Return the agent's status."""
        rounds, sightings = self._rounds, self._peers.sightings(frame, now)
        previous, situation = self._situation, self._survey(tick, state, sightings, now)
        self._situation = situation
        rounds.turn(situation, out)
        ban = (
            fault
            or ("it is stopped until an operator lifts the stop" if self.latch.stopped else None)
            or self._arming.objection()
            or (None if situation.steady else "its clock has jumped")
        )
        if ban and self.latch.stopped and not rounds.reference.parked:
            rounds.park(ban, tick, out)
        hazard = self._peers.hazard(rounds.fellows(), sightings, now)
        status = self._helm.steer(situation, sightings, ban, hazard, out)
        rounds.advance(situation, out)
        rounds.repeat_plan(now, out)
        skipped = max(tick - previous.tick - 1, 0) if previous and situation.steady else 0
        out.records.append(self._helm.record(situation, skipped + self._was_late))
        self._was_late = False
        return (status == AWAITING_PARTITION and self._waiting(now)) or status

    def _waiting(self, now: float) -> str | None:
        awaited = self._peers.awaited(now)
        return awaited and f"waiting for {awaited}"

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
        exchange = self._rounds.exchange
        present = self._situation.present if self._situation else []
        exchange.store(plan)
        return plan.switch == self._rounds.round.switch and not exchange.lacks(plan.switch, present)

    def _advance(self, now: float, out: Effects) -> None:
        """Between ticks: a vote or a decision need not wait for the next one."""
        if self._situation is not None and self._rounds.advance(self._situation, out):
            out.messages.append(self.heartbeat(now))

    def _set_latch(self, latch: Latch, now: float, out: Effects) -> None:
        if latch > self.latch:
            self.latch = latch
            text = "stopped" if latch.stopped else "lifted"
            out.records.append(EventRecord(time=self.time(now) or 0.0, kind="latch", text=text))

    def heartbeat(self, now: float) -> Heartbeat:
        rounds, state = self._rounds, self._helm.predictor.state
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
            mode=self._helm.mode,
            state=None if state is None else tuple(state.tolist()),
            pose_age=self._helm.pose_age,
            state_age=now - self._helm.predictor.time,
            status=self.status[:TEXT_MAX],
            battery=self.link.battery,
        )

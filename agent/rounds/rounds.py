"""A round prepares one switch: plan, send the plan to the neighbours, and vote on each wall.

This is the paper's Algorithm 2, with its one vote split into a vote for each pair.

`Rounds` owns the agent's plans, but not its mode. Where a plan turns out to be void, an `Outcome`
says so, and the core parks the vehicle.
"""

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import shapely

from covey.agent.planning import PlanJob, PlanResult
from covey.agent.reasons import Objection, Reason, because
from covey.agent.rounds.cells import OwnCell
from covey.agent.rounds.context import PlanningContext
from covey.agent.rounds.latecomers import Latecomers
from covey.agent.rounds.plans import Plans
from covey.agent.rounds.schedule import RoundSchedule
from covey.agent.rounds.situation import Situation
from covey.agent.rounds.tally import NEVER, Tally
from covey.agent.rounds.voter import Opinion, Voter
from covey.agent.world.margins import margins_for
from covey.agent.world.trajectory import Trajectory
from covey.agent.world.zones import Closure
from covey.common.arrays import Array
from covey.coordinator.consensus.pair import Pair
from covey.coordinator.geometry.footprints import Footprints
from covey.coordinator.geometry.walls import Planes
from covey.models import Vehicle
from covey.protocol.log.records import (
    REDRAWN_TICKS,
    CellRecord,
    PlanRecord,
    Record,
    SolveOutcome,
    SolveRecord,
)
from covey.protocol.wire.messages import Identity, PeerPlan, pack
from covey.scenario import Scenario


class Round(NamedTuple):
    switch: int
    began: int
    has_solved: bool = False
    has_published: bool = False


class Outcome(NamedTuple):
    job: PlanJob | None = None
    """For the planner."""
    has_voted: bool = False
    must_park: Objection | None = None


_NOTHING = Outcome()


class Rounds:
    def __init__(
        self, scenario: Scenario, me: Identity, vehicle: Vehicle, clearances_m: Array
    ) -> None:
        self._me, self._vehicle, self._margins = me, vehicle, margins_for(scenario, vehicle)
        self._names, self._dt, self._horizon = scenario.names, vehicle.dt, scenario.planner.horizon
        self.schedule = RoundSchedule(scenario, me.sender)
        self.tally = Tally(self._names, me.sender, self._dt)
        self._plans = Plans(scenario, vehicle)
        self._cells = OwnCell(scenario, vehicle, clearances_m)
        self._context = PlanningContext(scenario, me.sender, vehicle, clearances_m)
        self._voter = Voter(scenario, me.sender, vehicle, self._plans)
        self._latecomers = Latecomers() if scenario.planner.tuned else None
        self.round = Round(NEVER, NEVER)
        self.plan: PeerPlan | None = None
        """The latest that was published."""
        self._pairs: list[Pair] = []
        self._tick = self._submitted_at = 0
        self._submitted_after = 0
        """The serial of the last plan that was published before the latest solve began."""
        self._cell_logged_at = NEVER
        self._planless_since: int | None = None

    def turn(self, tick: int, pairs: list[Pair]) -> None:
        """Move on to a tick, and to the next round if its time has come."""
        self._pairs, self._tick = pairs, tick
        if not self.round.began <= tick < self.round.switch:
            self.round = Round(self.schedule.next_switch(tick), tick)

    def follow(self, state: Array, count: int) -> Trajectory:
        """The plan from this tick on. A vehicle that has none plans to stand where it stops."""
        return self._plans.follow(self._tick, state).window(self._tick, count)

    def cells_ahead(self, count: int) -> Planes | None:
        return self._cells.window(self._pairs, self._tick, count)

    def is_planless(self, tick: int) -> bool:
        """Whether solves have been late or have failed for as long as a plan lasts."""
        return self._planless_since is not None and tick - self._planless_since > self._horizon

    @property
    def stall(self) -> str:
        """Why the vehicle gets nowhere although it may drive, if that is so."""
        return self._context.stall

    def stall_towards(self, goal: Array | None) -> str:
        """The same, if it is known for this goal."""
        return self.stall if goal is self._context.learned_for else ""

    def crosses(self, closure: Closure) -> bool:
        """Whether a plan that is to be followed meets a zone."""
        plans = (
            plan.window(max(self._tick, plan.start), self._horizon)
            for plan, _ in self._plans.futures()
        )
        footprints = map(self._plans.footprints, plans)
        return bool(closure.leaving) or any(self._meets(closure, each) for each in footprints)

    @property
    def anchor(self) -> float:
        """The serial of the first plan to stand since parking. Infinite until there is one."""
        return self._plans.standing.serial if self._plans.standing else math.inf

    def is_anchored(self, tick: int) -> bool:
        """Whether all that binds us was built on a plan to stand still, made since parking."""
        if (standing := self._plans.standing) is None or tick < standing.switch:
            return False
        return all(pair.is_anchored(tick, standing.serial) for pair in self._pairs)

    def give_up_plan(self) -> None:
        """The vehicle parks. It drives again once all its walls are built on a plan to stand."""
        self._plans.give_up()
        self._context.forget()

    def forget_time(self) -> None:
        """The fleet's time has leapt, so the ticks of our plans mean nothing."""
        self.round, self._planless_since = Round(NEVER, NEVER), None
        self._plans.forget_time()
        self._cells.forget_time()

    def advance(self, situation: Situation, log: list[Record]) -> Outcome:
        """Ask for a solve, and publish a plan once it has come or time has run out."""
        if situation.tick // REDRAWN_TICKS != self._cell_logged_at // REDRAWN_TICKS:
            self._log_cell(situation, log)
        this, tick, job = self.round, situation.tick, None
        may_move = not situation.is_parked and this.switch >= self.schedule.first_plan
        if this.has_published:  # A slow planner has no time to lose until the next round.
            is_due = may_move and self.schedule.is_slow and self._may_solve(situation)
            return Outcome(self._job(situation)) if is_due else _NOTHING
        lead = self.schedule.lead(this.switch)
        if may_move and tick < this.switch - lead:
            if not this.has_solved and self._may_solve(situation):
                # Waiting a little for the last votes spares planning inside two walls at once.
                if tick < this.began + lead and any(pair.vote.promised for pair in situation.pairs):
                    return _NOTHING
                self.round, job = this._replace(has_solved=True), self._job(situation)
            old = self._plans.to_beat
            if old and old.start <= this.switch and self._plans.may_come_for(this.switch):
                return Outcome(job)
        if may_move and self._may_sit_out(situation):
            return Outcome(job)
        return Outcome(job, must_park=self._publish(situation, log))

    def undecided(self, pairs: list[Pair]) -> list[Pair]:
        """Those in which a vote is still to be cast, or to be settled."""
        latest = self.plan.serial if self.plan else 0
        return [pair for pair in pairs if pair.vote.promised or pair.vote.closed < latest]

    def vote(self, pair: Pair, situation: Situation, log: list[Record]) -> Outcome:
        """Settle what the neighbour's ballot can, and vote if we may."""
        self._decide(pair, situation, log)
        own = pair.motion(self._plans.published) if pair.peer in situation.voters else None
        if own is None:
            return _NOTHING
        wall, name, must_park = pair.wall_for(own), self._names[pair.peer], None
        if wall.conflict:
            opinion = Opinion(False, f"its plan and {name}'s conflict")
            if own is self._plans.published[-1] and not situation.is_parked:
                must_park = because(Reason.PLAN_CONFLICT, name)
        else:
            shields = own.serial > self._submitted_after and self._shields(pair, own.switch)
            opinion = self._voter.opinion(own, wall, situation, shields)
        if opinion.hindrance:
            self.tally.hinder(pair.peer, opinion.hindrance)
        if opinion.is_yes is None:
            return _NOTHING
        if opinion.is_yes:
            pair.promise(own, situation.tick)
        else:
            pair.vote.refuse(own.serial)
        self._decide(pair, situation, log)
        return Outcome(has_voted=True, must_park=must_park)

    def solved(self, result: PlanResult, is_parked: bool, log: list[Record]) -> None:
        time, ahead, plan = self._tick * self._dt, result.progress.ahead, result.plan
        self.schedule.note(max(self._tick - self._submitted_at, 0))
        outcome: SolveOutcome = result.outcome
        if not np.isfinite(np.append(plan.states, plan.inputs)).all():
            outcome = "failed"
        usable = None if outcome == "failed" else self._usable(plan)
        self._plans.end_solve(usable)
        if usable:
            self._planless_since = None
        elif outcome != "failed":
            outcome = "late"
        log += self._context.news_in(result, time)
        self._context.learn(result, outcome, is_parked)
        log.append(
            SolveRecord(
                time=time,
                outcome=outcome,
                plan_ms=result.plan_ms,
                iterations=result.iterations,
                route=[] if ahead is None else self._rounded(ahead),
            )
        )

    @property
    def _open_switch(self) -> int:
        """The first for which no plan is published yet."""
        switch = self.round.switch
        return self.schedule.next_switch(switch) if self.round.has_published else switch

    def _may_solve(self, situation: Situation) -> bool:
        """Slow planners keep in step: each waits until its last plan has moved all its walls.

        A plan can go only as far as its walls, so a solve before that would gain little. It would
        also hold the walls still for the neighbours that are about to finish.
        """
        plans, tick = self._plans, situation.tick
        if plans.to_beat or plans.pending:
            return False
        if not self.schedule.is_slow or tick - self._submitted_at > self.schedule.patience_ticks:
            return True
        pairs = (pair for pair in situation.pairs if pair.peer in situation.voters)
        return not any(
            pair.vote.promised
            or (pair.held and not pair.given_up and pair.held.serial < plans.fresh)
            for pair in pairs
        )

    def _shields(self, pair: Pair, switch: int) -> bool:
        """Whether to hold a wall still, since a solve that has missed its round must fit it.

        A parked neighbour is not kept waiting for that.
        """
        beat, may_come = pair.contact.latest, self._plans.may_come_for(switch + 1)
        return may_come and pair.held is not None and not (beat and beat.parked)

    def _may_sit_out(self, situation: Situation) -> bool:
        """Whether to publish nothing yet, since a solve is under way and no wall could move.

        The old plan would only be voted down, or meet other old plans. On a computer that is short
        of time, those votes would take it from the solves.
        """
        if not (self._plans.to_beat and self.schedule.grace_ticks and self.plan):
            return False
        if situation.obstacles or self.is_planless(situation.tick):
            return False  # Its next plan has to pass them, or to say that it covers no more.
        return not any(self._is_waiting(pair, self.plan.switch) for pair in situation.pairs)

    def _is_waiting(self, pair: Pair, published: int) -> bool:
        """Whether a neighbour needs a plan from us, whose last was for the switch `published`."""
        is_ahead = pair.newest_plan is not None and pair.newest_plan.switch > published
        return pair.held is None or (is_ahead and not self._shields(pair, self.round.switch))

    def _job(self, situation: Situation) -> PlanJob | None:
        switch = max(self.schedule.switch_to_plan_for(situation.tick), self._open_switch)
        self._submitted_at = situation.tick
        self._submitted_after = self.plan.serial if self.plan else 0
        room_m = self._latecomers.room_m(situation) if self._latecomers else {}
        if (cells := self._cells.planes(situation.pairs, switch, self._horizon, room_m)) is None:
            return None
        if self._planless_since is None:
            self._planless_since = situation.tick
        old = self._plans.to_beat_from(switch)
        job = self._context.job(situation, old, cells, self._cells.skirted, self.plan)
        # An urgent plan parts from the old one at once.
        self._plans.begin_solve(old, 0 if job.is_urgent else self.schedule.grace_ticks)
        return job

    def _usable(self, plan: Trajectory) -> Trajectory | None:
        """A solve's plan from the first switch that it can make, if it fits the walls of today."""
        old, switch = self._plans.to_beat, max(plan.start, self._open_switch)
        if old is None:
            return None
        if not self._plans.may_come_for(switch):
            if not (self.schedule.grace_ticks and self._plans.has_stood_still()):
                return None
            # It sets out from rest, and the vehicle still stands there. So it can set out later.
            plan = replace(plan, start=plan.start + self._plans.overdue_ticks(switch))
        if switch > plan.start:
            plan, old = plan.shifted(switch), old.shifted(switch)
        return plan if self._fits_cells(plan, old) else None

    def _publish(self, situation: Situation, log: list[Record]) -> Objection | None:
        """A plan that runs into an obstacle is not published, unless it is one to stand."""
        switch, tick, is_parked = self.round.switch, situation.tick, situation.is_parked
        footprints = self._plans.settle(switch, situation.state, is_parked)
        fence, hit = self._cells.fence(footprints, switch, situation)
        if hit and not is_parked:
            return because(Reason.PLAN_CONFLICT, self._names[hit[0]])
        if not is_parked and self._meets(situation.closure, footprints):  # It was solved before.
            return because(Reason.ZONE_CLOSED)
        self.round = self.round._replace(has_published=True)
        self._cells.fence_in(fence, tick)
        self.plan = PeerPlan(
            **self._me._asdict(),
            switch=switch,
            positions=pack(footprints.positions),
            reaches=pack(footprints.reaches),
            serial=self._plans.publish(switch, footprints, is_parked).serial,
            covers=situation.covers and situation.sent_to is None,
            post=self._context.packed_goal(switch),
            move=self._context.moves.take_proposal(),
            way=self._context.way(),
            is_sent=situation.covers and situation.sent_to is not None,
        )
        rounded = self._rounded(footprints.positions)
        log.append(PlanRecord(time=tick * self._dt, switch=switch, positions=rounded))
        self.tally.open(switch, situation.pairs, tick, log)
        return None

    def _meets(self, closure: Closure, footprints: Footprints) -> bool:
        if closure.ground is None:
            return False
        ends = np.stack([footprints.positions, footprints.positions + footprints.reaches], axis=1)
        lines = shapely.linestrings(ends[..., :2])
        return bool(shapely.dwithin(closure.ground.shape, lines, self._margins.core_m).any())

    def _decide(self, pair: Pair, situation: Situation, log: list[Record]) -> None:
        committed = pair.decide(situation.tick)
        if committed:
            self.tally.count(situation.pairs, situation.tick, log)
        elif committed is not None:
            self.tally.hinder(pair.peer, f"{self._names[pair.peer]} voted NO")

    def _fits_cells(self, plan: Trajectory, old: Trajectory) -> bool:
        """Whether a new plan goes no further beyond any plane than the old one does."""
        if (cells := self._cells.planes(self._pairs, plan.start, len(plan))) is None:
            return False
        footprints, skirted = self._plans.footprints(plan), self._cells.skirted
        # While the latest fence is the only one that binds, its planes can be drawn anew.
        if skirted and self.plan and self.plan.switch <= plan.start:
            if skirted.planes(footprints)[1].any():
                return False
            cells = skirted.refitted(cells, footprints)
        margin_m, tolerance_m = self._margins.tracker_m, self._vehicle.noise_m / 10
        if not (excess := cells.excess(footprints, margin_m)).max() > tolerance_m:
            return True
        allowed = np.maximum(cells.excess(self._plans.footprints(old), margin_m), 0.0)
        return bool((excess - allowed).max() <= tolerance_m)

    def _log_cell(self, situation: Situation, log: list[Record]) -> None:
        """Out to the walls themselves, which the vehicle stays its clearance away from."""
        if (cell := self._cells.obeyed(situation.tick)) is None:
            return
        self._cell_logged_at, binds = situation.tick, np.isfinite(cell.clear_m)
        log.append(
            CellRecord(
                time=situation.tick * self._dt,
                inside=situation.state[self._vehicle.position].tolist(),
                normals=cell.normals[binds].tolist(),
                offsets=(cell.limits(0.0)[binds] + self._margins.clearance_m).tolist(),
            )
        )

    def _rounded(self, points: Array) -> list[list[float]]:
        digits = max(3, -math.floor(math.log10(self._vehicle.noise_m)))
        return [*points.round(digits).tolist()]

"""A round prepares one switch: plan, send the plan to the neighbours, and vote on each wall.

This is the paper's Algorithm 2, with its one vote split into a vote for each pair.
"""

import math
from typing import NamedTuple

import numpy as np

from covey.agent.control.tracker.controller import TrackingController
from covey.agent.core.effects import Effects
from covey.agent.planning import PlanJob, PlanResult
from covey.agent.planning.context import PlanningContext
from covey.agent.planning.obstacles import Obstacles
from covey.agent.rounds.cells import OwnCell
from covey.agent.rounds.plans import Reference, Surroundings
from covey.agent.rounds.schedule import RoundSchedule
from covey.agent.rounds.tally import NEVER, Tally
from covey.agent.world.margins import enclosure_for, margins_for
from covey.agent.world.tracks import Sightings
from covey.agent.world.trajectory import Trajectory, footprints_of
from covey.common.arrays import Array, resampled
from covey.coordinator.consensus.pair import ROUNDS_KEPT, Pair, Published
from covey.coordinator.geometry.footprints import Footprints
from covey.coordinator.geometry.walls import Fence, Planes, Wall
from covey.models import Vehicle
from covey.protocol.log.records import (
    REDRAWN_TICKS,
    CellRecord,
    EventRecord,
    PlanRecord,
    SolveRecord,
)
from covey.protocol.wire.messages import GOAL_POINTS, PeerPlan, pack
from covey.scenario import Scenario
from covey.scenario.densities import LiveTerm

_CHECK_AHEAD_TICKS = 10  # The update check extends a prediction open loop, so not for long.


class Identity(NamedTuple):
    """What every message of one incarnation of an agent begins with."""

    fleet: bytes
    sender: int
    incarnation: int


class Situation(NamedTuple):
    """What the rounds need to know of the present tick."""

    tick: int
    state: Array
    pairs: list[Pair]
    """With the neighbours, in the scenario's order."""
    voters: frozenset[int]
    """The neighbours that answer."""
    restless: list[int]
    """Those that do not, but may still be covering."""
    obstacles: list[int]
    covers: bool
    demand: tuple[LiveTerm, ...]


class Round(NamedTuple):
    switch: int
    began: int
    has_solved: bool = False
    has_published: bool = False


class Rounds:
    def __init__(
        self,
        scenario: Scenario,
        me: Identity,
        vehicles: list[Vehicle],
        reference: Reference,
        controller: TrackingController,
        seen: Sightings,
    ) -> None:
        self._me, self._vehicle, self._controller, self._seen = (
            me,
            vehicles[me.sender],
            controller,
            seen,
        )
        self._names, self._dt = scenario.names, self._vehicle.dt
        self._arena = enclosure_for(scenario, self._vehicle)
        self._horizon = scenario.planner.horizon
        self._periodic = scenario.planner.mode == "periodic"
        margins = {kind: margins_for(scenario, kind) for kind in set(vehicles)}
        self._margins = margins[self._vehicle]
        self._tolerance_m = self._vehicle.noise_m / 10
        self._clearances_m = np.array([margins[kind].clearance_m for kind in vehicles])
        self._clearances_m += self._margins.clearance_m
        self._context = PlanningContext(scenario, me.sender, seen, self._clearances_m)
        self.schedule = RoundSchedule(scenario)
        self._reference = reference
        self._moves, self._tuned = self._context.moves, scenario.planner.tuned
        self.tally = Tally(self._names, me.sender, self._dt)
        self.round = Round(NEVER, NEVER)
        self.plan: PeerPlan | None = None
        """The latest that was published."""
        self._cells = OwnCell()
        self._skirted: Obstacles | None = None
        """Those of the latest fence, if a plan may change the side on which it passes them."""
        self._known: dict[int, Pair] = {}
        self._pairs: list[Pair] = []
        self._published: list[Published] = []
        self._standing: Published | None = None
        self._candidate: tuple[int, int, Footprints | None] = (NEVER, NEVER, None)
        self._tick = self._submitted_at = 0
        self._cell_logged_at = NEVER
        self._shields_solve = False
        self._planless_since: int | None = None

    def pair(self, peer: int) -> Pair:
        if peer not in self._known:
            _, me, incarnation = self._me
            clearance_m = self._clearances_m.item(peer)
            self._known[peer] = Pair(me, peer, incarnation, clearance_m, self._periodic)
        return self._known[peer]

    def cells_ahead(self, tick: int, count: int) -> Planes | None:
        return self._cells.window(self._pairs, tick, count)

    def is_planless(self, tick: int) -> bool:
        """Whether solves have been late or have failed for as long as a plan lasts."""
        return self._planless_since is not None and tick - self._planless_since > self._horizon

    def obeyed(self, tick: int) -> list[str]:
        return [name for pair in self._pairs for name in pair.obeyed(tick)]

    def is_anchored(self, tick: int) -> bool:
        """Whether all that binds us was built on a plan to stand still, made since parking."""
        standing = self._standing
        return standing is not None and standing.switch <= tick and not self.unanchored(tick)

    def unanchored(self, tick: int) -> list[Pair]:
        first = self._standing.serial if self._standing else math.inf
        return [
            pair
            for pair in self._pairs
            if not (pair.given_up or pair.obeyed(tick))
            or any(span.serial < first for span in pair.spans(tick))
        ]

    def turn(self, situation: Situation) -> None:
        """Begin the next round, if this one's switch has come."""
        self._pairs, self._tick = situation.pairs, situation.tick
        if not self.round.began <= situation.tick < self.round.switch:
            self.round = Round(self.schedule.next_switch(situation.tick), situation.tick)

    def advance(self, situation: Situation, out: Effects) -> list[int]:
        """Take the round as far as it will go. Return the neighbours for which a vote was cast."""
        if situation.tick // REDRAWN_TICKS != self._cell_logged_at // REDRAWN_TICKS:
            self._log_cell(situation, out)
        if not self.round.has_published:
            self._plan(situation, out)
        return [pair.peer for pair in situation.pairs if self.vote(pair, situation, out)]

    def vote(self, pair: Pair, situation: Situation, out: Effects) -> bool:
        """Settle what the neighbour's ballot can, and vote if we may. Return whether we did."""
        self._decide(pair, situation, out)
        has_voted = self._cast(pair, situation, out)
        if has_voted:
            self._decide(pair, situation, out)
        return has_voted

    def solved(self, result: PlanResult, out: Effects) -> None:
        job = self._reference.solving
        fits = job is None or self._fits_cells(result.plan, job.old)
        self.schedule.note(max(self._tick - self._submitted_at, 0))
        # Walls that moved during a solve have cost it. The next one gets walls that stand still.
        self._shields_solve = not fits
        time = self._tick * self._dt
        if move := result.move:
            self._moves.propose(move)
            text = f"it proposes a move that saves {move.gain:.0%} of the cost nearby"
            if not move.gain:
                text = f"it proposes to change places with {self._names[move.agents[1]]}"
            out.records.append(EventRecord(time=time, kind="errand", text=text))
        if (yield_pose := result.progress.yield_pose) and not self._reference.progress.yield_pose:
            text = f"it gives way to {self._names[yield_pose.agent]}"
            out.records.append(EventRecord(time=time, kind="errand", text=text))
        if result.progress.is_stalled and not self._reference.progress.is_stalled:
            text = "it finds no way to a better place"
            out.records.append(EventRecord(time=time, kind="stalled", text=text))
        outcome = self._reference.solved(result, fits)
        if outcome in ("improved", "no better"):
            self._planless_since = None
        out.records.append(
            SolveRecord(
                time=time,
                outcome=outcome,
                plan_ms=result.plan_ms,
                iterations=result.iterations,
                route=[] if result.progress.ahead is None else self._rounded(result.progress.ahead),
            )
        )

    def park(self, reason: str, tick: int, out: Effects) -> None:
        if not self._reference.parked:
            out.records.append(EventRecord(time=tick * self._dt, kind="parked", text=reason))
        self._reference.park()
        self._controller.forget()
        self._standing = None

    def start_afresh(self, cause: str, tick: int, out: Effects) -> None:
        """The fleet's time has leapt, so the ticks of our plans and pledges mean nothing."""
        self.park(cause, tick, out)
        self._planless_since = None
        self.round, self._published, self._cells = Round(NEVER, NEVER), [], OwnCell()
        for pair in self._known.values():
            pair.forget_time()

    def _log_cell(self, situation: Situation, out: Effects) -> None:
        """Out to the walls themselves, which the vehicle stays its clearance away from."""
        if (cell := self._cells.obeyed(situation.tick)) is None:
            return
        self._cell_logged_at, binds = situation.tick, np.isfinite(cell.clear_m)
        out.records.append(
            CellRecord(
                time=situation.tick * self._dt,
                inside=situation.state[self._vehicle.position].tolist(),
                normals=cell.normals[binds].tolist(),
                offsets=(cell.limits(0.0)[binds] + self._margins.clearance_m).tolist(),
            )
        )

    def _plan(self, situation: Situation, out: Effects) -> None:
        this, reference = self.round, self._reference
        lead = self.schedule.lead(this.switch)
        may_move = not reference.parked and this.switch >= self.schedule.first_plan
        if may_move and situation.tick < this.switch - lead:
            if not (this.has_solved or reference.solving or reference.pending):
                # Waiting a little for the last votes spares planning inside two walls at once.
                if situation.tick < this.began + lead and any(
                    pair.vote.promised for pair in situation.pairs
                ):
                    return
                self.round, self._submitted_at = this._replace(has_solved=True), situation.tick
                out.ask_planner(self._job(situation))
                if out.job and self._planless_since is None:
                    self._planless_since = situation.tick
            if reference.awaited_switch == this.switch:
                return
        self.round = self.round._replace(has_published=True)
        self._publish(situation, out)

    def _job(self, situation: Situation) -> PlanJob | None:
        switch = self.schedule.switch_to_plan_for(situation.tick)
        cells = self._cells.planes(situation.pairs, switch, self._horizon)
        if cells is None:
            return None
        ticks, sites = np.arange(self._horizon) + switch, {}
        for pair in situation.pairs:
            if pair.given_up and pair.peer in situation.restless:
                sites[pair.peer] = np.tile(self._seen.positions[pair.peer], (self._horizon, 1))
            elif not pair.given_up and (spans := pair.spans(switch)) and spans[-1].covers:
                sites[pair.peer] = spans[-1].wall.sites[spans[-1].wall.steps(ticks)]
        latest = [plan for pair in situation.pairs if (plan := pair.newest_plan)]
        if assignment := self._moves.assignment([*latest, *filter(None, [self.plan])], switch):
            self._reference.send_on(assignment)
        survey = self._context.widen(
            sites, situation.pairs, switch, situation.demand, self._reference.progress
        )
        others = self._context.others(situation.pairs, situation.obstacles)
        around = Surroundings(cells, sites, situation.demand, others, survey, self._skirted)
        return self._reference.job(switch, situation.tick, around, self._controller.value)

    def _publish(self, situation: Situation, out: Effects) -> None:
        switch, reference = self.round.switch, self._reference
        footprints = self._footprints(reference.settle(switch, situation.state))
        fence, obstacle = self._fence(footprints, situation)
        if obstacle is not None and not reference.parked:
            self.park(f"its plan runs into {self._names[obstacle]}", situation.tick, out)
            self._publish(situation, out)
            return
        self._cells.fence_in(fence, situation.tick)
        own = Published(self.plan.serial + 1 if self.plan else 1, switch, footprints)
        self._published = [*self._published[1 - ROUNDS_KEPT :], own]
        if reference.parked and self._standing is None:
            self._standing = own
        (positions, reaches), assignment = map(pack, footprints), reference.progress.assignment
        self.plan = PeerPlan(
            **self._me._asdict(),
            switch=switch,
            positions=positions,
            reaches=reaches,
            serial=own.serial,
            covers=situation.covers,
            post=pack(resampled(assignment.goal.window(switch, self._horizon), GOAL_POINTS))
            if assignment
            else b"",
            move=self._moves.take_proposal(),
        )
        rounded = self._rounded(footprints.positions)
        out.records.append(
            PlanRecord(time=situation.tick * self._dt, switch=switch, positions=rounded)
        )
        self.tally.open(switch, situation.pairs, situation.tick, out)

    def _fence(self, footprints: Footprints, situation: Situation) -> tuple[Fence, int | None]:
        """The arena and the obstacles around a plan, and the first that it runs into."""
        cells, hit = [self._arena.planes(footprints)], []
        self._skirted = None
        if agents := situation.obstacles:
            sets = self._seen.sets(
                agents, self._seen.command_s
            )  # As the safety filter will see them.
            columns = slice(first := cells[0].clear_m.shape[1], first + len(agents))
            obstacles = Obstacles(sets, self._clearances_m[agents], columns)
            planes, conflicts = obstacles.planes(footprints)
            self._skirted = obstacles if self._periodic and self._tuned else None
            cells, hit = [*cells, planes], np.array(agents)[conflicts].tolist()
        fence = Fence(self.round.switch, self._periodic, Planes.intersection(cells))
        return fence, hit[0] if hit else None

    def _decide(self, pair: Pair, situation: Situation, out: Effects) -> None:
        committed = pair.decide(situation.tick)
        if committed:
            self.tally.count(situation.pairs, situation.tick, out)
        elif committed is not None:
            self.tally.hinder(pair.peer, f"{self._names[pair.peer]} voted NO")

    def _cast(self, pair: Pair, situation: Situation, out: Effects) -> bool:
        own = pair.motion(self._published) if pair.peer in situation.voters else None
        if own is None:
            return False
        wall, name = pair.wall_for(own), self._names[pair.peer]
        if wall.conflict and own is self._published[-1] and not self._reference.parked:
            self.park(f"its plan runs into {name}", situation.tick, out)
        refusal = (
            f"its plan and {name}'s conflict"
            if wall.conflict
            else self._refusal(own, wall, situation)
        )
        if refusal is None and own.switch - situation.tick > min(
            _CHECK_AHEAD_TICKS, self._controller.horizon
        ):
            return False
        if refusal is None and not self._could_keep_to(wall, situation.tick):
            refusal = "the tracker could not keep to the new cells"
            if situation.tick < own.switch:  # A later prediction may pass.
                self.tally.hinder(pair.peer, refusal)
                return False
        if refusal is None:
            pair.promise(own, situation.tick)
        else:
            pair.vote.refuse(own.serial)
            self.tally.hinder(pair.peer, refusal)
        return True

    def _refusal(self, own: Published, wall: Wall, situation: Situation) -> str | None:
        """Why we cannot keep to a wall that was built on this plan of ours."""
        reference = self._reference
        if reference.parked:
            stands = self._standing is not None and own.serial >= self._standing.serial
            return None if stands else "it has given up the plan that it published"
        if self._shields_solve and reference.awaited_switch is not None:
            return "its planner needs the walls to stand still"
        for plan, until in reference.futures():
            first = max(wall.start, situation.tick, plan.start)
            if plan.start != own.switch and (count := int(min(until - first, len(plan)))) > 0:
                planes = wall.planes(np.arange(first, first + count))
                footprints = self._footprints(plan.window(first, count))
                if planes.excess(footprints, self._margins.tracker_m).max() > self._tolerance_m:
                    return "the wall would cut a later plan of its own"
        return None

    def _could_keep_to(self, wall: Wall, tick: int) -> bool:
        """The paper's update check (eq. 27)."""
        reference, first = self._reference, max(wall.start, tick)
        if reference.parked or reference.current is None:
            return True
        if self._candidate[:2] != (tick, first):
            self._candidate = tick, first, self._controller.candidate(first, reference.current)
        if (footprints := self._candidate[2]) is None:
            return False
        planes = wall.planes(np.arange(first, first + self._controller.horizon + 1))
        return bool(planes.excess(footprints, 0.0).max() <= self._vehicle.noise_m)

    def _fits_cells(self, plan: Trajectory, old: Trajectory) -> bool:
        """Whether a new plan goes no further beyond any plane than the old one does."""
        cells = self._cells.planes(self._pairs, plan.start, len(plan))
        if cells is None:
            return False
        footprints = self._footprints(plan)
        # While the latest fence is the only one that binds, its planes can be drawn anew.
        if self._skirted and self.plan and self.plan.switch <= plan.start:
            if self._skirted.planes(footprints)[1].any():
                return False
            cells = self._skirted.refitted(cells, footprints)
        excess = cells.excess(footprints, self._margins.tracker_m)
        if not excess.max() > self._tolerance_m:
            return True
        allowed = np.maximum(cells.excess(self._footprints(old), self._margins.tracker_m), 0.0)
        return bool((excess - allowed).max() <= self._tolerance_m)

    def _rounded(self, points: Array) -> list[list[float]]:
        digits = max(3, -math.floor(math.log10(self._vehicle.noise_m)))
        return [*points.round(digits).tolist()]

    def _footprints(self, plan: Trajectory) -> Footprints:
        return footprints_of(self._vehicle, plan.states, self._margins.plan_lag_s)

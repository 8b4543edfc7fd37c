"""The planning context: all that a solve is told beside its cells, and what it tells the next."""

import math
from collections.abc import Iterator

import numpy as np

from covey.agent.planning.job import (
    MoveSearch,
    Others,
    PlanJob,
    PlanResult,
    Progress,
    furthest_step,
)
from covey.agent.planning.moves import Moves
from covey.agent.planning.obstacles import Obstacles
from covey.agent.rounds.situation import Situation
from covey.agent.world.reachable import Growth
from covey.agent.world.trajectory import Trajectory, backing
from covey.common.arrays import Array, dot, resampled
from covey.coordinator.geometry.walls import Planes
from covey.models import Vehicle
from covey.protocol.log.records import EventRecord, SolveOutcome
from covey.protocol.wire.messages import GOAL_POINTS, MOVE_AGENTS_MAX, PeerPlan, pack, unpack
from covey.scenario import Scenario
from covey.scenario.densities import LiveTerm

_EXPLORE_EVERY_MANOEUVRES = 1.5
_URGENT_JOBS = 4  # After a change of demand, until the walls and a move have followed.
_FIXED_PER_AGENT = 3
_AT_GOAL = 3  # Clearances.


class PlanningContext:
    def __init__(self, scenario: Scenario, me: int, vehicle: Vehicle, clearances_m: Array) -> None:
        self._me, self._vehicle, self._clearances_m = me, vehicle, clearances_m
        self._settings, self._names = scenario.planner, scenario.names
        self._horizon, self._periodic = (
            scenario.planner.horizon,
            scenario.planner.mode == "periodic",
        )
        self._explore_ticks = _EXPLORE_EVERY_MANOEUVRES * scenario.manoeuvre_ticks
        self.moves, self._is_plain = Moves(scenario, me), scenario.arena.is_plain
        self._progress, self._unexplored_ticks = Progress(), math.inf
        self._duals: tuple[int, Array] | None = None
        self._backing = self._planned_for = 0
        self._demand: tuple[LiveTerm, ...] = ()
        self._since_news = _URGENT_JOBS

    def job(
        self,
        situation: Situation,
        old: Trajectory,
        cells: Planes,
        obstacles: Obstacles | None,
        published: PeerPlan | None,
    ) -> PlanJob:
        """A solve that is to beat `old`. `published` is our latest plan, as our peers have it."""
        settings, switch, solved = self._settings, old.start, situation.command.solved
        latest = [plan for pair in situation.pairs if (plan := pair.newest_plan)]
        if assignment := self.moves.assignment([*latest, *filter(None, [published])], switch):
            self._progress = Progress(assignment)
        sites = self._sites(situation, old)
        search = self._search(situation, sites, switch, latest) if settings.tuned else None
        agents = sorted(sites)

        self._since_news = self._since_news + 1 if situation.demand == self._demand else 0
        self._demand = situation.demand
        # Rounds without a solve do not count, or a slow planner would do this in every solve.
        self._unexplored_ticks += min(max(switch - self._planned_for, 0), settings.every)
        is_due = self._unexplored_ticks >= self._explore_ticks
        # A loop can be mended only from some of its points, so each one is worth a try.
        if explore := is_due or self._periodic or self._since_news == 0:
            self._unexplored_ticks = 0
        passed = max(switch - self._planned_for, 0)
        change = passed if backing(self._vehicle, old.states[:1])[0] else -2 * passed
        self._backing, self._planned_for = max(self._backing + change, 0), switch
        # The paper's eq. 20: the less the tracker has to do, the further the plan may jump.
        value = solved.value if solved else 0.0
        budget = settings.value_max - settings.decay ** (switch - situation.tick) * value
        return PlanJob(
            old=old,
            cells=cells,
            sites=np.stack([sites[agent] for agent in agents], axis=1),
            slot=agents.index(self._me),
            coupling=max(budget, 0.0) / settings.lipschitz,
            agents=tuple(agents),
            demand=situation.demand,
            duals=self._duals_from(switch),
            explore=explore,
            backing=self._backing,
            progress=self._progress,
            others=self._others(situation),
            search=search,
            obstacles=obstacles,
            is_urgent=self._since_news < _URGENT_JOBS,
            pace=situation.pace,
        )

    def news_in(self, result: PlanResult, time: float) -> Iterator[EventRecord]:
        if move := result.move:
            text = f"it proposes a move that saves {move.gain:.0%} of the cost nearby"
            if not move.gain:
                text = f"it proposes to change places with {self._names[move.agents[1]]}"
            yield EventRecord(time=time, kind="errand", text=text)
        if (aside := result.progress.yield_pose) and not self._progress.yield_pose:
            text = f"it gives way to {self._names[aside.agent]}"
            yield EventRecord(time=time, kind="errand", text=text)
        if result.progress.is_stalled and not self._progress.is_stalled:
            yield EventRecord(time=time, kind="stalled", text="it finds no way to a better place")

    def learn(self, result: PlanResult, outcome: SolveOutcome, is_parked: bool) -> None:
        if result.move:
            self.moves.propose(result.move)
        if not is_parked:
            self._progress = result.progress
        if outcome == "failed":
            self._duals = None
        elif outcome != "late":
            self._duals = None if result.duals is None else (result.plan.start, result.duals)

    def forget(self) -> None:
        """The plan has been given up."""
        self._progress, self._unexplored_ticks, self._duals = Progress(), math.inf, None

    def packed_goal(self, switch: int) -> bytes:
        """For our peers, if the vehicle has yet to get there."""
        if (assignment := self._progress.assignment) is None:
            return b""
        return pack(resampled(assignment.goal.window(switch, self._horizon), GOAL_POINTS))

    def _duals_from(self, switch: int) -> Array | None:
        if self._duals is None:
            return None
        start, duals = self._duals
        steps = np.arange(len(duals)) + switch - start
        return duals.take(steps, axis=0, mode="wrap" if self._periodic else "clip")

    def _sites(self, situation: Situation, old: Trajectory) -> dict[int, Array]:
        """Ours, and those of the neighbours that cover, for each step of the plan."""
        ticks, sites = np.arange(self._horizon) + old.start, {}
        sites[self._me] = old.states[:, self._vehicle.position]
        if assignment := self._progress.assignment:
            sites[self._me] = assignment.goal.window(old.start, len(old))
        for pair in situation.pairs:
            if pair.given_up and pair.peer in situation.restless:
                sites[pair.peer] = np.tile(situation.world.positions[pair.peer], (len(ticks), 1))
            elif not pair.given_up and (spans := pair.spans(old.start)) and spans[-1].covers:
                sites[pair.peer] = spans[-1].wall.sites[spans[-1].wall.steps(ticks)]
        return sites

    def _search(
        self, situation: Situation, sites: dict[int, Array], switch: int, plans: list[PeerPlan]
    ) -> MoveSearch | None:
        """Add the `sites` of strangers that matter. Return an order to search, if one is due."""
        moves, own, group = self.moves, self._progress, tuple(sorted(sites))
        positions = situation.world.positions
        opens = moves.opens(switch, int(np.isfinite(situation.world.ages).argmax()))
        is_busy = self._is_plain and own.assignment is not None
        is_busy = is_busy or any(map(self._is_travelling, plans))
        if moves.is_due(switch, group, situation.demand, is_busy):
            fixed = self._strangers(situation, group)[: _FIXED_PER_AGENT * len(group)]
            return MoveSearch(group, positions[list(group)], positions[fixed], own.is_blocked)
        if opens or (is_busy and moves.is_local):  # A goal may border on any of them.
            for agent in self._strangers(situation, group)[:MOVE_AGENTS_MAX]:
                sites[agent] = np.tile(positions[agent], (self._horizon, 1))
            for agent in sites.keys() - {self._me}:
                if (goal := moves.goal_of(agent, switch)) is not None:
                    sites[agent] = goal
        if not opens:
            return None
        return MoveSearch(tuple(sorted(sites)), positions[sorted(sites)], positions[:0], False)

    def _strangers(self, situation: Situation, group: tuple[int, ...]) -> list[int]:
        """Those that are seen but are no neighbours, the nearest to the group first."""
        is_far = np.isfinite(situation.world.ages)
        is_far[[self._me, *(pair.peer for pair in situation.pairs)]] = False
        far, positions = np.flatnonzero(is_far), situation.world.positions
        away = positions[far, None] - positions[list(group)]
        return [*far[np.argsort(dot(away, away).min(axis=1), kind="stable")].tolist()]

    def _others(self, situation: Situation) -> Others:
        world, agents = situation.world, [pair.peer for pair in situation.pairs]
        tracks = world.positions[agents][:, None].repeat(self._horizon, axis=1)
        are_live = np.array([agent not in situation.obstacles for agent in agents], bool)
        clearances_m = self._clearances_m[agents]
        for row, pair in enumerate(situation.pairs):
            if pair.peer in situation.obstacles:
                growth = Growth(*world.sets([pair.peer], world.bodies.command_s).growths[0])
                clearances_m[row] += max(growth.span_m - growth.reversed_m, growth.reversed_m)
            elif plan := pair.newest_plan:
                tracks[row] = unpack(plan.positions).reshape(self._horizon, -1)
                are_live[row] = plan.covers
        ends = tracks[:, furthest_step(self._periodic, self._horizon)]
        late = tracks[:, -self._horizon // 3]
        return Others(late, clearances_m, tuple(agents), tracks, ends, are_live)

    def _is_travelling(self, plan: PeerPlan) -> bool:
        """Among obstacles everyone holds a goal, and most are at theirs."""
        if not plan.post:
            return False
        axes = len(self._vehicle.position)
        away = unpack(plan.post)[:axes] - unpack(plan.positions)[:axes]
        return self._is_plain or bool(away @ away > (_AT_GOAL * self._clearances_m.max()) ** 2)

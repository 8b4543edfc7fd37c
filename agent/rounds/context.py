"""The planning context: all that a solve is told beside its cells, and what it tells the next."""

import math
from collections.abc import Iterator

import numpy as np

from covey.agent.planning.job import (
    MoveSearch,
    Neighbour,
    PlanJob,
    PlanResult,
    Progress,
    furthest_step,
)
from covey.agent.planning.moves import Moves
from covey.agent.planning.obstacles import Obstacles, slack_for
from covey.agent.rounds.situation import Situation
from covey.agent.world.margins import margins_for
from covey.agent.world.trajectory import Trajectory, backing
from covey.agent.world.zones import Closure
from covey.common.arrays import Array, dot, resampled
from covey.coordinator.geometry.terrain import BEARINGS, Outline
from covey.coordinator.geometry.walls import Planes
from covey.models import Vehicle
from covey.protocol.log.records import EventRecord, SolveOutcome
from covey.protocol.wire.messages import GOAL_POINTS, MOVE_AGENTS_MAX, PeerPlan, Way, pack, unpack
from covey.scenario import Scenario
from covey.scenario.densities import LiveTerm

_EXPLORE_EVERY_MANOEUVRES = 1.5
_URGENT_JOBS = 4  # After a change of demand, until the walls and a move have followed.
_FIXED_PER_AGENT = 3
_AT_GOAL = 3  # Clearances.
_NO_WAY = Way(corners=b"", is_stuck=False, is_yielding=False)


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
        self._since_news, self._margin_m = _URGENT_JOBS, margins_for(scenario, vehicle).planner_m
        self._disabled: dict[int, Outline] = {}
        self._task: tuple[Array | None, Closure] = None, Closure()
        self.learned_for: Array | None = None
        """The goal of its own, if any, that the latest solve was for."""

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
        is_new_task = situation.sent_to is not self._task[0] or situation.closure != self._task[1]
        if is_new_task:
            self._task, self._progress = (situation.sent_to, situation.closure), Progress()
        latest = [plan for pair in situation.pairs if (plan := pair.newest_plan)]
        assignment = self.moves.assignment([*latest, *filter(None, [published])], switch)
        if assignment and situation.sent_to is None:
            # A new goal is a fresh start, unless the vehicle could find no way to the last either.
            kept = self._progress if self._progress.is_blocked else Progress()
            self._progress = kept._replace(assignment=assignment, route=None, yield_pose=None)
        sites = self._sites(situation, old)
        may_search = settings.tuned and situation.sent_to is None
        search = self._search(situation, sites, switch, latest) if may_search else None
        neighbours = self._neighbours(situation, old) if settings.tuned else ()
        agents = sorted(sites)

        is_news = is_new_task or situation.demand != self._demand
        self._since_news = 0 if is_news else self._since_news + 1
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
            neighbours=neighbours,
            disabled=tuple(self._disabled.items()),
            sent_to=situation.sent_to,
            closed=situation.closure.binding,
            leaving=situation.closure.leaving,
            people=self._people(situation, switch),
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
        if (stall := result.progress.stall or result.progress.hindrance) and not self.stall:
            yield EventRecord(time=time, kind="stalled", text=stall)

    def learn(self, result: PlanResult, outcome: SolveOutcome, is_parked: bool) -> None:
        if result.move:
            self.moves.propose(result.move)
        if not is_parked and outcome != "late":  # A plan that went unused shows nothing.
            self._progress, self.learned_for = result.progress, self._task[0]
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

    @property
    def stall(self) -> str:
        return self._progress.stall or self._progress.hindrance

    def way(self) -> Way | None:
        ahead, is_yielding = self._progress.ahead, self._progress.yield_pose is not None
        if ahead is None and not is_yielding:
            return None
        corners = b"" if ahead is None else pack(ahead)
        return Way(corners=corners, is_stuck=self._progress.is_stuck, is_yielding=is_yielding)

    def _people(self, situation: Situation, switch: int) -> Array | None:
        """Where each is headed for at the switch, and their velocity."""
        if not (walkers := situation.walkers).names:
            return None
        ahead_s = (switch - situation.tick) * self._vehicle.dt
        return np.hstack([walkers.places + ahead_s * walkers.velocities, walkers.velocities])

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
        return sites | {
            a: goal for a, goal in self.moves.new_goals(old.start).items() if a in sites
        }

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

    def _neighbours(self, situation: Situation, old: Trajectory) -> tuple[Neighbour, ...]:
        """Those that drive. The others become `_disabled`."""
        neighbours, known, self._disabled = [], self._disabled, {}
        world, step = situation.world, furthest_step(self._periodic, self._horizon)
        height = old.states[step, self._vehicle.position[2:]]
        for pair in situation.pairs:
            agent, plan, clearance_m = pair.peer, pair.newest_plan, self._clearances_m[pair.peer]
            if agent in situation.obstacles or not plan:
                track = world.positions[agent, None]
            else:
                track = unpack(plan.positions).reshape(self._horizon, -1)
            end, berth_m = track[min(step, len(track) - 1)], clearance_m + 2 * self._margin_m
            if (abs(end[2:] - height) > berth_m).any() or not np.isfinite(end).all():
                continue  # Routes lie in the plane, and we pass over or under it.
            if agent not in situation.obstacles and (not plan or plan.covers or plan.is_sent):
                way = (plan and plan.way) or _NO_WAY
                is_standing = math.dist(track[0], end) < berth_m
                corners = unpack(way.corners).reshape(-1, 2)
                neighbours.append(
                    Neighbour(
                        agent, end, berth_m, is_standing, corners, way.is_stuck, way.is_yielding
                    )
                )
                continue
            extents = BEARINGS @ end[:2]
            if agent in situation.obstacles:  # As the safety filter will see it.
                sets = world.sets([agent], world.bodies.command_s)
                extents = sets.extent(np.pad(BEARINGS, ((0, 0), (0, len(height))))[:, None])[:, 0]
                extents += slack_for(sets)
            extents += clearance_m - self._clearances_m[self._me] / 2
            # A measured place trembles, and each new outline takes a new roadmap.
            is_same = np.abs(extents - known.get(agent, math.inf)).max() < self._margin_m / 2
            self._disabled[agent] = known[agent] if is_same else tuple(extents.tolist())
        return tuple(neighbours)

    def _is_travelling(self, plan: PeerPlan) -> bool:
        """Among obstacles everyone holds a goal, and most are at theirs."""
        if not plan.post:
            return False
        axes = len(self._vehicle.position)
        away = unpack(plan.post)[:axes] - unpack(plan.positions)[:axes]
        return self._is_plain or bool(away @ away > (_AT_GOAL * self._clearances_m.max()) ** 2)

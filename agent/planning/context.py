"""What the planner is told of other vehicles beside the cells, to find routes and moves by."""

import numpy as np

from covey.agent.planning.job import MoveSearch, Others, Progress, furthest_step
from covey.agent.planning.moves import Moves
from covey.agent.world.reachable import Growth
from covey.agent.world.tracks import Sightings
from covey.common.arrays import Array, dot
from covey.coordinator.consensus.pair import Pair
from covey.protocol.wire.messages import MOVE_AGENTS_MAX, PeerPlan, unpack
from covey.scenario import Scenario

_FIXED_PER_AGENT = 3
_AT_GOAL = 3  # Clearances.


class PlanningContext:
    def __init__(self, scenario: Scenario, me: int, seen: Sightings, clearances_m: Array) -> None:
        self._me, self._seen, self._clearances_m = me, seen, clearances_m
        self._horizon, self._tuned = scenario.planner.horizon, scenario.planner.tuned
        self._end = furthest_step(scenario.planner.mode == "periodic", self._horizon)
        self.moves, self._is_plain = Moves(scenario, me), scenario.arena.is_plain

    def widen(
        self, sites: dict[int, Array], pairs: list[Pair], switch: int, demand: object, own: Progress
    ) -> MoveSearch | None:
        """Add the `sites` of strangers that matter. Return an order to search, if one is due."""
        if not self._tuned:
            return None
        moves, positions = self.moves, self._seen.positions
        group = tuple(sorted([*sites, self._me]))
        opens = moves.opens(switch, int(np.isfinite(self._seen.ages).argmax()))
        plans = (pair.newest_plan for pair in pairs)
        is_busy = (self._is_plain and own.assignment is not None) or any(
            map(self._is_travelling, plans)
        )
        if moves.is_due(switch, group, demand, is_busy):
            fixed = self._strangers(group, pairs)[: _FIXED_PER_AGENT * len(group)]
            return MoveSearch(group, positions[list(group)], positions[fixed], own.is_blocked)
        if opens or (is_busy and moves.is_local):  # A goal may border on any of them.
            for agent in self._strangers(group, pairs)[:MOVE_AGENTS_MAX]:
                sites[agent] = np.tile(positions[agent], (self._horizon, 1))
            sites |= {a: goal for a in sites if (goal := moves.goal_of(a, switch)) is not None}
        everyone = sorted([*sites, self._me])
        return (
            MoveSearch(tuple(everyone), positions[everyone], positions[:0], False)
            if opens
            else None
        )

    def _strangers(self, group: tuple[int, ...], pairs: list[Pair]) -> list[int]:
        """Those that are seen but are no neighbours, the nearest to the group first."""
        is_far = np.isfinite(self._seen.ages)
        is_far[[self._me, *(pair.peer for pair in pairs)]] = False
        far, positions = np.flatnonzero(is_far), self._seen.positions
        away = positions[far, None] - positions[list(group)]
        return [*far[np.argsort(dot(away, away).min(axis=1), kind="stable")].tolist()]

    def others(self, pairs: list[Pair], obstacles: list[int]) -> Others:
        agents = [pair.peer for pair in pairs]
        positions, clearances_m = self._seen.positions[agents], self._clearances_m[agents]
        tracks = positions[:, None].repeat(self._horizon, axis=1)
        are_live = np.array([agent not in obstacles for agent in agents], bool)
        for row, pair in enumerate(pairs):
            if pair.peer in obstacles:
                growth = Growth(*self._seen.sets([pair.peer], self._seen.command_s).growths[0])
                clearances_m[row] += max(growth.span_m - growth.reversed_m, growth.reversed_m)
            elif plan := pair.newest_plan:
                tracks[row] = unpack(plan.positions).reshape(self._horizon, -1)
                are_live[row] = plan.covers
        late, ends = tracks[:, -self._horizon // 3], tracks[:, self._end]
        return Others(late, clearances_m, tuple(agents), tracks, ends, are_live)

    def _is_travelling(self, plan: PeerPlan | None) -> bool:
        """Among obstacles everyone holds a goal, and most are at theirs."""
        if not (plan and plan.post):
            return False
        axes = len(self._seen.positions[0])
        away = unpack(plan.post)[:axes] - unpack(plan.positions)[:axes]
        return self._is_plain or bool(away @ away > (_AT_GOAL * self._clearances_m.max()) ** 2)

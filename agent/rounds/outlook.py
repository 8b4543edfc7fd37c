"""What the planner is told of other vehicles beside the cells, to find routes and moves by."""

import numpy as np

from agent.planner.job import Others
from agent.rounds.pair import Pair
from agent.safety.reachable import Growth
from agent.safety.sightings import Sightings
from protocol.arrays import Array, dot
from protocol.messages import unpack

_FIXED_PER_AGENT = 3


class Outlook:
    def __init__(self, me: int, seen: Sightings, clearances_m: Array, horizon: int) -> None:
        self._me, self._seen, self._clearances_m, self._horizon = me, seen, clearances_m, horizon

    def strangers(self, group: tuple[int, ...], pairs: list[Pair]) -> dict[int, Array]:
        """Where those stand that are no neighbours, but nearest to the group."""
        is_far = np.isfinite(self._seen.ages)
        is_far[[self._me, *(pair.peer for pair in pairs)]] = False
        far, positions = np.flatnonzero(is_far), self._seen.positions
        away = positions[far, None] - positions[list(group)]
        order = np.argsort(dot(away, away).min(axis=1), kind="stable")
        return {a: positions[a] for a in far[order[: _FIXED_PER_AGENT * len(group)]].tolist()}

    def others(self, pairs: list[Pair], obstacles: list[int]) -> Others:
        agents = [pair.peer for pair in pairs]
        positions, clearances_m = self._seen.positions[agents], self._clearances_m[agents]
        for row, pair in enumerate(pairs):
            if pair.peer in obstacles:
                growth = Growth(*self._seen.sets([pair.peer], self._seen.command_s).growths[0])
                clearances_m[row] += max(growth.span_m - growth.reversed_m, growth.reversed_m)
            elif plan := pair.newest_plan:
                planned = unpack(plan.positions).reshape(self._horizon, -1)
                positions[row] = planned[-self._horizon // 3]
        return Others(positions, clearances_m)

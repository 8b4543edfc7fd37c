"""Routes among obstacles, as targets that a local solver can follow.

Each step of the old plan is sent to the furthest point that it can see of its own shortest way.
So a plan feels its way round one corner after another, a round at a time.
"""

import numpy as np

from covey.agent.planning.job import Others
from covey.common.arrays import Array, Mask, dot
from covey.coordinator.geometry.footprints import Footprints, shortest_way
from covey.coordinator.geometry.roadmap import Field
from covey.coordinator.geometry.terrain import Terrain

_LOOKS = 24  # The steps of a plan that look for themselves. The others follow the nearest of them.
_GOALS = 4  # As many searches at most, where the goal moves.
_HOPS = np.array([0, 1, 2, 3, 4, 6, 8, 11, 15, 20])
_BESIDE_A_WALL = 0.6  # Of its length, what a link costs more that has no room to spare.
_THROUGH_A_VEHICLE, _THROUGH_A_DISABLED_ONE = 8.0, 1000.0


class GlobalPlanner:
    def __init__(self, terrain: Terrain, comfort_m: float, margin_m: float) -> None:
        """Routes would rather keep `comfort_m` further from the walls than they must."""
        self.terrain, self._roadmap, self._margin_m = terrain, terrain.roadmap, margin_m
        roadmap = terrain.roadmap
        tightness = 1 - np.minimum(roadmap.depths_m / comfort_m, 1.0)[roadmap.links].mean(axis=1)
        self._costs: Array = roadmap.lengths_m * (1 + _BESIDE_A_WALL * tightness)
        first, last = roadmap.points[roadmap.links.T]
        self._links, self._lead_m = Footprints(first, last - first), comfort_m

    def targets(self, positions: Array, goals: Array, first: int, others: Others | None) -> Array:
        """For each free step of a plan. `first` is the step at which those begin."""
        looks = np.unique(np.linspace(0, len(positions) - 1, _LOOKS).round().astype(np.intp))
        is_hidden = ~self._sees(positions[looks], goals[looks, None], first + looks, others)[:, 0]
        if not is_hidden.any():
            return goals
        costs, marks = self.costs(others), np.zeros((len(looks), 2))
        fields: dict[int, Field] = {}
        for group in np.array_split(hidden := np.flatnonzero(is_hidden), min(_GOALS, len(hidden))):
            steps = looks[group]
            goal = self._roadmap.nodes_at(goals[steps[len(steps) // 2], None]).item()
            fields[goal] = fields.get(goal) or self._roadmap.field(goal, costs)
            marks[group] = self._marks(positions[steps], fields[goal], first + steps, others)
        nearest = np.abs(np.arange(len(positions))[:, None] - looks).argmin(axis=1)
        targets = goals.copy()
        targets[is_hidden[nearest], :2] = marks[nearest[is_hidden[nearest]]]
        return targets

    def route(self, start: Array, goal: Array, others: Others | None = None) -> Array:
        """Points in the plane, from the start to the goal or to as near as there is a way."""
        if others is None and self.terrain.sight.holds_lines(start, goal):
            return np.array([start[:2], goal[:2]])
        node, last = self._roadmap.nodes_at(np.array([start, goal])).tolist()
        following, nodes = self._roadmap.field(last, self.costs(others)).following, [node]
        while (node := following.item(node)) != nodes[-1]:
            nodes.append(node)
        return np.vstack([start[:2], self._roadmap.points[nodes], *[goal[:2]] * (node == last)])

    def costs(self, others: Others | None, everyone: bool = False) -> Array:
        """Of each link. Those that pass a vehicle that has come to stand are dear."""
        if others is None:
            return self._costs
        costs, berths_m = self._costs.copy(), others.clearances_m + self._margin_m
        ends, left = others.ends[:, :2], (others.ends - others.positions)[:, :2]
        for row in np.flatnonzero(everyone | (dot(left, left) < berths_m**2)):
            away = self._links.positions - ends[row]
            near = np.flatnonzero(
                dot(away, away) < (berths_m[row] + 3 * self._roadmap.spacing_m) ** 2
            )
            links = Footprints(*(part[near] for part in self._links))
            ways = shortest_way(links, Footprints(ends[row], np.zeros(2)))
            factor = _THROUGH_A_VEHICLE if others.are_live[row] else _THROUGH_A_DISABLED_ONE
            costs[near[dot(ways, ways) < berths_m[row] ** 2]] *= factor
        return costs

    def _marks(
        self, positions: Array, field: Field, steps: np.ndarray, others: Others | None
    ) -> Array:
        nodes = field.paths(self._roadmap.nodes_at(positions), _HOPS.item(-1))[:, _HOPS]
        points = self._roadmap.points[nodes]
        is_seen = self._sees(positions, points, steps, others)
        # The next node but one is a target even if it is hidden: the solver slides along walls.
        is_seen[:, 1] = True
        furthest = len(_HOPS) - 1 - is_seen[:, ::-1].argmax(axis=1)
        return np.asarray(points[np.arange(len(points)), furthest])

    def _sees(self, starts: Array, ends: Array, steps: np.ndarray, others: Others | None) -> Mask:
        """(starts, ends of each): whether no wall is in between, and no vehicle at that step."""
        is_seen = self.terrain.sight.holds_lines(starts[:, None], ends)
        if others is None or starts.shape[1] > 2 or not len(others.tracks):
            return is_seen
        centres = others.tracks[:, steps].swapaxes(0, 1)[:, None]
        lines = Footprints(starts[:, None, None], (ends - starts[:, None])[:, :, None])
        ways = shortest_way(lines, Footprints(centres, np.zeros(2)))
        # One that stands at either end of the line is not in between.
        from_start, from_end = centres - lines.positions, centres - ends[:, :, None]
        least = np.minimum(dot(from_start, from_start), dot(from_end, from_end))
        least = 0.9 * np.minimum(least, others.clearances_m**2)
        return np.asarray(is_seen & (dot(ways, ways) >= least).all(axis=2))

"""Finds routes. The roadmap's shortest way serves a vehicle that can set out in any direction.

For one with a turning circle it only guides a search over arcs, as in hybrid A*.
"""

import math
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from covey.agent.planning.job import Neighbour
from covey.agent.planning.route import Gait, Route
from covey.common.arrays import Array, Mask, dot
from covey.coordinator.geometry.footprints import Footprints, shortest_way
from covey.coordinator.geometry.roadmap import Field
from covey.coordinator.geometry.terrain import Terrain

# What a length costs: along the plan so far, beside a wall, and where the way may not stay open.
_PLANNED, _BESIDE_A_WALL, _LAST_RESORT = 0.9, 1.6, 8.0
_ARC_RAD = math.pi / 8
_GREED = 1.5
_POSES_MAX = 60_000
_POSE = np.dtype(
    [("at", complex), ("heading", float), ("sense", float), ("cost", float), ("parent", int)]
)


class Crowd(NamedTuple):
    """Vehicles that stand, and people. A route passes through one only if it must."""

    centres: Array
    berths_m: Array

    @classmethod
    def of(cls, neighbours: Iterable[Neighbour]) -> "Crowd":
        rows = np.array([[*other.end[:2], other.berth_m] for other in neighbours]).reshape(-1, 3)
        return cls(rows[:, :2], rows[:, 2])

    def meets(self, starts: Array, ends: Array) -> Mask:
        """For each line, whether it comes within a berth, and nearer than it begins."""
        starts, ends = (points[..., None, :2] for points in np.broadcast_arrays(starts, ends))
        lines, away = Footprints(starts, ends - starts), self.centres - starts
        ways = shortest_way(lines, Footprints(self.centres, np.zeros(2)))
        least = np.minimum(self.berths_m**2, 0.99 * dot(away, away))
        return np.asarray((dot(ways, ways) < least).any(axis=-1))


class Router:
    def __init__(self, terrain: Terrain, gait: Gait, crowd: Crowd) -> None:
        self._terrain, self._gait, self._crowd = terrain, gait, crowd
        roadmap, comfort_m = terrain.roadmap, max(gait.berth_m, gait.turning_m)
        room = np.minimum(roadmap.depths_m / comfort_m, 1.0)[roadmap.links].mean(axis=1)
        self._costs = roadmap.lengths_m * (_BESIDE_A_WALL - (_BESIDE_A_WALL - 1) * room)
        near = roadmap.links_near(crowd.centres, crowd.berths_m)
        last, first = roadmap.points[roadmap.links[near].T]  # A field grows from its goal.
        self._costs[near[crowd.meets(first, last)]] *= _LAST_RESORT

    def find(self, tick: int, plan: Array, goal: Array) -> Route | None:
        """It follows a plan for as long as that helps. Its rows are position, heading and sense."""
        positions, roadmap = plan[:, :-2], self._terrain.roadmap
        field = roadmap.field(roadmap.nodes_at(goal[None]).item(), self._costs)
        driven_m = np.linalg.norm(np.diff(positions, axis=0, prepend=positions[:1]), axis=1)
        starts = np.zeros(len(plan), _POSE)
        starts["at"], starts["cost"] = _complex(positions), _PLANNED * driven_m.cumsum()
        starts["heading"], starts["sense"], starts["parent"] = *plan[:, -2:].T, -1
        search = self._by_arcs if self._gait.turning_m else self._by_roadmap
        if (found := search(starts, complex(*goal[:2]), field)) is None:
            return None
        leaves, poses, last_leg = found
        heights = np.linspace(positions[leaves, 2:], goal[2:], len(poses))
        way = np.column_stack([_real(poses["at"]), heights, poses["heading"], poses["sense"]])
        rows = np.vstack([plan[:leaves], way])
        return Route.through(tick, rows, leaves + last_leg, self._gait)

    def _by_roadmap(
        self, starts: np.ndarray, goal: complex, field: Field
    ) -> tuple[int, np.ndarray, int] | None:
        """The start that is used, the poses from there on, and the first of the last leg."""
        roadmap, left = self._terrain.roadmap, self._left(starts["at"], field)
        if left[leaves := int((starts["cost"] + left).argmin())] == math.inf:
            return None
        nodes = field.path(roadmap.nodes_at(_real(starts["at"][[leaves]])).item())
        points = np.concatenate([starts["at"][[leaves]], _complex(roadmap.points[nodes]), [goal]])
        if self._is_clear(points[:1], points.item(2)):  # The nearest node may lie behind.
            points = np.delete(points, 1)
        poses = np.zeros(len(points), _POSE)
        poses["at"], poses["sense"] = points, 1.0
        hidden = np.flatnonzero(~self._is_clear(points[:-1], goal))
        return leaves, poses, int(hidden.max(initial=-1)) + 1

    def _by_arcs(
        self, starts: np.ndarray, goal: complex, field: Field
    ) -> tuple[int, np.ndarray, int] | None:
        """Many poses are expanded at once, since Python is slow and numpy is not."""
        poses, seen = starts, dict[tuple[int, ...], float]()
        ranks = starts["cost"] + _GREED * self._left(starts["at"], field)
        least, last, sense = math.inf, -1, 1.0
        while len(poses) < _POSES_MAX and ranks.min() < least:
            count = min(8 + math.isqrt(len(poses)) // 2, len(poses))
            batch = np.argpartition(ranks, count - 1)[:count]
            batch = batch[ranks[batch] < least]
            ranks[batch] = math.inf
            costs, senses = self._finishes(poses[batch], goal)
            if costs[best := costs.argmin()] < least:
                least, last, sense = costs[best], batch[best], senses[best]
            more = self._expanded(poses[batch], batch, seen)
            poses = np.concatenate([poses, more])
            ranks = np.append(ranks, more["cost"] + _GREED * self._left(more["at"], field))
        if last < 0:
            return None
        chain = [last, last]
        while (parent := poses["parent"][chain[0]]) >= 0:
            chain.insert(0, parent)
        way = poses[chain]
        way["at"][-1], way["sense"][-1] = goal, sense
        return int(chain[0]), way, len(way) - 2

    def _finishes(self, poses: np.ndarray, goal: complex) -> tuple[Array, Array]:
        """The whole cost and the last sense, for each pose that has the goal straight ahead."""
        gait, away = self._gait, (goal - poses["at"]) * np.exp(-1j * poses["heading"])
        senses = np.where((away.real < 0) & (gait.backwards_m > 0), -1.0, 1.0)
        # Within an arc's turn of its course, and outside its turning circle.
        sines = np.minimum(math.sin(_ARC_RAD), abs(away) / (2 * gait.turning_m))
        is_last = (senses * away.real > 0) & (abs(away.imag) <= sines * abs(away))
        is_last |= abs(away) < gait.berth_m / 2
        is_last[is_last] = self._is_clear(poses["at"][is_last], goal)
        costs = poses["cost"] + self._charge(senses * abs(away), poses["sense"])
        return np.where(is_last, costs, math.inf), senses

    def _expanded(
        self, poses: np.ndarray, numbers: np.ndarray, seen: dict[tuple[int, ...], float]
    ) -> np.ndarray:
        """Where each arc leads, if it is clear and the cheapest way there so far."""
        gait, terrain, arc_m = self._gait, self._terrain, _ARC_RAD * self._gait.turning_m
        arcs = [(0.0, 4.0), *((turn, 1.0) for turn in (-1.0, -0.5, 0.0, 0.5, 1.0))]
        arcs += [(turn, -1.0) for turn in (-1.0, 0.0, 1.0) if gait.backwards_m]
        turns, lengths_m = np.array(arcs).T * [[_ARC_RAD], [arc_m]]
        # Obstacles have grown by a berth all round, so none slips between points so close.
        count = math.ceil(4 * arc_m / gait.berth_m)
        turned = turns[:, None] * (shares := np.arange(1, count + 1) / count)
        chords = lengths_m[:, None] * shares * np.sinc(turned / math.tau) * np.exp(0.5j * turned)
        points = poses["at"][:, None, None] + np.exp(1j * poses["heading"])[:, None, None] * chords
        parent, arc = np.nonzero(terrain.admits(_real(poses["at"]), _real(points)))
        more, before = np.zeros(len(arc), _POSE), poses[parent]
        more["at"], more["heading"] = points[parent, arc, -1], before["heading"] + turns[arc]
        more["sense"], more["parent"] = np.sign(lengths_m[arc]), numbers[parent]
        ends = _real(more["at"])
        is_roomy = terrain.roomy.holds(ends)
        factors = np.where(is_roomy, 1.0, _BESIDE_A_WALL) + abs(turns[arc]) / 4
        # A car that cannot reverse has one try at a full turn beside a wall.
        is_rash = ~is_roomy & (abs(turns[arc]) == _ARC_RAD) & (not gait.backwards_m)
        factors[is_rash | self._crowd.meets(_real(before["at"]), ends)] = _LAST_RESORT
        more["cost"] = before["cost"] + self._charge(factors * lengths_m[arc], before["sense"])
        bearings = (more["heading"] / _ARC_RAD * 2).round() % round(2 * math.tau / _ARC_RAD)
        cells = np.column_stack([ends // (arc_m / 1.5), bearings]).astype(int).tolist()
        kept, costs = [], more["cost"].tolist()
        for row in more["cost"].argsort().tolist():
            if costs[row] < seen.get(cell := tuple(cells[row]), math.inf):
                seen[cell] = costs[row] - 2 * arc_m
                kept.append(row)
        return more[kept]

    def _charge(self, lengths_m: Array, senses_before: Array) -> Array:
        """Reversing is as dear as it is slow, and a change of sense costs a turning radius."""
        gait = self._gait
        slowness = max(gait.forwards_m / (gait.backwards_m or math.inf), _GREED)
        turns_back = lengths_m * senses_before < 0
        return np.where(lengths_m < 0, -slowness, 1.0) * lengths_m + turns_back * gait.turning_m

    def _left(self, points: np.ndarray, field: Field) -> Array:
        roadmap = self._terrain.roadmap
        nodes = roadmap.nodes_at(_real(points))
        here, onwards = _complex(roadmap.points[nodes]), field.following[nodes]
        there = _complex(roadmap.points[onwards])
        return np.asarray(field.lengths[nodes] + abs(there - points) - abs(there - here))

    def _is_clear(self, points: np.ndarray, goal: complex) -> Mask:
        starts, end = _real(points), np.array([goal.real, goal.imag])
        return self._terrain.leeway.holds_lines(starts, end) & ~self._crowd.meets(starts, end)


def _complex(points: Array) -> np.ndarray:
    return np.asarray(points[..., 0] + 1j * points[..., 1])


def _real(points: np.ndarray) -> Array:
    return np.stack([points.real, points.imag], axis=-1)

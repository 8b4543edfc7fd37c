"""The way round what a local solver cannot get round: a turn from rest, or a standing vehicle.

A route is a guide for the planner's targets, and promises nothing. The plan is still solved, and
verified, inside its cells.
"""

import itertools
import math
from typing import NamedTuple

import numpy as np
import shapely

from covey.common.arrays import Array, Indices, Mask, dot
from covey.coordinator.geometry.footprints import Footprints, shortest_way
from covey.models import Vehicle
from covey.models.agility import agility_of
from covey.scenario.floor import Floor

_CHORDS = 8
_WIDER = 1.2  # Than the tightest turn, which plans may not use.
_ARCS_RAD = np.array([0.25, 0.5, 1.0]) * math.pi
_CRUISE = 0.6  # Of each speed limit.


class Ground(NamedTuple):
    """Where a vehicle's position may go."""

    normals: Array
    offsets: Array
    """The arena, already drawn in by the vehicle's margins."""
    others: Array
    berths_m: Array
    """How far to keep from each of them."""
    floor: Floor | None = None
    """Among obstacles, and drawn in likewise."""

    def admitting(self, point: Array) -> "Ground":
        """A vehicle that is too close already may keep that distance."""
        away = self.others - point
        offsets = np.maximum(self.offsets, self.normals @ point)
        berths_m = np.minimum(self.berths_m, np.sqrt(dot(away, away)))
        return self._replace(
            offsets=offsets + 1e-3 * self.berths_m.min(initial=0.0), berths_m=0.999 * berths_m
        )

    def is_clear(self, paths: Array) -> Mask:
        """For (paths, points, dimension), along the straight lines between the points."""
        limits = self.offsets + 1e-9 * np.abs(self.offsets)
        inside = np.asarray((paths @ self.normals.T <= limits).all(axis=(1, 2)))
        if self.floor and paths.shape[1] > 1:
            lines = shapely.linestrings(paths[inside][..., :2])
            inside[inside] = shapely.covers(self.floor.shape, lines)
        chords = Footprints(paths[inside, :-1, None], np.diff(paths[inside], axis=1)[:, :, None])
        ways = shortest_way(chords, Footprints(self.others, np.zeros_like(self.others)))
        inside[inside] = (dot(ways, ways) >= self.berths_m**2).all(axis=(1, 2))
        return inside


class Way(NamedTuple):
    positions: Array
    """One for each tick."""
    last_leg: int
    """From this one on, it leads straight to its goal."""


class LatticePlanner:
    def __init__(self, vehicle: Vehicle) -> None:
        self._vehicle, agility = vehicle, agility_of(vehicle)
        self.turning_m = _WIDER / agility.curvature_1_m if agility.curvature_1_m else 0.0
        """The radius of a turn. 0 for a vehicle that can set out in any direction."""
        self._forwards = _CRUISE * agility.forwards_m_s * vehicle.dt
        self._backwards = _CRUISE * agility.backwards_m_s * vehicle.dt
        lead_m = 0.6 * math.pi * self.turning_m or 6 * vehicle.radius
        self.lead_ticks = math.ceil(lead_m / self._forwards)
        """How far along a route the solver finds its way unaided."""

    def find(self, state: Array, goal: Array, ground: Ground) -> Way | None:
        """The quickest of a family of simple routes that is clear."""
        start = state[self._vehicle.position]
        ground = ground.admitting(start)
        if self.turning_m:
            paths, ticks = self._by_arcs(complex(*start), state.item(2), complex(*goal), ground)
        else:
            paths, ticks = self._by_a_corner(start, goal)
        if not (clear := np.flatnonzero(ground.is_clear(paths))).size:
            return None
        best = clear[ticks[clear].sum(axis=1).argmin()]
        times = np.append(0.0, ticks[best].cumsum())
        each = np.arange(math.ceil(times[-1]) + 1)
        positions = np.column_stack([np.interp(each, times, axis) for axis in paths[best].T])
        return Way(positions, math.ceil(times[-2]))

    def _by_a_corner(self, start: Array, goal: Array) -> tuple[Array, Array]:
        """Paths, and the ticks between their points."""
        ways = np.array([w for w in itertools.product(range(-2, 3), repeat=len(start)) if any(w)])
        ways = np.unique((ways / np.sqrt(dot(ways, ways))[:, None]).round(12), axis=0)
        reach_m = math.dist(start, goal) * np.array([0.0, 0.3, 0.6, 1.0]) + 4 * self._vehicle.radius
        corners = (start + reach_m[:, None, None] * ways).reshape(-1, len(start))
        paths = np.stack(np.broadcast_arrays(start, corners, goal), axis=1)
        return paths, np.linalg.norm(np.diff(paths, axis=1), axis=2) / self._forwards

    def _by_arcs(
        self, start: complex, heading: float, goal: complex, ground: Ground
    ) -> tuple[Array, Array]:
        """Up to two arcs or straights in either sense, a turn to face the goal, and a straight."""
        radius, senses = self.turning_m, (1, -1) if self._backwards else (1,)
        moves = [(0, 0.0), *itertools.product((-1, 0, 1), np.outer(senses, _ARCS_RAD).ravel())]
        turns, lengths = np.array(moves).T * [[1 / radius], [radius]]
        points, headings, ticks = np.array([[start]]), np.array([heading]), np.zeros((1, 0))

        def extend(which: Indices, curvatures: Array, lengths: Array) -> None:
            nonlocal points, headings, ticks
            turned = (curvatures * lengths)[:, None] * (np.arange(_CHORDS) + 0.5) / _CHORDS
            chord = lengths / _CHORDS * np.sinc(curvatures * lengths / _CHORDS / math.tau)
            chords = chord[:, None] * np.exp(1j * (headings[which, None] + turned))
            more = points[which, -1:] + chords.cumsum(axis=1)
            clear = ground.is_clear(_real(np.hstack([points[which, -1:], more])))
            spent = np.abs(lengths) / np.where(lengths < 0, self._backwards, self._forwards)
            points = np.hstack([points[which], more])[clear]
            ticks = np.hstack([ticks[which], spent[:, None].repeat(_CHORDS, 1) / _CHORDS])[clear]
            headings = (headings[which] + curvatures * lengths)[clear]

        for _ in range(2):
            which, move = np.indices((len(points), len(moves))).reshape(2, -1)
            extend(which, turns[move], lengths[move])
        which, side = np.indices((len(points), 2)).reshape(2, -1)
        side = 2 * side - 1
        towards = goal - (points[which, -1] + side * radius * 1j * np.exp(1j * headings[which]))
        outside = np.abs(towards) >= radius
        which, side, towards = which[outside], side[outside], towards[outside]
        facing = np.angle(towards) + side * np.arcsin(radius / np.abs(towards))
        extend(which, side / radius, radius * (side * (facing - headings[which]) % math.tau))
        last = np.abs(goal - points[:, -1:]) / self._forwards
        return _real(np.hstack([points, np.full((len(points), 1), goal)])), np.hstack([ticks, last])


def _real(points: Array) -> Array:
    return np.stack([points.real, points.imag], axis=-1)

"""A route: a way that the vehicle can drive, and how a plan is led along it.

It promises nothing. Each plan is still solved, and verified, inside its cells.
"""

from dataclasses import dataclass, replace
from typing import NamedTuple, Self

import numpy as np

from covey.agent.world.margins import berth_for
from covey.common.arrays import Array, Indices, dot
from covey.models import Vehicle
from covey.models.agility import agility_of
from covey.scenario import Scenario
from covey.scenario.floor import Floor

_LOOKS = 16  # So many steps of a plan look ahead for themselves, at so many points each.
_RESERVE = 1.2  # A route turns so much wider than the vehicle could, and speeds up so much slower.
_STRAIGHT = 0.85  # Of a stretch's length, how far apart its ends are if the solver may cut it.


class Gait(NamedTuple):
    """How a vehicle drives a route."""

    forwards_m: float
    backwards_m: float
    """In a tick."""
    accel_m: float
    """What either can change by in a tick."""
    turning_m: float
    """The radius of a turn. 0 for a vehicle that can set out in any direction."""
    berth_m: float


def gait_for(scenario: Scenario, vehicle: Vehicle) -> Gait:
    agility, dt = agility_of(vehicle), vehicle.dt
    return Gait(
        forwards_m=agility.forwards_m_s * dt,
        backwards_m=agility.backwards_m_s * dt,
        accel_m=vehicle.model.deceleration * dt**2 / _RESERVE,
        turning_m=_RESERVE / agility.curvature_1_m if agility.curvature_1_m else 0.0,
        berth_m=berth_for(scenario, vehicle),
    )


@dataclass(frozen=True)
class Route:
    start: int
    """The tick at which the plan joins it."""
    points: Array
    headings: Array
    senses: Array
    """1 where a point is reached forwards, and -1 in reverse."""
    along_m: Array
    last_leg: int
    """From this point on, the goal is straight ahead."""
    gait: Gait
    passed: int = 0
    """The vehicle has got to this point."""
    reached: int = 0
    """And its plans to this one, at the furthest."""
    is_detour: bool = False
    """Round people. It serves for one round."""

    @classmethod
    def through(cls, start: int, poses: Array, last_leg: int, gait: Gait) -> Self:
        """From rows of position, heading and sense, with more between so that none is far apart."""
        points, headings, senses = poses[:, :-2], poses[:, -2], poses[:, -1]
        lengths_m = np.linalg.norm(np.diff(points, axis=0), axis=1)
        firsts = np.append(0, np.ceil(4 * lengths_m / gait.berth_m - 1e-3).cumsum())
        at = np.arange(firsts[-1] + 1)
        given = *points.T, np.unwrap(headings), np.append(0.0, lengths_m.cumsum())
        *axes, headings, along_m = (np.interp(at, firsts, values) for values in given)
        senses = senses[np.searchsorted(firsts, at)]
        return cls(
            start, np.column_stack(axes), headings, senses, along_m, int(firsts[last_leg]), gait
        )

    def places(self, positions: Array, headings: Array) -> Indices:
        """The point at which each pose of a plan lies. A route may pass one spot twice."""
        places, place = [], self.passed
        driven_m = np.linalg.norm(np.diff(positions, axis=0, prepend=self.points[[place]]), axis=1)
        for position, heading, way_m in zip(positions, headings, driven_m.tolist(), strict=True):
            within_m = self.along_m[place] + way_m / _STRAIGHT + self.gait.berth_m
            near = slice(place, int(self.along_m.searchsorted(within_m)) + 1)
            away = self.points[near] - position
            askew = 2 * self.gait.turning_m**2 * (1 - np.cos(self.headings[near] - heading))
            places.append(place := place + int((dot(away, away) + askew).argmin()))
        return np.array(places)

    def followed(self, places: Indices) -> Self:
        return replace(self, passed=places.item(0), reached=max(places.item(-1), self.reached))

    def schedule(self, speed_m: float) -> Array:
        """The ticks until each point from `passed` on, at best. It stops wherever it turns back."""
        # It is let off the last inch before a turn, or it could put that turn off for ever.
        first = min(self.passed + 1, len(self.points) - 1)
        along_m, senses, gait = self.along_m[first:], self.senses[first:], self.gait
        squares = np.where(senses > 0, gait.forwards_m, gait.backwards_m) ** 2
        squares[0] = min(squares[0], max(speed_m * senses[0], 0.0) ** 2)
        squares[:-1][senses[:-1] != senses[1:]] = 0.0
        gained = 2 * gait.accel_m * along_m
        speeding = np.minimum.accumulate(squares - gained) + gained
        braking = np.minimum.accumulate((squares + gained)[::-1])[::-1] - gained
        speeds = np.sqrt(np.minimum(speeding, braking).clip(gait.accel_m**2))
        ticks = (2 * np.diff(along_m) / (speeds[:-1] + speeds[1:])).cumsum()
        return np.concatenate([np.zeros(first - self.passed + 1), ticks])

    def leads(self, positions: Array, places: Indices, sight: Floor) -> Indices:
        """For each pose the furthest point to which a local solver finds its way, or -1."""
        leads = []
        distinct, rows = np.unique(places, return_inverse=True)
        for place in distinct.tolist():
            first = min(place + 1, len(self.points) - 1)  # As in the schedule.
            chords_m = np.linalg.norm(self.points[first:] - self.points[first], axis=1)
            bends_m = _STRAIGHT * (self.along_m[first:] - self.along_m[first]) - chords_m
            senses = self.senses[first + 1 :]
            is_beyond = (bends_m[1:] > self.gait.berth_m / 2) | (senses != senses[:1])
            leads.append(first - place + np.append(is_beyond, True).argmax())
        spans = np.array(leads)[rows]
        ahead = places[:, None] + (spans[:, None] * np.linspace(1, 0, _LOOKS) ** 2).astype(np.intp)
        is_seen = sight.holds_lines(positions[:, None], self.points[ahead])
        # A point close by is a target even if it is hidden: the solver slides along walls.
        is_seen |= (
            np.linalg.norm(self.points[ahead] - positions[:, None], axis=2) < self.gait.berth_m
        )
        return np.where(is_seen.any(axis=1), ahead[np.arange(len(ahead)), is_seen.argmax(1)], -1)


def looks_of(steps: int) -> Indices:
    return np.unique(np.linspace(0, steps - 1, _LOOKS).round().astype(np.intp))

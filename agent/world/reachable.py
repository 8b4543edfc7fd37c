"""Everything that a vehicle's footprint can have become, some time after it was seen.

A point of a later footprint is the position that was seen, plus the way driven since, plus part of
the way to a stop. Each of those ways has a greatest length, and lies within an angle of the
direction in which the vehicle was pointing. So the set is a sum of circular sectors, and the bound
holds for any inputs and any time: the angles just widen until the sectors are discs.
"""

import math
from typing import NamedTuple

import numpy as np

from covey.common.arrays import Array, dot
from covey.coordinator.geometry.footprints import Footprints, shortest_way
from covey.models import Vehicle
from covey.models.agility import agility_of

SPEED_SLACK = 1.03
"""By how much the safety filter lets a state exceed its limit, for noise in a measured speed."""
_SENSES = np.array([1.0, 1.0, -1.0])


class Growth(NamedTuple):
    """The sectors of one vehicle's set. Angles are from its axis to either side."""

    driven_m: float
    stop_m: float
    reversed_m: float
    """Both the way driven backwards, and the stop after it."""
    driven_rad: float
    stop_rad: float
    reversed_rad: float
    radius_m: float
    """In every direction."""

    @property
    def span_m(self) -> float:
        """The furthest that the set goes from the position that was seen."""
        return self.driven_m + self.stop_m + self.reversed_m + self.radius_m


class ReachableSets(NamedTuple):
    """A row for each vehicle. Bodies are not included."""

    positions: Array  # (sets, dimension)
    axes: Array  # (sets, dimension), of unit length
    growths: Array  # (sets, 7), as in `Growth`

    @property
    def stops_m(self) -> Array:
        return self.growths[:, 1]

    def extent(self, directions: Array) -> Array:
        """The greatest product of a point of each set with directions (..., sets, dimension)."""
        size = np.sqrt(dot(directions, directions))
        cosines = (dot(directions, self.axes) / (size + 1e-300))[..., None] * _SENSES
        beside = np.arccos(np.minimum(np.maximum(cosines, -1.0), 1.0)) - self.growths[:, 3:6]
        shares = np.maximum(np.cos(np.maximum(beside, 0.0)), 0.0)
        grown = dot(shares, self.growths[:, :3]) + self.growths[:, 6]
        return np.asarray(dot(directions, self.positions) + size * grown)

    def rough_directions_from(self, point: Array) -> Array:
        """Unit vectors towards the middle of each set."""
        lengths = self.growths[:, :1] + self.growths[:, 1:2]
        return _unit(self.positions + lengths / 2 * self.axes - point)

    def directions_from(self, footprints: Footprints) -> Array:
        """Unit vectors along which the sets lie about furthest from footprints (..., 1, dimension).

        Any direction gives a sound gap, so these need only be good, not the best.
        """
        lengths = self.growths[:, :1] + self.growths[:, 1:2]
        towards = -shortest_way(footprints, Footprints(self.positions, lengths * self.axes))
        # Swing each set's axis towards the footprint, as far as the set's angle allows.
        along = dot(towards, self.axes)[..., None]
        aside = _unit(towards - along * self.axes)
        offsets = footprints.positions + footprints.reaches / 2 - self.positions
        bearings = np.arctan2(np.abs(dot(offsets, aside)), dot(offsets, self.axes))
        swing = np.minimum(bearings, self.growths[:, 4])[..., None]
        edges = lengths * (np.cos(swing) * self.axes + np.sin(swing) * aside)
        ways = shortest_way(footprints, Footprints(self.positions, edges))
        # Where the two overlap, the way to the position that was seen shows which way is out.
        return _unit(ways - 1e-6 * offsets + 1e-12 * self.axes)


class GrowthBound:
    """For one kind of vehicle. `lag_s` is that of its footprints."""

    def __init__(self, vehicle: Vehicle, lag_s: float) -> None:
        self._vehicle, self._lag_s = vehicle, lag_s
        self.agility = agility_of(vehicle)

    def motion(self, state: Array) -> tuple[list[float], float]:
        """The axis of a state's set, and its speed along that."""
        if self._vehicle.rolls:
            return [math.cos(state.item(2)), math.sin(state.item(2))], state.item(3)
        velocity = self._vehicle.velocity(state).tolist()
        speed = math.hypot(*velocity)
        if speed < 1e-12:
            return [1.0] + [0.0] * (len(velocity) - 1), 0.0
        return [value / speed for value in velocity], speed

    def growth(self, speed: float, seconds: float) -> Growth:
        agility = self.agility
        driven, fastest = self._run(speed, seconds, agility.forwards_m_s)
        stop = self._stop_m(fastest)
        if not self._vehicle.rolls:
            gain = agility.accel_m_s2 * seconds
            angle = math.asin(gain / speed) if gain < speed else math.pi
            return Growth(driven, stop, 0.0, angle, angle, 0.0, agility.sudden_m_s * seconds)
        backed, fastest = self._run(-speed, seconds, agility.backwards_m_s)
        turn = agility.curvature_1_m * (driven + backed) + agility.turn_rate_rad_s * seconds
        course = turn + agility.slip_rad
        return Growth(driven, stop, backed + self._stop_m(fastest), course, turn, course, 0.0)

    def stopping_s(self, speed: float, seconds: float) -> float:
        """The longest that a stop can take, after driving on for this long."""
        model = self._vehicle.model
        fastest = self._run(abs(speed), seconds, model.speed_max)[1]
        return fastest / model.deceleration + self._vehicle.dt

    def _run(self, speed: float, seconds: float, limit: float) -> tuple[float, float]:
        """The longest way and the greatest speed in one sense, from a speed in that sense."""
        if (last := speed + self.agility.accel_m_s2 * seconds) <= 0:
            return 0.0, 0.0  # It cannot even turn its speed round by then.
        limit = max(limit + (SPEED_SLACK - 1) * self._vehicle.model.speed_max, speed)
        first = max(speed, 0.0)
        return min((first + last) / 2, limit) * seconds, min(last, limit)

    def _stop_m(self, speed: float) -> float:
        """The length of `Vehicle.reach`."""
        vehicle = self._vehicle
        smoothed = math.hypot(speed, vehicle.smoothing_m_s)
        return speed * (self._lag_s + smoothed / (2 * vehicle.model.deceleration))


def _unit(vectors: Array) -> Array:
    return np.asarray(vectors / (np.sqrt(dot(vectors, vectors)) + 1e-300)[..., None])

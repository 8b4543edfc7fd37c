"""Where a plan would come near people, if they kept their course.

It promises nothing. Near a person the safety filter slows a vehicle, so a way round is quicker,
and a plan that is too fast is lost.
"""

from collections.abc import Iterator

import numpy as np

from covey.agent.planning.guidance.search import Crowd
from covey.common.arrays import Array, dot
from covey.models import Vehicle
from covey.scenario.people import PeopleSettings

_FORESEEN_S = 5.0  # A course says no more than that.
_STANDING = 0.1  # Of the people's top speed.
_LAG_TICKS = 4
_PACES = np.array([0.25, 0.5, 0.75, 1.0])
_STRETCH_S = np.array([-1.0, 0.0, 1.0])


class Passers:
    """`people` have a row each, of place and velocity. `plan` has a position for each step."""

    def __init__(self, people: PeopleSettings, vehicle: Vehicle) -> None:
        self._dt, self._standing_m_s = vehicle.dt, _STANDING * people.speed
        lag_s = _LAG_TICKS * vehicle.dt + 3 * vehicle.speed_lag_s
        stops_s, speeds = _PACES * vehicle.stopping_time_s, _PACES * vehicle.model.speed_max
        closing_m = people.speed * (lag_s + stops_s) + speeds * (lag_s + stops_s / 2) / 2
        self._berths_m = closing_m + people.radius + vehicle.radius
        """About how far away somebody must be, for the vehicle to pass at each pace."""

    def crowds(self, people: Array, plan: Array, first_step: int, goal: Array) -> Iterator[Crowd]:
        """Those who stand, and others' ways about the moments of meeting. The widest is first."""
        places, velocities = people[:, :2], people[:, 2:]
        stands = dot(velocities, velocities) < self._standing_m_s**2
        velocities = velocities * ~stands[:, None]
        times = (first_step + np.arange(len(plan))) * self._dt
        apart = plan[:, None, :2] - places - times[:, None, None] * velocities
        squares = np.where(times[:, None] < _FORESEEN_S, dot(apart, apart), np.inf)
        met = places + times[squares.argmin(axis=0), None] * velocities
        for berth_m in self._berths_m[[-1, 1, 0]]:
            is_met = stands | (squares.min(axis=0) < (0.8 * berth_m) ** 2)
            # No way round leads to a goal that is beside them.
            is_met &= dot(met - goal[:2], met - goal[:2]) > berth_m**2
            ways = met[is_met, None] + _STRETCH_S[:, None] * velocities[is_met, None]
            centres = np.unique(ways.reshape(-1, 2), axis=0)
            yield Crowd(centres, np.full(len(centres), berth_m))

    def standing(self, people: Array) -> Crowd:
        centres = people[dot(people[:, 2:], people[:, 2:]) < self._standing_m_s**2, :2]
        return Crowd(centres, np.full(len(centres), self._berths_m[0]))

    def pace(self, people: Array, plan: Array, first_step: int) -> float:
        """The share of its top speed at which the safety filter would let it drive these steps."""
        times = (first_step + np.arange(len(plan))) * self._dt
        apart = plan[:, None, :2] - people[:, :2] - times[:, None, None] * people[:, 2:]
        return float(np.interp(np.sqrt(dot(apart, apart).min()), self._berths_m, _PACES))

"""Where a plan would come near people, if they kept their course.

It promises nothing. Near a person the safety filter slows a vehicle, so a way round is quicker.
"""

import numpy as np

from covey.agent.planning.guidance.search import Crowd
from covey.common.arrays import Array, dot
from covey.models import Vehicle
from covey.scenario.people import PeopleSettings

_FORESEEN_S = 5.0  # A course says no more than that.
_STANDING = 0.1  # Of the people's top speed.
_PASSING, _LAG_TICKS = 0.25, 5  # The share of its top speed at which a vehicle can then pass.
_STRETCH_S = np.array([-1.0, 0.0, 1.0])


class Passers:
    def __init__(self, people: PeopleSettings, vehicle: Vehicle) -> None:
        self._dt, self._standing_m_s = vehicle.dt, _STANDING * people.speed
        rest_s = _PASSING * vehicle.stopping_time_s + _LAG_TICKS * vehicle.dt
        self._berth_m = people.speed * rest_s + people.radius + vehicle.radius

    def met(self, people: Array, plan: Array, first_step: int, goal: Array) -> Crowd:
        """Their ways about the moments of meeting. `plan` has a position for each step."""
        places, velocities = people[:, :2], people[:, 2:]
        stands = dot(velocities, velocities) < self._standing_m_s**2
        velocities = velocities * ~stands[:, None]
        times = (first_step + np.arange(len(plan))) * self._dt
        apart = plan[:, None, :2] - places - times[:, None, None] * velocities
        squares = np.where((times[:, None] < _FORESEEN_S) | stands, dot(apart, apart), np.inf)
        nearest = squares.argmin(axis=0)
        met = places + times[nearest, None] * velocities
        # No way round leads to a goal that is beside them.
        is_met = squares.min(axis=0) < (0.8 * self._berth_m) ** 2
        is_met &= dot(met - goal[:2], met - goal[:2]) > self._berth_m**2
        centres = (met[is_met, None] + _STRETCH_S[:, None] * velocities[is_met, None]).reshape(
            -1, 2
        )
        return Crowd(centres, np.full(len(centres), self._berth_m))

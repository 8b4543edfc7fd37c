"""The planner's default horizon and rate, from the time that the vehicles take to manoeuvre."""

import math
from collections.abc import Iterable

from covey.scenario.vehicles import VehicleSpec

EVERY_MIN = 3  # A tick each for the plan, the vote and the decision.
FREE_MANOEUVRES = 8
"""How far a plan looks beyond the tracker's horizon: long enough for turning round to pay."""
_USUAL_TICKS = 20  # What the paper's car takes to stop.
_MANOEUVRE_TICKS_MAX = 120  # Eight of these about fill the longest horizon.
_HOLD_TICKS_MAX = 10  # A longer block takes long to compile.


def manoeuvre_ticks(vehicles: Iterable[VehicleSpec], width_m: float, dt: float) -> int:
    """The longest that one of them takes to stop, or to turn round at its top speed.

    However nimble, a vehicle also needs time to get anywhere. So it is given that for a third of
    the arena's width, up to the usual time, which is also what a user's own model gets.
    """
    ticks = 1.0
    for vehicle in vehicles:
        if (pace := vehicle.pace()) is None:
            ticks = max(ticks, _USUAL_TICKS)
        else:
            crossing = min(width_m / 3 / pace.speed_m_s / dt, _USUAL_TICKS)
            ticks = max(ticks, pace.stopping_s / dt, pace.turning_s / dt, crossing)
    return min(_rounded(ticks), _MANOEUVRE_TICKS_MAX)


def longest_hold(manoeuvre: int) -> int:
    """The ticks for which a tuned plan may hold an input."""
    return min(max(_rounded(manoeuvre / 4), 1), _HOLD_TICKS_MAX)


def usual_round(manoeuvre: int) -> int:
    """About half a manoeuvre, in whole holds."""
    hold = longest_hold(manoeuvre)
    return max(hold * max(manoeuvre // (2 * hold), 2), EVERY_MIN)


def _rounded(value: float) -> int:
    """A half goes the same way in any units."""
    return math.floor(value + 0.5 + 1e-6)

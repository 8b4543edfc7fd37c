"""The safety filter's second half: closed zones, and people.

The promise to people is passive safety. A row passes only if the vehicle would be at rest, on the
ground that it sweeps, before anyone could get there. Moving away earns no exemption.
"""

import math
from typing import NamedTuple

import numpy as np
import shapely

from covey.agent.control.filter import Candidate, Cleared
from covey.agent.control.sweep import Ground, Sweep
from covey.agent.reasons import Objection, Reason, because
from covey.agent.world.margins import drift_bound, margins_for
from covey.agent.world.people import NOBODY, Walkers
from covey.agent.world.reachable import SPEED_SLACK
from covey.common.arrays import Array, dot
from covey.models import Vehicle
from covey.models.vehicle import COASTING
from covey.protocol.wire.messages import DRIVE_TICKS, LEAD_TICKS_MAX
from covey.scenario import Scenario
from covey.scenario.floor import Floor

_SETTLING_LAGS = 3


class Surroundings(NamedTuple):
    walkers: Walkers = NOBODY
    closed: Floor | None = None
    """The zones that bind the vehicle."""


class Courtesy:
    def __init__(self, scenario: Scenario, vehicle: Vehicle) -> None:
        self._vehicle, self._people = vehicle, scenario.people
        self._gap_s, margins = scenario.safety.link_gap, margins_for(scenario, vehicle)
        self._lag_s = margins.filter_lag_s or 0.0
        self._sweep = Sweep(vehicle, self._gap_s, margins.filter_lag_s)
        # A robot's own speed loop takes the last of its speed off slowly.
        self._settling_s = vehicle.speed_lag_s * _SETTLING_LAGS
        fastest = SPEED_SLACK * vehicle.model.speed_max
        self._stop_s_max = self._stop_s(fastest, drift_bound(vehicle, self._gap_s).leftover_m_s)

    def band_m(self, age_s: float) -> float:
        """How far from the vehicle's ground a person can matter, by a report of this age."""
        assert self._people
        driving_s = (LEAD_TICKS_MAX + DRIVE_TICKS) * self._vehicle.dt
        return self._people.speed * (age_s + driving_s + self._stop_s_max) + self._people.radius

    def check(
        self, cleared: Cleared, order: Candidate, around: Surroundings, now: float
    ) -> Cleared | Objection:
        """As many of the rows as also keep out of zones and clear of people, or why none does."""
        if (ground := cleared.ground) is None:
            return cleared
        size = len(ground.points) // len(cleared.inputs)
        radius_m, near = self._vehicle.radius + ground.margin_m, self._near(around, ground, now)
        forecast = order.forecast
        for row, inputs in enumerate(cleared.inputs):
            points, objection = ground.points[row * size : (row + 1) * size, :2], None
            if self._vehicle.is_standing(cleared.states[row].tolist(), inputs.tolist()):
                pass
            elif around.closed and _meets(around.closed, points, radius_m):
                objection = because(Reason.MEETS_ZONE)
            elif len(near):
                swept = self._sweep.row(forecast, inputs)
                speed = self._vehicle.speed(cleared.states[row + 1])
                rest_s = order.lead_s + (row + 1) * self._vehicle.dt
                rest_s += self._stop_s(speed, swept.leftover_m_s)
                objection = self._reached(around.walkers, near, points, radius_m, now + rest_s)
            if objection:
                kept = Ground(ground.points[: row * size], ground.margin_m)
                return (
                    Cleared(cleared.inputs[:row], cleared.states[: row + 1], kept)
                    if row
                    else objection
                )
            if len(near) and row + 1 < len(cleared.inputs):
                forecast = self._sweep.row(forecast, inputs).forecast(inputs)
        return cleared

    def _stop_s(self, speed: float, leftover_m_s: float) -> float:
        """From the end of a row until rest, if the stop comes late and leaves some speed over."""
        dt, deceleration = self._vehicle.dt, self._vehicle.model.deceleration
        braking_s = math.ceil(speed / deceleration / dt - 1e-9) * dt
        coasting_s = leftover_m_s / (COASTING * deceleration)
        return self._gap_s + self._lag_s + braking_s + coasting_s + self._settling_s

    def _near(self, around: Surroundings, ground: Ground, now: float) -> np.ndarray:
        walkers = around.walkers
        if not walkers.names:
            return np.zeros(0, np.intp)
        assert self._people
        offsets = walkers.places - ground.points[0, :2]
        own_m = math.dist(ground.points.min(axis=0), ground.points.max(axis=0)) + ground.margin_m
        within_m = self._people.speed * (now - walkers.seen_at)
        within_m += self.band_m(0.0) + own_m + self._vehicle.radius
        return (dot(offsets, offsets) <= within_m**2).nonzero()[0]

    def _reached(
        self, walkers: Walkers, near: np.ndarray, points: Array, radius_m: float, rest_at: float
    ) -> Objection | None:
        assert self._people
        offsets = walkers.places[near] - (centre := points.mean(axis=0))
        lengths_m = np.sqrt(dot(offsets, offsets))
        # Any direction gives a sound gap.
        towards = offsets / (lengths_m[:, None] + 1e-300)
        gaps_m = lengths_m - ((points - centre) @ towards.T).max(axis=0)
        gaps_m -= self._people.speed * (rest_at - walkers.seen_at[near])
        if gaps_m.min() > radius_m + self._people.radius:
            return None
        return because(Reason.PERSON_NEAR, walkers.names[near[gaps_m.argmin()]][:40])


def band_for(scenario: Scenario, vehicles: list[Vehicle]) -> float:
    """How far round the arena a tracker must see everyone."""
    assert scenario.people
    return max(Courtesy(scenario, each).band_m(scenario.people.timeout) for each in set(vehicles))


def _meets(closed: Floor, points: Array, radius_m: float) -> bool:
    return bool(shapely.dwithin(closed.shape, shapely.linestrings(points).convex_hull, radius_m))

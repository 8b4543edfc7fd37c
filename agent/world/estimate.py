"""The agent's own vehicle: its last measurement, and its state when the next order will start."""

import math
import operator
from typing import NamedTuple

import numpy as np

from covey.agent.world.margins import DEAD_RECKONING_ERROR, blind_time, command_delay
from covey.agent.world.predictor import Forecast, Predictor
from covey.agent.world.snapshot import World
from covey.common.arrays import Array
from covey.hardware.interfaces import Frame
from covey.hardware.interfaces.timeline import Timeline
from covey.models import Vehicle
from covey.scenario import Scenario


class Start(NamedTuple):
    """Where and when this tick's order begins."""

    forecast: Forecast
    at: float
    lead_s: float
    """From now until it takes effect."""
    error_m: float
    """How far the position may be wrong, for the way driven since the last pose."""
    since: float
    """What the vehicle was told before this has no bearing on the forecast."""
    ticks_max: int
    """For how long the order may drive. Peers count on a blind vehicle to brake by then."""


class Told(NamedTuple):
    """What peers may rely on. No guess at what the guardian has accepted enters it."""

    state: tuple[float, ...]
    age_s: float
    """At the tick. It is negative where commands take time to act."""
    error_m: float


class OwnEstimate:
    """Times are those of a timeline: when a command is sent, on the guardian's clock."""

    def __init__(
        self, scenario: Scenario, index: int, vehicle: Vehicle, predictor: Predictor
    ) -> None:
        self._index, self._vehicle, self._delay_s = index, vehicle, command_delay(scenario)
        self._gap_s, self._blind_s = scenario.safety.link_gap, blind_time(scenario)
        self._predictor = predictor
        # A pose that is no older is passed on as it is. Peers that see it too have no use for more.
        self._recent_s = scenario.safety.reaction_time if scenario.shares_poses else vehicle.dt / 2
        self._is_real = scenario.hardware is not None
        self._measured_at: float | None = None
        self.measured = np.zeros(vehicle.states)
        self.pose_age_s: float | None = None
        self.told: Told | None = None

    def update(
        self, frame: Frame, world: World, timeline: Timeline, now: float, start: float
    ) -> Start | None:
        """None until the vehicle has been seen. Poses are void if it may have been carried off."""
        state, age_s = (
            frame.states[self._index, : self._vehicle.states],
            frame.ages.item(self._index),
        )
        if self._index in world.forgotten:
            age_s, self._measured_at, self.told = math.inf, None, None
        self.pose_age_s = age_s if math.isfinite(age_s) else None
        if self.pose_age_s is not None and all(map(math.isfinite, state.tolist())):
            self.measured = np.asarray(state, float)
            self._measured_at = now - self.pose_age_s - self._delay_s
        if (at := self._measured_at) is None:
            return None
        self.told = self._told(at, timeline, now)
        forecast = self._predictor.forecast(self.measured, at, timeline, start)
        since, lead_s = at - self._gap_s, start + self._delay_s - now
        ticks_max = math.floor((since + self._blind_s - start) / self._vehicle.dt + 1e-6)
        return Start(forecast, start, lead_s, self._error_m(forecast), since, ticks_max)

    def _told(self, at: float, timeline: Timeline, now: float) -> Told:
        sure_at = min(now, timeline.settled_until)
        if sure_at - at < self._recent_s:
            return Told(tuple(self.measured.tolist()), now - at - self._delay_s, 0.0)
        sure = self._predictor.forecast(self.measured, at, timeline, sure_at)
        error_m = self._error_m(sure) + self._spread_m(sure)
        return Told(tuple(sure.state.tolist()), now - sure_at - self._delay_s, error_m)

    def _error_m(self, forecast: Forecast) -> float:
        states = forecast.state, self.measured
        way_m = math.dist(*map(self._vehicle.place, states))
        if self._is_real:  # Tyres turn less than the model, and that swings the whole stop aside.
            way_m = max(way_m, math.dist(*(self._tip(state, 0.0) for state in states)))
        return DEAD_RECKONING_ERROR * way_m

    def _spread_m(self, forecast: Forecast) -> float:
        """How far commands that came late may have moved the place where it would stop."""
        tips = [self._tip(variant, self._blind_s) for variant in forecast.variants]
        return max(math.dist(tip, tips[0]) for tip in tips)

    def _tip(self, state: Array, lag_s: float) -> list[float]:
        reach = self._vehicle.reach.floats(*state.tolist(), lag_s)
        return [*map(operator.add, self._vehicle.place(state), reach)]

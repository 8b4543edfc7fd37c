"""Carries a measurement forward under the rows that the vehicle has been told since."""

import itertools
import math
from typing import NamedTuple

import numpy as np

from covey.agent.world.corners import corners
from covey.common.arrays import Array
from covey.hardware.interfaces.timeline import Row, Timeline
from covey.models import Vehicle
from covey.models.vehicle import COASTING


class Forecast(NamedTuple):
    variants: Array
    """A state for each variant of `corners.py`."""
    lowest: Array
    highest: Array
    """Of the inputs that may play on for a gap, though a new row is due."""

    @property
    def state(self) -> Array:
        """If every command has come on time."""
        return self.variants[0]  # type: ignore[no-any-return]


class Predictor:
    """Its times are those of a timeline, so a pose is dated earlier by the command delay."""

    def __init__(self, vehicle: Vehicle, gap_s: float, memory_s: float) -> None:
        """A vehicle that has been told to stand for `memory_s` is taken to be at rest."""
        self._vehicle, self._gap_s, self._memory_s = vehicle, gap_s, memory_s
        self._corners = corners(vehicle.inputs)
        self._variants = 1 + len(self._corners)

    def forecast(self, state: Array, at: float, timeline: Timeline, time: float) -> Forecast:
        """From a `state` that was true `at` some time, to one that is no earlier."""
        vehicle, gap_s = self._vehicle, self._gap_s
        end = min(max(time, at), max(timeline.rests_from, at) + self._memory_s)
        rows = timeline.during(at - gap_s, end - 1e-6 * vehicle.dt)
        if not rows or rows[0].begins > at - gap_s:  # Before its first order a vehicle stands.
            rest = vehicle.stopped(state)
            rows = (Row(-math.inf, rest.tolist(), vehicle.brake(rest).tolist()), *rows)
        forecast = self._carry(state, at, end, rows)
        if end < time:
            return forecast._replace(variants=np.array([*map(vehicle.stopped, forecast.variants)]))
        return forecast

    def _carry(self, state: Array, at: float, end: float, rows: tuple[Row, ...]) -> Forecast:
        """The first row stands from a gap before `at`, or from earlier."""
        vehicle, gap_s = self._vehicle, self._gap_s
        known, variants = Timeline(rows), state[None].repeat(self._variants, axis=0)
        changes = {row.begins + late_s for row in rows for late_s in (0.0, gap_s)}
        times = [at, *sorted(change for change in changes if at < change < end), end]
        for first, last in itertools.pairwise(times):
            playing = self._playing(known, (first + last) / 2)
            if self._is_coasting(variants[0], rows[known.index_at((first + last) / 2)]):
                # Friction slows it by at least its share, and perhaps as much as a brake would.
                slowed = [vehicle.slowing(variants[0], s, last - first) for s in (1.0, COASTING)]
                playing = np.vstack([playing, *slowed])
            extremes = np.where(self._corners, playing.max(axis=0), playing.min(axis=0))
            inputs = np.concatenate([playing[-1:], extremes])
            variants = vehicle.advance.each(variants, inputs, last - first)
        playing = self._playing(known, end)
        return Forecast(variants, playing.min(axis=0), playing.max(axis=0))

    def _is_coasting(self, state: Array, row: Row) -> bool:
        """Whether it still moves, though the row tells it to stand."""
        vehicle = self._vehicle
        is_standing = vehicle.is_standing(row.state, row.inputs)
        return is_standing and vehicle.speed(state) > 1e-6 * vehicle.model.speed_max

    def _playing(self, timeline: Timeline, time: float) -> Array:
        """The inputs that the vehicle may have at this time. The last are those that are due."""
        return np.array([row.inputs for row in timeline.during(time - self._gap_s, time)])

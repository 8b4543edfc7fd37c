"""An estimate of the demand: a share of the forecast, a level, and round peaks that may drift."""

import math
from typing import NamedTuple

import numpy as np

from covey.common.arrays import Array, dot
from covey.coordinator.demand.analytic import Gaussian, Uniform
from covey.coordinator.demand.base import Density, Sum, Weighted
from covey.scenario.densities import GaussianTerm, UniformTerm, WaypointPath

HEIGHT, WIDTH = 0, 1
PEAKS_MAX = 12
_FORESEEN_WIDTHS = 2.0


class Estimate(NamedTuple):
    time: float
    peaks: Array
    """A row for each: its height, its sigma, its place at that time, and its velocity."""
    level: float = 0.0
    forecast: float = 1.0
    """The factor on the prior, if there is one."""

    @classmethod
    def blank(cls, dimension: int) -> "Estimate":
        return cls(0.0, np.zeros((0, 2 + 2 * dimension)))

    def at(self, time: float) -> "Estimate":
        peaks = self.peaks.copy()
        places, velocities = np.hsplit(peaks[:, 2:], 2)
        places += velocities * (time - self.time)
        return self._replace(time=time, peaks=peaks)

    def peaks_at(self, place: Array, time: float) -> float:
        peaks = self.at(time).peaks
        away = (peaks[:, 2 : 2 + len(place)] - place) / peaks[:, WIDTH, None]
        return float(peaks[:, HEIGHT] @ np.exp(-dot(away, away) / 2))

    def values(self, prior: Density | None, points: Array, time: float) -> Array:
        is_known = len(self.peaks) or self.level or (prior and self.forecast)
        return self.density(prior).values(points, time) if is_known else np.zeros(len(points))

    def density(self, prior: Density | None) -> Density:
        """While nothing is known, all places count alike."""
        parts: list[tuple[Density, float]] = [(self._bump(p), p[HEIGHT]) for p in self.peaks]
        parts += [(Uniform(), self.level), *([(prior, self.forecast)] if prior else [])]
        terms = [
            Weighted(density, UniformTerm.model_construct(kind="uniform", weight=float(weight)))
            for density, weight in parts
            if weight > 0
        ]
        return Sum(terms) if terms else Uniform()

    def _bump(self, peak: Array) -> Density:
        place, velocity = np.split(peak[2:], 2)
        ahead_s = _FORESEEN_WIDTHS * peak[WIDTH] / max(math.hypot(*velocity), 1e-9 * peak[WIDTH])
        points = (self.time, *place), (self.time + ahead_s, *(place + ahead_s * velocity))
        path = WaypointPath.model_construct(kind="waypoints", points=points)
        return Gaussian(GaussianTerm.model_construct(kind="gaussian", sigma=peak[WIDTH], path=path))

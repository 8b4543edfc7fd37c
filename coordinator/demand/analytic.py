"""Densities whose moments have a closed form."""

import math

import numpy as np

from covey.common.arrays import Array, dot
from covey.coordinator.demand.base import Density
from covey.coordinator.demand.moments import (
    Moments,
    covariant_moments,
    gaussian_moments,
    uniform_moments,
)
from covey.coordinator.geometry.voronoi import Cells
from covey.scenario.densities import CirclePath, GaussianTerm


class Uniform(Density):
    def values(self, points: Array, time: float) -> Array:
        return np.ones(len(points))

    def moments(self, cells: Cells, times: Array) -> Moments:
        return uniform_moments(cells)


class Gaussian(Density):
    def __init__(self, term: GaussianTerm) -> None:
        self._term = term

    def means(self, times: Array) -> Array:
        path = self._term.path
        if path is None:
            return np.tile(np.array(self._term.mean), (len(times), 1))
        if isinstance(path, CirclePath):
            angles = math.tau * times / path.period
            means = np.array([path.center]).repeat(len(times), axis=0)
            means[:, 0] += path.radius * np.cos(angles)
            means[:, 1] += path.radius * np.sin(angles)
            return means
        knots, *axes = np.array(path.points).T
        return np.stack([np.interp(times, knots, axis) for axis in axes], axis=1)

    def values(self, points: Array, time: float) -> Array:
        offsets = points - self.means(np.array([time]))
        if self._term.sigma is not None:
            return np.exp(-dot(offsets, offsets) / (2 * self._term.sigma**2))
        return np.exp(-dot(offsets @ np.linalg.inv(np.array(self._term.covariance)), offsets) / 2)

    def moments(self, cells: Cells, times: Array) -> Moments:
        if self._term.sigma is not None:
            return gaussian_moments(cells, self.means(times), self._term.sigma)
        return covariant_moments(cells, self.means(times), np.array(self._term.covariance))

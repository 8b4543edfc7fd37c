"""Densities whose moments have a closed form."""

import math

import numpy as np

from coordinator.densities.base import Density
from coordinator.moments import Moments, gaussian_moments, uniform_moments
from coordinator.voronoi import Cells
from protocol.arrays import Array, dot
from protocol.scenario.densities import CirclePath, GaussianTerm, UniformTerm


class Uniform(Density):
    def __init__(self, term: UniformTerm) -> None:
        self._weight = term.weight

    def values(self, points: Array, time: float) -> Array:
        return np.full(len(points), self._weight)

    def moments(self, cells: Cells, times: Array) -> Moments:
        moments = uniform_moments(cells)
        return moments._replace(log_mass=moments.log_mass + math.log(self._weight))


class Gaussian(Density):
    def __init__(self, term: GaussianTerm) -> None:
        self._term = term

    def means(self, times: Array) -> Array:
        path = self._term.path
        if path is None:
            return np.tile(np.array(self._term.mean), (len(times), 1))
        if isinstance(path, CirclePath):
            angles = math.tau * times / path.period
            means = np.tile(path.center, (len(times), 1))
            means[:, :2] += path.radius * np.stack([np.cos(angles), np.sin(angles)], axis=1)
            return means
        knots, *axes = np.array(path.points).T
        return np.stack([np.interp(times, knots, axis) for axis in axes], axis=1)

    def values(self, points: Array, time: float) -> Array:
        offsets = points - self.means(np.array([time]))
        return self._term.weight * np.exp(-dot(offsets, offsets) / (2 * self._term.sigma**2))

    def moments(self, cells: Cells, times: Array) -> Moments:
        moments = gaussian_moments(cells, self.means(times), self._term.sigma)
        return moments._replace(log_mass=moments.log_mass + math.log(self._term.weight))

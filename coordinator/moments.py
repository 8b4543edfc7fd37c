"""Mass, centroid and cost of a density over cells (paper, eq. 3, 8 and 9), by edge integrals."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.special import erf, owens_t

from coordinator.voronoi import Cells
from protocol.arrays import Array, dot

# Beyond this many sigmas from the peak, a cell's edge integrals cancel down to rounding error.
_SIGMAS_MAX = 5.5


class Moments(NamedTuple):
    log_mass: Array  # (cells,). A logarithm, because the mass of a far cell underflows.
    centroid: Array  # (cells, dimension)
    spread: Array  # (cells,) mean squared distance from the cell's site

    @property
    def mass(self) -> Array:
        return np.exp(self.log_mass)

    @property
    def cost(self) -> Array:
        """Each cell's share of the locational cost H."""
        return self.mass * self.spread


def combine(parts: Sequence[Moments]) -> Moments:
    """The moments of a sum of densities."""
    if len(parts) == 1:
        return parts[0]
    log_masses = np.array([part.log_mass for part in parts])
    log_mass = np.logaddexp.reduce(log_masses)
    shares = np.exp(log_masses - log_mass)
    centroid = (shares[..., None] * [part.centroid for part in parts]).sum(axis=0)
    return Moments(log_mass, centroid, (shares * [part.spread for part in parts]).sum(axis=0))


def uniform_moments(cells: Cells) -> Moments:
    """Of the density 1, summed over the triangles between the site and each edge."""
    tangents, begin, end = cells.edges
    height = cells.offsets
    areas = height * (end - begin) / 2
    centres = (2 * height[..., None] * cells.normals + (begin + end)[..., None] * tangents) / 3
    spreads = height**2 / 2 + (begin**2 + begin * end + end**2) / 6
    area = np.maximum(areas.sum(axis=1), 1e-300)
    centroid = cells.sites + (areas[..., None] * centres).sum(axis=1) / area[:, None]
    return Moments(np.log(area), centroid, (areas * spreads).sum(axis=1) / area)


def gaussian_moments(cells: Cells, means: Array, sigma: float) -> Moments:
    """Of `exp(-|q - mean|² / 2σ²)`, with one mean for each cell.

    A cell far from the mean gets the centroid of a widened Gaussian, so it still points to the
    peak, and a mass of the right order.
    """
    tangents, begin, end = cells.edges
    peak = means - cells.sites
    # Only real edges from here on, each measured from the mean of its cell.
    real = end > begin
    cell = np.nonzero(real)[0]
    normals = cells.normals[real]
    height = cells.offsets[real] - dot(normals, peak[cell])
    ends = np.array([begin[real], end[real]]) - dot(tangents[real], peak[cell])

    def total(values: Array) -> Array:
        return np.asarray(np.bincount(cell, values, len(peak)), float)

    distance = np.full(len(peak), np.inf)
    np.minimum.at(distance, cell, np.hypot(height, np.clip(0.0, ends[0], ends[1])))
    distance[total((height < 0).astype(float)) == 0] = 0.0
    width = np.maximum(sigma, distance / _SIGMAS_MAX)
    height, ends = height / width[cell], ends / width[cell]

    # Owen's T is the Gaussian's mass in a wedge beyond an edge; the triangle holds the rest.
    slopes = ends / np.where(np.abs(height) < 1e-150, 1e-150, height)
    wedges = np.arctan(slopes) - math.tau * owens_t(height, slopes)
    mass = np.maximum(total(wedges[1] - wedges[0]), 1e-300)
    # By Green's theorem the higher moments need only the density's integral along each edge.
    spans = erf(ends / math.sqrt(2))
    lines = math.sqrt(math.pi / 2) * np.exp(-(height**2) / 2) * (spans[1] - spans[0])
    shift = -np.stack([total(lines * axis) for axis in normals.T], axis=1) * (width / mass)[:, None]
    about_peak = (2 - total(lines * height) / mass) * width**2
    log_mass = np.log(mass * width**2) - distance**2 * (sigma**-2 - width**-2) / 2
    return Moments(log_mass, means + shift, about_peak + dot(peak, peak + 2 * shift))

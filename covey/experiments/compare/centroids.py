"""The centroids of a fleet's cells, and how they change with time and with the positions.

Positions are (fleets, agents, 2): independent fleets, worked out in one go.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from covey.common.arrays import Array, dot
from covey.coordinator.coverage.floor_placement import FloorSampler, FloorSamples
from covey.coordinator.demand import Density
from covey.coordinator.demand.moments import Moments
from covey.coordinator.geometry.voronoi import Cells, voronoi_cells

_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(32)
# A cell with less than this share of the heaviest one's mass just heads for its centroid.
_LOG_SHARE_MIN = np.log(1e-6)
_BORDER = 0.25  # Of the root mean square distance of the demand.


class Centroids(NamedTuple):
    positions: Array
    drift: Array
    """∂c/∂t, with the agents held still."""
    jacobian: Array
    """∂c/∂p, as (fleets, 2·agents, 2·agents)."""


class ExactCells:
    def __init__(self, density: Density, walls: tuple[Array, Array], span: float) -> None:
        """The drift is taken over the next `span` seconds, so a density may jump or turn."""
        self._density, self._walls, self._span = density, walls, span

    def centroids(self, positions: Array, time: float) -> Array:
        return self._moments(self._cells(positions), time).centroid.reshape(positions.shape)

    def with_rates(self, positions: Array, time: float) -> Centroids:
        cells = self._cells(positions)
        now, later = self._moments(cells, time), self._moments(cells, time + self._span)
        return Centroids(
            now.centroid.reshape(positions.shape),
            (later.centroid - now.centroid).reshape(positions.shape) / self._span,
            self._jacobian(positions, cells, now, time),
        )

    def _cells(self, positions: Array) -> Cells:
        """Every agent's cell, fleet by fleet. Each sees its fleet with itself in first place."""
        agents = np.arange(positions.shape[1])
        seen = positions[:, (agents[:, None] + agents) % len(agents)]
        return voronoi_cells(seen.reshape(-1, len(agents), 2), 0, self._walls)

    def _moments(self, cells: Cells, time: float) -> Moments:
        return self._density.moments(cells, np.full(len(cells.sites), time))

    def _jacobian(self, positions: Array, cells: Cells, moments: Moments, time: float) -> Array:
        """A point q between agents i and j moves outwards at ((q − pᵢ)·ṗᵢ + (pⱼ − q)·ṗⱼ) / dᵢⱼ."""
        fleets, agents, _ = positions.shape
        log_mass = moments.log_mass.reshape(fleets, agents)
        heavy = (log_mass > log_mass.max(axis=1, keepdims=True) + _LOG_SHARE_MIN).ravel()
        tangents, begin, end = cells.edges
        shared = (end > begin) & (cells.offsets > 0) & (heavy & (moments.mass > 0))[:, None]
        shared[:, : len(self._walls[1])] = False
        edge = cell, _ = np.nonzero(shared)
        blocks = np.zeros((fleets, agents, agents, 2, 2))
        if not len(cell):
            return blocks.reshape(fleets, 2 * agents, 2 * agents)

        # Everything is measured from the cell's site. Its mass may lie along a short stretch of a
        # long edge, so the nodes crowd around the centroid's foot.
        sites, tangents = cells.sites[cell], tangents[edge]
        feet = cells.offsets[edge][:, None] * cells.normals[edge]
        centroids = moments.centroid[cell] - sites
        width = np.sqrt(np.maximum(moments.spread[cell] - dot(centroids, centroids), 1e-12))
        middle = dot(centroids, tangents)
        first, last = (np.arcsinh((ends[edge] - middle) / width)[:, None] for ends in (begin, end))
        angles = first + (last - first) * (_NODES + 1) / 2
        along = middle[:, None] + width[:, None] * np.sinh(angles)
        points = feet[:, None] + along[..., None] * tangents[:, None]
        values = self._density.values((sites[:, None] + points).reshape(-1, 2), time)
        weights = values.reshape(along.shape) * np.cosh(angles) * (last - first) / 2 * _WEIGHTS
        weights *= (width / (2 * cells.offsets[edge] * moments.mass[cell]))[:, None]
        levers = ((points - centroids[:, None]) * weights[..., None]).swapaxes(1, 2)

        fleet, agent = np.divmod(cell, agents)
        misses = positions[fleet] - (sites + 2 * feet)[:, None]
        neighbour = dot(misses, misses).argmin(axis=1)
        np.add.at(blocks, (fleet, agent, agent), levers @ points)
        np.add.at(blocks, (fleet, agent, neighbour), levers @ (2 * feet[:, None] - points))
        return blocks.swapaxes(2, 3).reshape(fleets, 2 * agents, 2 * agents)


class SampledCells:
    """The same among obstacles, and for any cost.

    The rates hold the unfolded points and the cost's weights fixed, so only the borders move.
    """

    def __init__(self, sampler: FloorSampler, span: float) -> None:
        self._sampler, self._span = sampler, span
        self._latest: tuple[Array, list[tuple[Array, Array]]] = np.zeros(0), []

    def centroids(self, positions: Array, time: float) -> Array:
        samples = self._sampler.at(time)
        self._latest = positions, [samples.unfold(sites) for sites in positions]
        return np.asarray(positions + [samples.steps(*ways)[0] for ways in self._latest[1]])

    def with_rates(self, positions: Array, time: float) -> Centroids:
        samples, density = self._sampler.at(time), self._sampler.density
        now, then = (density.values(samples.points, at) for at in (time, time + self._span))
        later = replace(samples, masses=samples.masses * then / np.maximum(now, 1e-300))
        if self._latest[0] is not positions:
            self.centroids(positions, time)
        rows = []
        for ways in self._latest[1]:
            steps, masses = samples.steps(*ways)
            drift = 0 * steps if np.array_equal(now, then) else later.steps(*ways)[0] - steps
            rows.append((steps, drift / self._span, _jacobian(samples, *ways, steps, masses)))
        steps, drifts, jacobians = map(np.array, zip(*rows, strict=True))
        return Centroids(positions + steps, drifts, jacobians)


def _jacobian(
    samples: FloorSamples, lengths: Array, legs: Array, steps: Array, masses: Array
) -> Array:
    """The samples in a narrow band along each border stand for the integral over it."""
    agents, every = len(lengths), np.arange(lengths.shape[1])
    blocks, lengths = np.zeros((agents, agents, 2, 2)), lengths.clip(max=1e100)
    first = lengths.argmin(axis=0)
    second = np.where(np.arange(agents)[:, None] == first, np.inf, lengths).argmin(axis=0)
    near, far = lengths[first, every], lengths[second, every]
    is_shared = (first != second) & (far < 1e100)
    pulls = samples.pulls(near**2) * is_shared
    width = _BORDER * (pulls @ near**2 / (pulls.sum() + 1e-300)) ** 0.5 + 1e-100
    band = np.flatnonzero(is_shared & (far - near < width))
    weights = pulls[band] * (1 - (far - near)[band] / width) / width
    is_heavy = masses > np.exp(_LOG_SHARE_MIN) * masses.max()
    for own, other in ((first[band], second[band]), (second[band], first[band])):
        ours, theirs = (
            leg / (np.sqrt(dot(leg, leg))[:, None] + 1e-300)
            for leg in (legs[own, band], legs[other, band])
        )
        shares = weights * is_heavy[own] / np.maximum(masses[own], 1e-300)
        levers = (ours * lengths[own, band][:, None] - steps[own]) * shares[:, None]
        np.add.at(blocks, (own, own), levers[:, :, None] * ours[:, None])
        np.add.at(blocks, (own, other), -levers[:, :, None] * theirs[:, None])
    return blocks.swapaxes(1, 2).reshape(2 * agents, 2 * agents)

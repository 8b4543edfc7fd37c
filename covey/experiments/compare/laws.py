"""Coverage laws for points that can move at any velocity: Lloyd, TVD-D1 and TVD-C.

Lloyd's is due to Cortés, Martínez, Karatas and Bullo, and the other two to Lee, Diaz-Mercado and
Egerstedt. Positions are (fleets, agents, 2): independent fleets, worked out in one go.
"""

from typing import Literal, NamedTuple

import numpy as np

from covey.common.arrays import Array, dot
from covey.coordinator.demand import Density
from covey.coordinator.demand.moments import Moments
from covey.coordinator.geometry.voronoi import Cells, voronoi_cells

Law = Literal["lloyd", "tvd-d1", "tvd-c"]

_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(32)
# A cell with less than this share of the heaviest one's mass just heads for its centroid.
_LOG_SHARE_MIN = np.log(1e-6)


class Centroids(NamedTuple):
    positions: Array
    drift: Array
    """∂c/∂t, with the agents held still."""
    jacobian: Array
    """∂c/∂p, as (fleets, 2·agents, 2·agents)."""


class Coverage:
    def __init__(self, density: Density, walls: tuple[Array, Array], span: float) -> None:
        """The drift is taken over the next `span` seconds, so a density may jump or turn."""
        self._density, self._walls, self._span = density, walls, span

    def velocities(
        self, law: Law, positions: Array, time: float, gain: Array, damping: Array
    ) -> Array:
        """`gain` and `damping` have a value for each fleet. Only TVD-C is damped."""
        if law == "lloyd":
            centroids = self._moments(self._cells(positions), time).centroid
            return gain[:, None, None] * (centroids.reshape(positions.shape) - positions)
        centroids, drift, jacobian = self.centroids(positions, time)
        pull = gain[:, None, None] * (centroids - positions) + drift
        pull = pull.reshape(len(positions), -1, 1)
        if law == "tvd-d1":
            return np.reshape(pull + jacobian @ pull, positions.shape)
        # I − J is nearly singular where turning the whole formation changes little.
        identity = np.eye(pull.shape[1])
        transposed = (identity - jacobian).swapaxes(1, 2)
        normal = transposed @ transposed.swapaxes(1, 2) + damping[:, None, None] ** 2 * identity
        return np.reshape(np.linalg.solve(normal, transposed @ pull), positions.shape)

    def centroids(self, positions: Array, time: float) -> Centroids:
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

"""Voronoi cells (paper, eq. 5): the arena cut by one half-plane per neighbour."""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from protocol.arrays import Array, dot

_FAR = 1e12
_PARALLEL = 1e-12
_NEIGHBOURS_FIRST = 10


class Edges(NamedTuple):
    """Each half-plane's edge: the points `offset·normal + t·tangent`, `begin <= t <= end`."""

    tangents: Array
    begin: Array
    end: Array


@dataclass(frozen=True)
class Cells:
    """A batch of convex cells, each the points `site + q` with `normals @ q <= offsets`."""

    sites: Array  # (cells, dimension)
    normals: Array  # (cells, planes, dimension), of unit length
    offsets: Array  # (cells, planes)

    @cached_property
    def edges(self) -> Edges:
        """For polygons. A half-plane that does not touch its cell has `begin == end`."""
        tangents = self.normals[..., ::-1] * [-1, 1]
        across = self.normals.swapaxes(1, 2)
        # Along edge i, half-plane j reads slope[i, j] * t <= slack[i, j].
        slope, facing = tangents @ across, self.normals @ across
        slack = self.offsets[:, None, :] - self.offsets[:, :, None] * facing
        parallel = np.abs(slope) <= _PARALLEL
        limit = slack / np.where(parallel, 1.0, slope)
        end = np.where(slope > _PARALLEL, limit, _FAR).min(axis=2)
        begin = np.where(slope < -_PARALLEL, limit, -_FAR).max(axis=2)
        # Of two equal half-planes only the first counts.
        tie = np.where(np.tri(self.offsets.shape[1], k=-1, dtype=bool), _PARALLEL, -_PARALLEL)
        hidden = (parallel & (slack < np.where(facing > 0, tie, 0.0))).any(axis=2) | (end <= begin)
        return Edges(tangents, np.where(hidden, 0.0, begin), np.where(hidden, 0.0, end))

    def corners(self) -> Array:
        """For polygons: where each edge begins, relative to the site, or zero if it is hidden."""
        tangents, begin, end = self.edges
        points = self.offsets[..., None] * self.normals + begin[..., None] * tangents
        return np.where((end > begin)[..., None], points, 0.0)


def voronoi_cells(positions: Array, index: int, walls: tuple[Array, Array]) -> Cells:
    """The cell of agent `index` at each step. `positions` is (steps, agents, dimension)."""
    sites = positions[:, index]
    towards = np.delete(positions, index, axis=1) - sites[:, None]
    distance = np.sqrt(dot(towards, towards))
    normals = towards / np.maximum(distance, 1e-300)[..., None]
    if (same := distance == 0).any():  # Agents on one spot split it in the order of their indices.
        side = np.where(np.arange(towards.shape[1]) < index, -1.0, 1.0)
        normals[..., 0] = np.where(same, side, normals[..., 0])
    offsets = distance / 2

    def cut_by(normals: Array, offsets: Array) -> Cells:
        wall_normals = np.broadcast_to(walls[0], (len(sites), *walls[0].shape))
        return Cells(
            sites,
            np.concatenate([wall_normals, normals], axis=1),
            np.concatenate([walls[1] - sites @ walls[0].T, offsets], axis=1),
        )

    if offsets.shape[1] <= _NEIGHBOURS_FIRST or positions.shape[2] != 2:
        return cut_by(normals, offsets)
    # Clipping is quadratic in the half-planes, so take the nearest and add those that still cut.
    steps = np.arange(len(sites))[:, None]
    chosen = np.argpartition(offsets, _NEIGHBOURS_FIRST, axis=1)[:, :_NEIGHBOURS_FIRST]
    while True:
        cells = cut_by(normals[steps, chosen], offsets[steps, chosen])
        cut = (cells.corners() @ normals.swapaxes(1, 2)).max(axis=1) - offsets
        cut[steps, chosen] = -np.inf
        if cut.max() < 1e-9:
            return cells
        deepest = np.argsort(-cut, axis=1)[:, : min(2, offsets.shape[1] - chosen.shape[1])]
        chosen = np.hstack([chosen, deepest])

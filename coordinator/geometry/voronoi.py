"""Voronoi cells (paper, eq. 5): the arena cut by one half-plane per neighbour."""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from covey.common.arrays import Array, Indices, dot

_FAR = 1e12
# Where planes meet at an angle a, rounding moves the corner by 1e-16 / a. Taking them for parallel
# moves it by a. This value keeps both small.
_PARALLEL = 1e-8
_NUDGE = 1e-10
_NEIGHBOURS_FIRST = 10


class Edges(NamedTuple):
    """Each half-plane's edge: the points `offset·normal + t·tangent`, `begin <= t <= end`."""

    tangents: Array
    begin: Array
    end: Array


class Ridges(NamedTuple):
    """The edges of polyhedra: the points `foot + t·tangent`, `begin <= t <= end`, from the site."""

    cell: Indices  # (ridges,)
    faces: Indices  # (2, ridges) the planes that meet there
    feet: Array  # (ridges, 3)
    tangents: Array  # (ridges, 3)
    outwards: Array  # (2, ridges, 3) within each of the two faces, away from it
    begin: Array
    end: Array


@dataclass(frozen=True)
class Cells:
    """A batch of convex cells, each the points `site + q` with `normals @ q <= offsets`."""

    sites: Array  # (cells, dimension)
    normals: Array  # (cells, planes, dimension), of unit length
    offsets: Array  # (cells, planes)

    @property
    def dimension(self) -> int:
        return int(self.sites.shape[1])

    def take(self, chosen: Indices) -> "Cells":
        return Cells(self.sites[chosen], self.normals[chosen], self.offsets[chosen])

    @cached_property
    def edges(self) -> Edges:
        """For polygons. A half-plane that does not touch its cell has `begin == end`."""
        # Cells go last in these arrays: numpy is slow along an axis as short as the planes'.
        x, y = np.ascontiguousarray(self.normals.T)
        offsets = np.ascontiguousarray(self.offsets.T)
        # Along edge i, half-plane j reads slope[j, i] * t <= slack[j, i].
        slope, facing = y[:, None] * x - x[:, None] * y, x[:, None] * x + y[:, None] * y
        slack = offsets[:, None] - offsets * facing
        begin, end = _interval(slope, slack, _PARALLEL)
        # Of two half-planes that face the same way the tighter counts, or else the first.
        order = np.arange(len(offsets))[:, None]
        earlier = order[:, None] < order
        tighter = (offsets[:, None] < offsets) | ((offsets[:, None] == offsets) & earlier)
        blocked = ((facing > 0) & tighter) | ((facing < 0) & (slack <= 0))
        hidden = (blocked & (np.abs(slope) <= _PARALLEL)).any(axis=0) | (end <= begin)
        begin[hidden] = end[hidden] = 0.0
        return Edges(np.array([-y, x]).T, begin.T, end.T)

    @cached_property
    def ridges(self) -> Ridges:
        """For polyhedra: of the lines in which two planes meet, what the other planes leave."""
        planes = self.offsets.shape[1]
        # Between agents on a grid, three planes share a line. Moving each plane by its own tiny
        # amount settles alike, for all three pairs, which of them meet in a ridge.
        scale = np.abs(self.offsets).max(axis=1, keepdims=True)
        offsets = self.offsets + _NUDGE * scale * np.sin(np.arange(1, planes + 1) ** 2)
        pairs = np.array(np.triu_indices(planes, 1))
        one, other = self.normals[:, pairs[0]], self.normals[:, pairs[1]]
        tangents = np.cross(one, other)
        sine = np.sqrt(dot(tangents, tangents))
        crossing = sine > 1e-13
        sine[~crossing] = 1.0
        tangents /= sine[..., None]
        outwards = np.cross(tangents, one)
        near, far = offsets[:, pairs[0]], offsets[:, pairs[1]]
        aside = (far - near * dot(one, other)) / sine
        feet = near[..., None] * one + aside[..., None] * outwards

        slope = (self.normals @ tangents.swapaxes(1, 2)).swapaxes(0, 1)
        slack = (offsets[..., None] - self.normals @ feet.swapaxes(1, 2)).swapaxes(0, 1)
        own = pairs, slice(None), np.arange(pairs.shape[1])
        slope[own], slack[own] = 0.0, _FAR
        begin, end = _interval(slope, slack, 0.0)
        real = crossing & (begin < end) & ~((slope == 0) & (slack < 0)).any(axis=0)
        cell, pair = np.nonzero(real)
        outwards = np.array([outwards[real], np.cross(other[real], tangents[real])])
        return Ridges(
            cell, pairs[:, pair], feet[real], tangents[real], outwards, begin[real], end[real]
        )

    def corners(self) -> Array:
        """Every corner, relative to the site, as (cells, any number, dimension).

        In a polygon that is where each edge begins. Zeros stand for hidden edges, and as padding.
        """
        if self.dimension == 2:
            tangents, begin, end = self.edges
            points = self.offsets[..., None] * self.normals + begin[..., None] * tangents
            return np.where((end > begin)[..., None], points, 0.0)
        ridges = self.ridges
        rank = np.arange(len(ridges.cell)) - np.searchsorted(ridges.cell, ridges.cell)
        points = np.zeros((len(self.sites), rank.max(initial=0) + 1, 2, 3))
        for side, along in enumerate((ridges.begin, ridges.end)):
            points[ridges.cell, rank, side] = ridges.feet + along[:, None] * ridges.tangents
        return points.reshape(len(points), -1, 3)

    def sliced(self, chosen: Indices, heights: Array) -> "Cells":
        """The polygons in which level planes cut the chosen polyhedra, `heights` above the site."""
        normals = self.normals[chosen]
        offsets = self.offsets[chosen] - normals[..., 2] * heights[:, None]
        length = np.hypot(normals[..., 0], normals[..., 1])
        level = length < _PARALLEL  # Such a plane leaves all of the slice, or nothing.
        length[level] = 1.0
        return Cells(
            self.sites[chosen, :2],
            np.where(level[..., None], [1.0, 0.0], normals[..., :2] / length[..., None]),
            np.where(level, np.copysign(_FAR, offsets), offsets / length),
        )


def _interval(slope: Array, slack: Array, flat: float) -> tuple[Array, Array]:
    """The least and greatest t with `slope * t <= slack` all along the first axis."""
    with np.errstate(divide="ignore", invalid="ignore", over="ignore"):
        limit = slack / slope
    begin = np.where(slope < -flat, limit, -_FAR).max(axis=0)
    return begin, np.where(slope > flat, limit, _FAR).min(axis=0)


def voronoi_cells(positions: Array, index: int, walls: tuple[Array, Array]) -> Cells:
    """The cell of agent `index` at each step. `positions` is (steps, agents, dimension)."""
    sites = positions[:, index]
    others = [*range(index), *range(index + 1, positions.shape[1])]
    towards = positions.take(others, axis=1) - sites[:, None]
    distance = np.sqrt(dot(towards, towards))
    normals = towards / np.maximum(distance, 1e-300)[..., None]
    if (same := distance < 1e-100).any():  # Agents on one spot split it in the order of indices.
        side = np.where(np.arange(towards.shape[1]) < index, -1.0, 1.0)
        normals = np.where(same[..., None], side[:, None] * np.eye(sites.shape[1])[0], normals)
    offsets = distance / 2

    def cut_by(normals: Array, offsets: Array) -> Cells:
        wall_normals = walls[0][None].repeat(len(sites), axis=0)
        return Cells(
            sites,
            np.concatenate([wall_normals, normals], axis=1),
            np.concatenate([walls[1] - sites @ walls[0].T, offsets], axis=1),
        )

    if offsets.shape[1] <= _NEIGHBOURS_FIRST or not len(sites):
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
        more = min(2 * (cells.dimension - 1), offsets.shape[1] - chosen.shape[1])
        chosen = np.hstack([chosen, np.argsort(-cut, axis=1)[:, :more]])

"""Cells as polygons, for pictures of a flat arena. Whoever draws them clips them to the map."""

import contourpy
import numpy as np
import shapely
from scipy.ndimage import distance_transform_edt
from scipy.sparse import csr_array, diags_array
from scipy.sparse.csgraph import connected_components

from covey.common.arrays import Array, Mask
from covey.coordinator.geometry.roadmap import STRETCH
from covey.coordinator.geometry.voronoi import voronoi_cells
from covey.coordinator.geometry.ways import ways_on
from covey.scenario.arena import Arena
from covey.scenario.floor import Floor

Rings = list[Array]
"""Each has the cell on its left."""

_POINTS = 110**2
_DETAIL, _SPECK = 0.2, 3  # In spacings of the grid.
_BLURS = 16


class CellTracer:
    """Where distance is the shortest way, borders are traced on a grid. Else they are exact."""

    def __init__(self, arena: Arena) -> None:
        self._walls, self._grid = arena.walls(), _Grid(arena) if arena.is_walked else None
        self._latest: tuple[Array, list[Rings]] = (np.zeros((0, 2)), [])
        self.still_m = self._grid.spacing_m if self._grid else 0.0
        """Sites that have moved less than this keep their cells."""

    def cells(self, sites: Array) -> list[Rings]:
        before = self._latest[0]
        if before.shape != sites.shape or (np.abs(sites - before) > self.still_m).any():
            grid = self._grid if len(sites) else None
            self._latest = sites.copy(), grid.cells(sites) if grid else self._voronoi(sites)
        return self._latest[1]

    def _voronoi(self, sites: Array) -> list[Rings]:
        cells = []
        for index, site in enumerate(sites):
            cell = voronoi_cells(sites[None], index, self._walls)
            real = cell.edges.end[0] > cell.edges.begin[0]
            angles = np.arctan2(*cell.normals[0, real].T[::-1])
            cells.append([site + cell.corners()[0, real][np.argsort(angles)]] * bool(real.any()))
        return cells


class _Grid:
    def __init__(self, arena: Arena) -> None:
        low, high = arena.outline().min(axis=0), arena.outline().max(axis=0)
        size = high - low
        sides = np.round(size * np.sqrt(_POINTS / size.prod())).clip(4, _POINTS // 4).astype(int)
        # One more on each side, so that the cells reach the outline.
        self._axes = [
            start + step * (np.arange(-1, count + 1) + 0.5)
            for start, step, count in zip(low, size / sides, sides, strict=True)
        ]
        self.spacing_m = float((size / sides).max())
        points = np.stack(np.meshgrid(*self._axes), axis=-1)
        on_floor = arena.floor.holds(points)
        self._places, self._ways = points[on_floor], ways_on(arena.floor)
        self._nodes = self._ways.roadmap.nodes_at(self._places)
        self._blur = _blur(arena.floor, points, on_floor)
        # A point off the floor takes after the nearest on it, so that borders end under the walls.
        nearest = distance_transform_edt(~on_floor, return_distances=False, return_indices=True)
        self._sources = (on_floor.cumsum() - 1).reshape(on_floor.shape)[tuple(nearest)]

    def cells(self, sites: Array) -> list[Rings]:
        if not len(self._places):
            return [[] for _ in sites]
        lengths = self._ways.unfold(sites, self._places, self._nodes)[0]
        is_lost = np.isinf(lengths).all(axis=0)
        far_m = 2 * lengths[lengths < np.inf].max(initial=self.spacing_m)
        # Ways that bend are measured on a coarser lattice, which would make the borders ragged.
        columns = lengths.clip(max=far_m).T.copy()
        for _ in range(_BLURS):
            columns = self._blur @ columns
        # The last row is nobody's, and wins where no site can get.
        lengths = np.vstack([columns.T, np.where(is_lost, 0.0, 2 * far_m)])
        self._drop_islands(lengths)
        least, second = np.partition(lengths, 1, axis=0)[:2]
        leads = (np.where(own == least, second, least) - own for own in lengths[:-1])
        # Across a thin wall the lead leaps, and the border should then lie half way.
        steepest_m = 2 * self.spacing_m
        return [self._above_zero(lead.clip(-steepest_m, steepest_m)) for lead in leads]

    def _drop_islands(self, lengths: Array) -> None:
        """A cell is in one piece. Another that is won by less than the ways' error is given up."""
        owners, (least, second) = lengths.argmin(axis=0), np.partition(lengths, 1, axis=0)[:2]
        links = self._blur.tocoo(copy=True)
        links.data[owners[links.row] != owners[links.col]] = 0
        links.eliminate_zeros()
        pieces = connected_components(links, directed=False)[1]
        sure = np.append(pieces[second > STRETCH * least], pieces[lengths.argmin(axis=1)])
        islands = np.flatnonzero(~np.isin(pieces, sure))
        lengths[owners[islands], islands] = (2 * second - least)[islands]

    def _above_zero(self, values: Array) -> Rings:
        across, up = self._axes
        contours = contourpy.contour_generator(across, up, values[self._sources])
        rings = [
            shapely.linestrings(ring)
            for points, offsets in zip(*contours.filled(0.0, np.inf), strict=True)
            for ring in np.split(np.asarray(points), np.asarray(offsets)[1:-1])
            if np.ptp(ring, axis=0).max() > _SPECK * self.spacing_m
        ]
        simple = map(shapely.get_coordinates, shapely.simplify(rings, _DETAIL * self.spacing_m))
        return [ring[:-1] for ring in simple]


def _blur(floor: Floor, points: Array, on_floor: Mask) -> csr_array:
    """The mean of each point on the floor and those beside it, but never through a wall."""
    places, numbers = points[on_floor], (on_floor.cumsum() - 1).reshape(on_floor.shape)
    pairs = np.hstack(
        [
            np.array([grid[:-1], grid[1:]])[:, holds[:-1] & holds[1:]]
            for grid, holds in ((numbers, on_floor), (numbers.T, on_floor.T))
        ]
    )
    pairs = pairs[:, floor.holds_lines(*places[pairs])]
    links = csr_array((np.full(pairs.shape[1], 0.2), tuple(pairs)), shape=(len(places),) * 2)
    links += links.T
    return csr_array(links + diags_array(1 - links.sum(axis=1)))

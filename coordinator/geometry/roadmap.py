"""A graph on a floor: a lattice, and points along every edge, so that no passage is missed."""

import math
from typing import NamedTuple

import numpy as np
import shapely
from scipy.sparse import csr_matrix
from scipy.sparse.csgraph import dijkstra
from scipy.spatial import Delaunay, KDTree

from covey.common.arrays import Array, Indices
from covey.scenario.floor import Floor

STRETCH = 1.03
"""A way on the lattice is at most this much longer than the straight line."""
_NODES = 1200
_LINK_SPACINGS = 2.3  # Up to a knight's move.
_CROWDING = 3  # Nodes to a spacing, of which each is linked to all that are near.
_CANDIDATES = 8


def spacing_for(floor: Floor) -> float:
    """A floor that is all edges, or fills little of its box, gets fewer nodes."""
    box_m2 = floor.shape.envelope.area
    return math.sqrt(max(floor.shape.area, box_m2 / 100, (floor.shape.length / 100) ** 2) / _NODES)


class Field(NamedTuple):
    """The shortest ways from every node to one."""

    lengths: Array
    following: Indices
    """The next node on the way. The goal, and a node that has no way, lead to themselves."""

    def path(self, node: int) -> list[int]:
        nodes = [node]
        while (node := self.following.item(node)) != nodes[-1]:
            nodes.append(node)
        return nodes


class Roadmap:
    def __init__(self, floor: Floor, spacing_m: float) -> None:
        self.spacing_m = spacing_m
        # Rounding would put half of the links along an edge off the floor.
        self._floor = Floor(floor.shape.buffer(1e-5 * spacing_m, join_style="mitre"))
        west, south, east, north = floor.shape.bounds
        axes = (
            np.arange(a + spacing_m / 2, b, spacing_m) for a, b in ((west, east), (south, north))
        )
        lattice = np.stack(np.meshgrid(*axes), axis=-1).reshape(-1, 2)
        lattice = lattice[floor.holds(lattice)]
        rim = shapely.get_coordinates(floor.shape.segmentize(2 * spacing_m))
        self.points = np.vstack([lattice, rim := np.unique(rim, axis=0)])
        self.depths_m = np.append(floor.depth(lattice), np.zeros(len(rim)))
        self._tree = KDTree(self.points)

        links = self._candidates(floor)
        first, last = self.points[links.T]
        lengths = np.linalg.norm(last - first, axis=1)
        is_clear = self.depths_m[links].sum(axis=1) > lengths
        is_clear[~is_clear] = self._floor.holds_lines(first[~is_clear], last[~is_clear])
        both = np.vstack([links[is_clear], links[is_clear, ::-1]])
        order = np.lexsort(both.T[::-1])
        self.links: Indices = both[order]
        """Each one in both directions."""
        self.lengths_m: Array = np.tile(lengths[is_clear], 2)[order]
        self._rows = np.searchsorted(self.links[:, 0], np.arange(len(self.points) + 1))
        self._graph = self._weighted(self.lengths_m)

    def nodes_at(self, points: Array) -> Indices:
        """For each point the nearest node in sight, or else the nearest."""
        flat = points[:, :2]
        distances, nodes = self._tree.query(flat)
        doubted = np.flatnonzero(distances >= self.depths_m[nodes])
        if len(doubted):
            hidden = doubted[~self._floor.holds_lines(flat[doubted], self.points[nodes[doubted]])]
            if len(hidden):
                near = self._tree.query(flat[hidden], min(_CANDIDATES, len(self.points)))[1]
                is_seen = self._floor.holds_lines(flat[hidden, None], self.points[near])
                nodes[hidden] = near[np.arange(len(near)), is_seen.argmax(axis=1)]
        return np.asarray(nodes)

    def field(self, goal: int, costs: Array | None = None) -> Field:
        """`costs` stand in for the lengths of the links."""
        graph = self._graph if costs is None else self._weighted(costs)
        lengths, following = dijkstra(graph, indices=goal, return_predecessors=True)
        return Field(lengths, np.where(following < 0, np.arange(len(lengths)), following))

    def links_near(self, centres: Array, radii_m: Array) -> Indices:
        """Every link that enters one of these discs, and some more."""
        within_m = radii_m + _LINK_SPACINGS * self.spacing_m
        is_near = np.zeros(len(self.points), bool)
        for nodes in self._tree.query_ball_point(centres, within_m):
            is_near[nodes] = True
        return np.flatnonzero(is_near[self.links[:, 0]])

    def _candidates(self, floor: Floor) -> Indices:
        """Pairs of nodes that may be linked. Where nodes crowd, each still gets only a few."""
        cells = self.points // (self.spacing_m / _CROWDING)
        spread = np.unique(cells, axis=0, return_index=True)[1]
        within_m = _LINK_SPACINGS * self.spacing_m
        pairs = [spread[KDTree(self.points[spread]).query_pairs(within_m, output_type="ndarray")]]
        for ring in Floor(floor.shape.segmentize(2 * self.spacing_m)).rings:
            nodes = self._tree.query(ring)[1]
            pairs.append(np.column_stack([nodes[:-1], nodes[1:]]))
        triangles = Delaunay(self.points - self.points[0]).simplices
        links = np.vstack([*pairs, triangles[:, :2], triangles[:, 1:], triangles[:, ::2]])
        links = np.unique(np.sort(links, axis=1), axis=0)
        lengths_m = np.linalg.norm(np.subtract(*self.points[links.T]), axis=1)
        return np.asarray(links[(lengths_m > 0) & (lengths_m <= within_m)])

    def _weighted(self, costs: Array) -> csr_matrix:
        return csr_matrix((costs, self.links[:, 1], self._rows), shape=(len(self.points),) * 2)

"""The shortest ways of a point among obstacles, by which demand is divided and weighed.

They are exact where the way is straight, and within about 3 % where it bends.
"""

import functools

import numpy as np
import shapely

from coordinator.geometry.roadmap import STRETCH, Roadmap, spacing_for
from protocol.arrays import Array, Indices, dot
from protocol.scenario.floor import Floor

_REMEMBERED_BYTES = 2**25


class Ways:
    def __init__(self, floor: Floor) -> None:
        spacing_m = spacing_for(floor)
        self.floor, self.roadmap = floor, Roadmap(_coarse(floor, spacing_m), spacing_m)
        count = len(self.roadmap.points)
        self._bends = functools.lru_cache(_REMEMBERED_BYTES // (8 * count))(self._find_bends)

    def unfold(self, sites: Array, points: Array, nodes: Indices) -> tuple[Array, Array]:
        """By site and point: the length of the way, and the vector that is its first leg.

        `nodes` are those of the points. A way that does not exist is infinitely long.
        """
        found = [self._bends(node) for node in self.roadmap.nodes_at(sites).tolist()]
        bends, rests = (np.array([row[nodes] for row in part]) for part in zip(*found, strict=True))
        legs = np.where((rests > 0)[..., None], self.roadmap.points[bends], points) - sites[:, None]
        return np.sqrt(dot(legs, legs)) + rests, legs

    def _find_bends(self, source: int) -> tuple[np.ndarray, np.ndarray]:
        """For each node, the last one in plain sight on the way to it, and the length beyond."""
        lengths, before = self.roadmap.field(source)
        away = self.roadmap.points - self.roadmap.points[source]
        is_seen = lengths <= STRETCH * np.sqrt(dot(away, away))
        bends = np.where(is_seen, np.arange(len(lengths)), before)
        while not np.array_equal(further := bends[bends], bends):
            bends = further
        rests = np.subtract(lengths, lengths[bends], out=lengths.copy(), where=lengths < np.inf)
        return bends.astype(np.int32), rests.astype(np.float32)


@functools.lru_cache(maxsize=4)
def ways_on(floor: Floor) -> Ways:
    return Ways(floor)


def _coarse(floor: Floor, spacing_m: float) -> Floor:
    """Without the detail that lengthens no way."""
    parts = [
        shapely.Polygon(part.exterior, [h for h in part.interiors if h.length > 2 * spacing_m])
        for part in shapely.get_parts(floor.shape)
    ]
    return Floor(shapely.union_all(parts).simplify(spacing_m / 6))

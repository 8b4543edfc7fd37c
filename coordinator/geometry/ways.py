"""The shortest ways of a point among obstacles, by which demand is divided and weighed.

They are exact where the way is straight, and within about 3 % where it bends.
"""

import functools

import numpy as np
import shapely
from numpy.typing import NDArray

from covey.common.arrays import Array, Indices, dot
from covey.coordinator.geometry.roadmap import STRETCH, Roadmap, spacing_for
from covey.scenario.floor import Floor

_REMEMBERED_BYTES = 2**25


class Ways:
    def __init__(self, floor: Floor) -> None:
        spacing_m = spacing_for(floor)
        self.floor, self.roadmap = floor, Roadmap(_coarse(floor, spacing_m), spacing_m)
        self._corners = _complex(self.roadmap.points)
        count = len(self.roadmap.points)
        self._bends = functools.lru_cache(_REMEMBERED_BYTES // (8 * count))(self._find_bends)

    def unfold(self, sites: Array, points: Array, nodes: Indices) -> tuple[Array, Array]:
        """By site and point: the length of the way, and the vector that is its first leg.

        `nodes` are those of the points. A way that does not exist is infinitely long.
        """
        # As complex numbers, since numpy is slow along an axis as short as two.
        shape, places = (len(sites), len(points)), _complex(points)
        rests, legs = np.empty(shape), np.empty(shape, complex)
        for row, source in enumerate(self.roadmap.nodes_at(sites).tolist()):
            bends, rests[row] = (part.take(nodes) for part in self._bends(source))
            legs[row] = np.where(rests[row] > 0, self._corners.take(bends), places)
        legs -= _complex(sites)[:, None]
        return np.sqrt(legs.real**2 + legs.imag**2) + rests, legs.view(float).reshape(*shape, 2)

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


def _complex(points: Array) -> NDArray[np.complex128]:
    return points[:, 0] + 1j * points[:, 1]


def _coarse(floor: Floor, spacing_m: float) -> Floor:
    """Without the detail that lengthens no way."""
    parts = [
        shapely.Polygon(part.exterior, [h for h in part.interiors if h.length > 2 * spacing_m])
        for part in shapely.get_parts(floor.shape)
    ]
    return Floor(shapely.union_all(parts).simplify(spacing_m / 6))

"""Where a vehicle of some size can go."""

import functools

import numpy as np
import shapely

from coordinator.geometry.roadmap import Roadmap, spacing_for
from protocol.arrays import Array
from protocol.scenario.floor import Floor

_DETAIL = 0.05  # Of the berth.


class Terrain:
    """Its position must stay `clearance_m` from every edge, and its plans keep `berth_m`."""

    def __init__(self, floor: Floor, clearance_m: float, berth_m: float) -> None:
        floor = Floor(floor.shape.simplify(_DETAIL * berth_m / 2))
        self.sight = floor.eroded(clearance_m)
        """What may be steered across."""
        self.leeway = floor.eroded((clearance_m + 3 * berth_m) / 4 - 2 * _DETAIL * berth_m)
        """Where a plan may be."""
        room = floor.eroded((1 + _DETAIL) * berth_m).shape.simplify(_DETAIL * berth_m / 2)
        self.room = floor if room.is_empty else Floor(room)
        """Where routes and posts lie."""
        self.grounds = [Floor(part) for part in shapely.get_parts(self.room.shape)]
        """The parts of that, between which there is no way."""

    @functools.cached_property
    def roadmap(self) -> Roadmap:
        return Roadmap(self.room, spacing_for(self.room))

    def ground_at(self, point: Array) -> Floor:
        shapes = [ground.shape for ground in self.grounds]
        if len(shapes) == 1:
            return self.grounds[0]
        return self.grounds[int(shapely.distance(shapes, shapely.Point(point[:2])).argmin())]

    def lengths(self, origin: Array, places: Array) -> Array:
        """Of the routes from one point to several. Infinite where there is none."""
        roadmap = self.roadmap
        start, *nodes = roadmap.nodes_at(np.vstack([origin, places])).tolist()
        straight = np.linalg.norm(places - origin, axis=1)
        is_seen = self.sight.holds_lines(origin, places)
        return np.where(
            is_seen, straight, np.maximum(roadmap.field(start).lengths[nodes], straight)
        )


@functools.lru_cache(maxsize=16)
def terrain_of(floor: Floor, clearance_m: float, berth_m: float) -> Terrain:
    return Terrain(floor, clearance_m, berth_m)

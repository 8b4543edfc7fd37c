"""Where a vehicle of some size can go."""

import functools

import numpy as np
import shapely

from covey.common.arrays import Array, Mask
from covey.coordinator.geometry.roadmap import Roadmap, spacing_for
from covey.scenario.floor import Floor

_DETAIL = 0.05  # Of the berth.


class Terrain:
    """Its position must stay `clearance_m` from every edge, and its plans keep `berth_m`."""

    def __init__(self, floor: Floor, clearance_m: float, berth_m: float) -> None:
        floor = Floor(floor.shape.simplify(_DETAIL * berth_m / 2))
        self.sight = floor.eroded(clearance_m)
        """What may be steered across."""
        self.leeway = floor.eroded((clearance_m + 3 * berth_m) / 4 - 2 * _DETAIL * berth_m)
        """Where a plan may be."""
        drivable = floor.eroded((1 + _DETAIL) * berth_m).shape.simplify(_DETAIL * berth_m / 2)
        self.drivable = floor if drivable.is_empty else Floor(drivable)
        """Where routes and goals lie."""
        self.grounds = [Floor(part) for part in shapely.get_parts(self.drivable.shape)]
        """The parts of that, between which there is no way."""
        self._berth_m, self._grain_m = berth_m, _DETAIL * berth_m
        self._grounds_among = functools.lru_cache(8)(self._cut_by)

    @functools.cached_property
    def roadmap(self) -> Roadmap:
        return Roadmap(self.drivable, spacing_for(self.drivable))

    def ground_at(self, point: Array, disabled: Array | None = None) -> Floor:
        """`disabled` has a row of x, y and berth for each vehicle that will not give way."""
        grounds = self.grounds
        if disabled is not None and len(disabled):
            discs = np.round(disabled / self._grain_m) * self._grain_m  # A measured place trembles.
            grounds = self._grounds_among(tuple(map(tuple, discs.tolist()))) or grounds
        if len(grounds) == 1:
            return grounds[0]
        distances = shapely.distance([each.shape for each in grounds], shapely.Point(point[:2]))
        return grounds[int(distances.argmin())]

    def _cut_by(self, discs: tuple[tuple[float, ...], ...]) -> list[Floor]:
        taken = shapely.union_all([shapely.Point(x, y).buffer(size, 4) for x, y, size in discs])
        parts = shapely.get_parts(self.drivable.shape - taken)
        return [Floor(part) for part in parts if not part.is_empty]

    def is_narrow(self, points: Array) -> Mask:
        """Where there is no room for two abreast."""
        return ~self._wide.holds(points)

    @functools.cached_property
    def _wide(self) -> Floor:
        return Floor(self.drivable.eroded(self._berth_m).shape.buffer(1.25 * self._berth_m, 4))

    def is_on(self, ground: Floor, places: Array) -> Mask:
        """Or as good as on it."""
        return np.asarray(
            np.linalg.norm(ground.nearest(places) - places, axis=1) < 8 * self._grain_m
        )

    def lengths(self, origin: Array, places: Array) -> Array:
        """Of the routes from one point to several. Infinite where there is none."""
        roadmap = self.roadmap
        start, *nodes = roadmap.nodes_at(np.vstack([origin, places])).tolist()
        straight = np.linalg.norm(places - origin, axis=1)
        is_seen = self.sight.holds_lines(origin, places)
        winding = np.maximum(roadmap.field(start).lengths[nodes], straight)
        return np.asarray(np.where(is_seen, straight, winding))


@functools.lru_cache(maxsize=16)
def terrain_of(floor: Floor, clearance_m: float, berth_m: float) -> Terrain:
    return Terrain(floor, clearance_m, berth_m)

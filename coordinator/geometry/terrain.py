"""Where a vehicle of some size can go."""

import functools
import math
from typing import TypeAlias

import numpy as np
import shapely

from covey.common.arrays import Array, Mask
from covey.coordinator.geometry.roadmap import Roadmap, spacing_for
from covey.scenario.floor import Floor

_DETAIL = 0.05  # Of the berth.
_TURNS = np.linspace(0.0, math.tau, 16, endpoint=False)
BEARINGS = np.column_stack([np.cos(_TURNS), np.sin(_TURNS)])
Outline: TypeAlias = tuple[float, ...]
"""A convex shape, by how far it goes along each of the `BEARINGS`."""
Corners: TypeAlias = tuple[tuple[float, float], ...]
Obstruction: TypeAlias = Outline | Corners


class Terrain:
    """Its position must stay `clearance_m` from every edge, and its plans keep `berth_m`."""

    def __init__(self, floor: Floor, clearance_m: float, berth_m: float) -> None:
        self._floor, self._clearance_m, self._berth_m = floor, clearance_m, berth_m
        self._grain_m = _DETAIL * berth_m
        self._eroded = functools.cache(self._erode)
        self._among = functools.lru_cache(4)(functools.partial(_CutTerrain, self))

    @functools.cached_property
    def sight(self) -> Floor:
        """What may be steered across."""
        return self._eroded(self._clearance_m)

    @functools.cached_property
    def leeway(self) -> Floor:
        """Where a plan may be."""
        return self._eroded((self._clearance_m + 3 * self._berth_m) / 4 - 2 * self._grain_m)

    @functools.cached_property
    def drivable(self) -> Floor:
        """Where routes and goals lie."""
        drivable = self._eroded(self._berth_m + self._grain_m).shape.simplify(self._grain_m / 2)
        return self._floor if drivable.is_empty else Floor(drivable)

    @functools.cached_property
    def roomy(self) -> Floor:
        """Where it has a berth to spare."""
        return self.drivable.eroded(self._berth_m)

    @functools.cached_property
    def grounds(self) -> list[Floor]:
        """The parts of what is drivable, between which there is no way."""
        return [Floor(part) for part in shapely.get_parts(self.drivable.shape)]

    @functools.cached_property
    def roadmap(self) -> Roadmap:
        return Roadmap(self.drivable, spacing_for(self.drivable))

    def without(self, outlines: tuple[Obstruction, ...]) -> "Terrain":
        """With more obstacles, such as come and go during a run."""
        return self._among(outlines) if outlines else self

    def ground_at(self, point: Array) -> Floor:
        if len(grounds := self.grounds) == 1:
            return grounds[0]
        distances = shapely.distance([each.shape for each in grounds], shapely.Point(point[:2]))
        return grounds[int(distances.argmin())]

    def admits(self, starts: Array, paths: Array) -> Mask:
        """For (starts, paths, points). One that starts too near an edge may come no nearer."""
        is_on = self.leeway.holds(paths)
        for row in np.flatnonzero(~self.leeway.holds(starts)):
            is_on[row] = self.leeway.depth(paths[row]) >= self.leeway.depth_at(starts[row])
        return np.asarray(is_on.all(axis=-1))

    def is_narrow(self, points: Array) -> Mask:
        """Where there is no room for two abreast."""
        return ~self._wide.holds(points)

    def lengths(self, origin: Array, places: Array) -> Array:
        """Of the routes from one point to several. Infinite where there is none."""
        start, *nodes = self.roadmap.nodes_at(np.vstack([origin, places])).tolist()
        straight = np.linalg.norm(places - origin, axis=1)
        winding = np.maximum(self.roadmap.field(start).lengths[nodes], straight)
        off_m = np.linalg.norm(self.ground_at(origin).nearest(places) - places, axis=1)
        lengths = np.where(self.sight.holds_lines(origin, places), straight, winding)
        return np.where(off_m < 8 * self._grain_m, lengths, math.inf)

    @functools.cached_property
    def _wide(self) -> Floor:
        return Floor(self.roomy.shape.buffer(1.25 * self._berth_m, 4))

    def _erode(self, by_m: float) -> Floor:
        return Floor(self._floor.shape.simplify(self._grain_m / 2)).eroded(by_m)


class _CutTerrain(Terrain):
    """It shares the work of shrinking the map."""

    def __init__(self, whole: Terrain, outlines: tuple[Obstruction, ...]) -> None:
        super().__init__(whole._floor, whole._clearance_m, whole._berth_m)
        self._whole, self._outlines = whole, outlines

    def _erode(self, by_m: float) -> Floor:
        taken = [_grown(np.array(outline), by_m) for outline in self._outlines]
        left = (whole := self._whole._eroded(by_m)).shape - shapely.union_all(taken)
        return whole if left.is_empty else Floor(left)  # Nobody can move then, so any will do.


def _grown(obstruction: Array, by_m: float) -> shapely.Geometry:
    if obstruction.ndim == 1:
        return _polygon(obstruction + by_m)
    return shapely.Polygon(obstruction).buffer(by_m, join_style="mitre", mitre_limit=1.0)


def _polygon(extents: Array) -> shapely.Geometry:
    """Each corner is where the edges across two neighbouring bearings meet."""
    edges = np.stack([BEARINGS, np.roll(BEARINGS, -1, axis=0)], axis=1)
    corners = np.linalg.solve(edges, np.column_stack([extents, np.roll(extents, -1)])[..., None])
    return shapely.MultiPoint(corners[..., 0]).convex_hull


@functools.lru_cache(maxsize=16)
def terrain_of(floor: Floor, clearance_m: float, berth_m: float) -> Terrain:
    return Terrain(floor, clearance_m, berth_m)

"""The ground on which vehicles may be: a polygon with holes, seen from above."""

from functools import cached_property

import numpy as np
import shapely

from covey.common.arrays import Array, Mask


class Floor:
    """Each point may have a height, which is ignored."""

    def __init__(self, shape: shapely.Geometry) -> None:
        self.shape = shape
        shapely.prepare(shape)

    @cached_property
    def rings(self) -> list[Array]:
        """Each outline and each hole, with its first corner repeated, and the floor on its left."""
        parts = shapely.get_parts(shapely.orient_polygons(self.shape))
        return [shapely.get_coordinates(ring) for ring in shapely.get_rings(parts)]

    @cached_property
    def edges(self) -> Array:
        """(edges, 2, 2): the two ends of each."""
        pairs = [np.stack([ring[:-1], ring[1:]], axis=1) for ring in self.rings]
        return np.concatenate([np.zeros((0, 2, 2)), *pairs])

    @cached_property
    def _index(self) -> shapely.STRtree:
        return shapely.STRtree(shapely.linestrings(self.edges))

    def holds(self, points: Array) -> Mask:
        return np.asarray(shapely.intersects_xy(self.shape, points[..., 0], points[..., 1]))

    def holds_lines(self, starts: Array, ends: Array) -> Mask:
        return np.asarray(shapely.covers(self.shape, _lines(starts, ends)))

    def depth(self, points: Array, reaches: Array | None = None) -> Array:
        """The distance to the nearest edge, and negative off the floor.

        With `reaches`, that of the segments from the points to `points + reaches`.
        """
        ends = points if reaches is None else points + reaches
        known = np.isfinite(ends[..., :2]).all(axis=-1)
        starts, ends, depths = (
            points[known][:, :2],
            ends[known][:, :2],
            np.full(known.shape, np.nan),
        )
        is_point = (starts == ends).all(axis=1)
        shapes = np.where(is_point, shapely.points(starts), _lines(starts, ends))
        distances = self._index.query_nearest(shapes, return_distance=True, all_matches=False)[1]
        depths[known] = np.where(self.holds(starts), distances, -distances)
        return depths

    def depth_at(self, point: Array) -> float:
        """The same for one point, but quickly."""
        place = shapely.Point(point[:2])
        distance = self._index.query_nearest(place, return_distance=True, all_matches=False)[1]
        return float(distance[0] if self.shape.intersects(place) else -distance[0])

    def nearest(self, points: Array) -> Array:
        """Each point, or for one that is off the floor the nearest that is on it."""
        moved = np.array(points, float)
        if (off := ~self.holds(moved)).any():
            lost = moved[off][:, :2]
            found = self._index.query_nearest(shapely.points(lost), all_matches=False)[1]
            starts, ends = self.edges[found].swapaxes(0, 1)
            along = ends - starts
            shares = ((lost - starts) * along).sum(1) / np.maximum((along**2).sum(1), 1e-300)
            moved[off, :2] = starts + shares.clip(0.0, 1.0)[:, None] * along
        return moved

    def eroded(self, by_m: float) -> "Floor":
        """Where the centre of a disc may be. Corners are cut by a tangent, not rounded."""
        return Floor(self.shape.buffer(-by_m, join_style="mitre", mitre_limit=1.0))


def _lines(starts: Array, ends: Array) -> np.ndarray:
    return np.asarray(
        shapely.linestrings(np.stack(np.broadcast_arrays(starts[..., :2], ends[..., :2]), axis=-2))
    )

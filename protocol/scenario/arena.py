"""The `[arena]` table."""

from typing import Annotated

import numpy as np
import shapely
from pydantic import Field, field_validator

from protocol.arrays import Array
from protocol.scenario.fields import Number, Range, Table

Corners = tuple[tuple[Number, Number], ...]
VERTICES_MAX = 64


class Arena(Table):
    vertices: Annotated[Corners, Field(min_length=3, max_length=VERTICES_MAX + 1)]
    """Corners of a convex polygon, in either direction."""
    height: Range | None = None
    """Floor and ceiling. Makes the arena a prism, and the scenario three-dimensional."""

    @field_validator("vertices")
    @classmethod
    def _convex(cls, vertices: Corners) -> Corners:
        polygon = shapely.Polygon(np.array(vertices) - vertices[0])
        hull = polygon.convex_hull
        if hull.area < 1e-9:
            raise ValueError("the corners lie on one line; give a polygon with an area")
        if not polygon.is_valid:
            raise ValueError("the outline crosses itself; list the corners in order around it")
        depths = shapely.distance(hull.exterior, shapely.points(polygon.exterior.coords))
        if depths.max() > 1e-6:
            corner = list(vertices[int(depths.argmax())])
            raise ValueError(
                f"the arena is concave at {corner}, and must be convex; remove or move that corner"
            )
        return vertices

    @property
    def dimension(self) -> int:
        return 2 if self.height is None else 3

    def outline(self) -> Array:
        """The corners, counter-clockwise, without repeats or points on a straight edge."""
        hull = shapely.MultiPoint(self.vertices).convex_hull.simplify(1e-9)
        return np.array(shapely.orient_polygons(hull).exterior.coords)[:-1]

    def walls(self) -> tuple[Array, Array]:
        """Outward unit normals and offsets: the arena is `normals @ point <= offsets`."""
        corners = self.outline()
        edges = np.roll(corners, -1, axis=0) - corners
        normals = edges[:, ::-1] * [1, -1] / np.linalg.norm(edges, axis=1, keepdims=True)
        offsets = (normals * corners).sum(axis=1)
        if self.height is None:
            return normals, offsets
        floor, ceiling = self.height
        normals = np.vstack([np.pad(normals, ((0, 0), (0, 1))), [0, 0, -1], [0, 0, 1]])
        return normals, np.append(offsets, [-floor, ceiling])

    def depth(self, points: Array) -> Array:
        """Distance from each point to the nearest wall; negative outside."""
        normals, offsets = self.walls()
        return np.asarray((offsets - points @ normals.T).min(axis=-1))

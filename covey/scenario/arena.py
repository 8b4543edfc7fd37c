"""The `[arena]` table."""

import functools
import math
import re
from typing import Annotated, Any, Literal, NamedTuple, Self

import numpy as np
import shapely
from pydantic import AfterValidator, ConfigDict, Field, model_validator

from covey.common.arrays import Array
from covey.common.table import Table
from covey.scenario.fields import Number, Positive, Range
from covey.scenario.floor import Floor
from covey.scenario.places import Location, MapKeys, OrDegrees

Corner = Annotated[tuple[Number, Number], OrDegrees(Location)]
Corners = tuple[Corner, ...]
CORNERS_MAX, OBSTACLES_MAX = 50_000, 5_000
_WALLS_MAX = 64  # Cutting a cell takes the square of this.
_CIRCLE_SIDES = 32
_DENT_M = 1e-6


def _check_count(corners: int) -> None:
    if corners > CORNERS_MAX:
        raise ValueError(f"has {corners:,} corners; simplify it to the limit of {CORNERS_MAX:,}")


def _count(vertices: Corners | None) -> int:
    """The first corner may be repeated at the end."""
    return len(vertices) - (vertices[0] == vertices[-1]) if vertices else 0


def _check_simple(vertices: Corners) -> Corners:
    _check_count(_count(vertices))
    polygon = shapely.Polygon(np.array(vertices) - vertices[0])
    if polygon.convex_hull.area < 1e-9 * min(polygon.length, 1.0) ** 2 or not polygon.length:
        raise ValueError("the corners lie on one line; give a polygon with an area")
    if not polygon.is_valid:
        found = re.search(r"\[(\S+) (\S+)\]", shapely.is_valid_reason(polygon))
        at = (np.array(found.groups(), float) + vertices[0]).round(3).tolist() if found else ""
        raise ValueError(f"the outline crosses itself at {at}; list the corners in order around it")
    return vertices


Polygon = Annotated[Corners, Field(min_length=3), AfterValidator(_check_simple)]


class Obstacle(Table):
    """A polygon has `vertices`, and a circle has `center` and `radius`. In 3-D both stand from
    floor to ceiling."""

    vertices: Polygon | None = None
    center: Corner | None = None
    radius: Positive | None = None

    @model_validator(mode="after")
    def _one_shape(self) -> Self:
        if [self.center is None, self.radius is None] != [self.vertices is not None] * 2:
            raise ValueError("give either `vertices`, or both `center` and `radius`")
        return self

    def shape(self) -> shapely.Polygon:
        """For a circle, a polygon round it."""
        if self.vertices:
            return shapely.Polygon(self.vertices)
        assert self.radius
        outer_m = self.radius / math.cos(math.pi / _CIRCLE_SIDES)
        return shapely.Point(self.center).buffer(outer_m, quad_segs=_CIRCLE_SIDES // 4)


def _vertices_or_file(schema: dict[str, Any]) -> None:
    """The schema describes what is written, and a file becomes `vertices` as it is read."""
    schema["oneOf"] = [{"required": schema.pop("required")}, {"required": ["file"]}]


class Arena(MapKeys):
    model_config = ConfigDict(json_schema_extra=_vertices_or_file)

    vertices: Polygon
    """Corners of a polygon that does not cross itself, in either direction. Or give `file`."""
    height: Range | None = None
    """`[floor, ceiling]` makes the arena a prism, and every position `[x, y, z]`."""
    obstacles: Annotated[
        tuple[Obstacle, ...], Field(max_length=OBSTACLES_MAX, exclude_if=lambda them: not them)
    ] = ()
    """They may overlap each other and the outline."""
    distance: Annotated[
        Literal["shortest", "straight"] | None, Field(exclude_if=lambda kind: kind is None)
    ] = None
    """With "shortest", the default, demand belongs to the agent with the shortest way round the
    obstacles, and none lies inside them. "straight" suits ponds and no-fly zones, and is the only
    choice in 3-D."""
    warnings: Annotated[
        tuple[str, ...], Field(max_length=64, exclude_if=lambda them: not them)
    ] = ()
    """What may be wrong with the map. covey writes these as it reads `file`."""

    @model_validator(mode="after")
    def _names_no_map(self) -> Self:
        for key in MapKeys.model_fields.keys() - {"origin"}:
            if getattr(self, key) is not None:
                raise ValueError(
                    "`specks`, `unknown`, `inner`, `polygon` and `units` go with `file`, "
                    "and that replaces `vertices`"
                )
        return self

    @model_validator(mode="after")
    def _has_a_floor(self) -> Self:
        _check_count(_count(self.vertices) + sum(_count(each.vertices) for each in self.obstacles))
        if self.obstacles and self.floor.shape.area < 1e-9:
            raise ValueError("the obstacles cover all of it; remove or shrink them")
        if self.height and self.distance == "shortest":
            raise ValueError('3-D has only distance = "straight"; write that, or remove `height`')
        return self

    @property
    def dimension(self) -> int:
        return 2 if self.height is None else 3

    @property
    def longer_side_m(self) -> float:
        return float(np.ptp(self.outline(), axis=0).max())

    @property
    def floor(self) -> Floor:
        """Where vehicles may be."""
        return _layout(self.vertices, self.obstacles).floor

    @property
    def demand_area(self) -> Floor:
        """Where demand counts."""
        return self.floor if self.is_walked else self.bare().floor

    @property
    def is_plain(self) -> bool:
        """Convex and empty, as in the paper. Then `walls` says all there is."""
        return not self.obstacles and _layout(self.vertices, ()).is_convex

    @property
    def is_walked(self) -> bool:
        """Whether distance is the shortest way, and that is not always straight."""
        is_shortest = self.height is None and self.distance != "straight"
        return is_shortest and not self.is_plain

    @property
    def has_convex_cells(self) -> bool:
        """Whether an agent's share of the demand is its Voronoi cell within `walls`."""
        return not self.is_walked and _layout(self.vertices, ()).is_convex

    def bare(self) -> "Arena":
        return self.model_copy(update={"obstacles": ()})

    def completed(self) -> "Arena":
        """With the distance named wherever it matters."""
        if self.is_plain or self.distance:
            return self
        return self.model_copy(update={"distance": "shortest" if self.is_walked else "straight"})

    def outline(self) -> Array:
        """The corners, counter-clockwise, without repeats or points on a straight edge."""
        return _layout(self.vertices, ()).outline.copy()

    def convex_outline(self) -> Array:
        """The outline if that is convex and has few corners, and else the box around it."""
        corners = self.outline()
        if _layout(self.vertices, ()).is_convex:
            return corners
        (west, south), (east, north) = corners.min(axis=0), corners.max(axis=0)
        return np.array([[west, south], [east, south], [east, north], [west, north]])

    def walls(self) -> tuple[Array, Array]:
        """Outward unit normals and offsets: the arena lies within `normals @ point <= offsets`."""
        corners = self.convex_outline()
        edges = np.roll(corners, -1, axis=0) - corners
        normals = edges[:, ::-1] * [1, -1] / np.linalg.norm(edges, axis=1, keepdims=True)
        offsets = (normals * corners).sum(axis=1)
        if self.height is None:
            return normals, offsets
        floor, ceiling = self.height
        normals = np.vstack([np.pad(normals, ((0, 0), (0, 1))), [0, 0, -1], [0, 0, 1]])
        return normals, np.append(offsets, [-floor, ceiling])

    def depth(self, points: Array) -> Array:
        """Distance from each point to the nearest wall or obstacle; negative beyond one."""
        normals, offsets = self.walls()
        depths = np.asarray((offsets - points @ normals.T).min(axis=-1))
        return depths if self.is_plain else np.minimum(depths, self.floor.depth(points))


class _Layout(NamedTuple):
    outline: Array
    is_convex: bool
    floor: Floor


@functools.lru_cache(maxsize=16)
def _layout(vertices: Corners, obstacles: tuple[Obstacle, ...]) -> _Layout:
    polygon = shapely.Polygon(vertices)
    hull = shapely.MultiPoint(vertices).convex_hull.simplify(1e-9)
    is_convex = len(hull.exterior.coords) <= _WALLS_MAX + 1 and bool(
        shapely.distance(hull.exterior, shapely.points(vertices)).max() <= _DENT_M
        and hull.area - polygon.area <= _DENT_M * hull.length
    )
    polygon = shapely.orient_polygons(hull if is_convex else polygon.simplify(1e-9))
    floor = (
        polygon - shapely.union_all([each.shape() for each in obstacles]) if obstacles else polygon
    )
    return _Layout(np.array(polygon.exterior.coords)[:-1], is_convex, Floor(floor))

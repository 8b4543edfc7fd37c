"""The map, a vehicle, a plan and a cell as Foxglove's messages, under their topics."""

import functools
import math

import numpy as np
import shapely

from covey.common.arrays import Array
from covey.common.colours import GREY, OBSTACLE, agent_colours
from covey.models import Vehicle
from covey.protocol.log import foxglove
from covey.protocol.log.foxglove import Drawing, Point
from covey.scenario import Scenario
from covey.scenario.arena import Arena
from covey.scenario.floor_plan import floor_shapes, segment_ends

_LIFETIME_TICKS = 30  # So the plan and the cell of an agent that has died do not stay.
_PLAN_POINTS = 24
_IDLE_OPACITY = 0.4
_colours = functools.lru_cache(maxsize=1)(agent_colours)


class AgentShapes:
    def __init__(self, scenario: Scenario, index: int, vehicle: Vehicle) -> None:
        names = tuple(scenario.names)
        self._name, self._colour, self._vehicle = names[index], _colours(names)[index], vehicle
        self._frame, self._is_flat = f"{self._name}/base_link", scenario.arena.height is None
        self._lifetime_s = _LIFETIME_TICKS * scenario.tracker.dt
        self._digits = -math.floor(math.log10(vehicle.noise_m))

    def pose(self, time: float, position: Point, heading: float) -> Drawing:
        rounded = [round(part, self._digits + 1) for part in position]
        return foxglove.transform(f"/{self._name}/pose", time, self._frame, rounded, heading)

    def vehicle(self, time: float, mode: str) -> Drawing:
        """It follows the pose, so it is drawn again only when its mode changes."""
        radius, colour = self._vehicle.radius, self._colour
        opacity = 1.0 if mode in ("driving", "braking") else _IDLE_OPACITY
        middle = radius / 4 if self._is_flat else 0.0
        text = self._name if mode == "driving" else f"{self._name} ({mode})"
        turns = self._vehicle.model.heading is not None
        return foxglove.scene(
            self._topic("vehicle"),
            time,
            self._frame,
            cylinders=[foxglove.disc(radius, 2 * middle, colour, opacity)] * self._is_flat,
            spheres=[foxglove.sphere(radius, colour, opacity)] * (not self._is_flat),
            arrows=[foxglove.arrow((0, 0, middle), 2 * radius, colour)] * turns,
            # Behind the vehicle, which it would hide from above.
            texts=[foxglove.label(text, (-3 * radius, 0, 2 * radius), 2 * radius, colour)],
        )

    def plan(self, time: float, positions: Array | None, route: Array | None) -> Drawing:
        """The route leads on from the end of the plan."""
        lines = []
        if positions is not None:
            rows = np.linspace(0, len(positions) - 1, min(len(positions), _PLAN_POINTS))
            lines.append(self._path(positions[rows.round().astype(int)], width_px=3))
        if route is not None:
            lines.append(self._path(route, width_px=1))
        return foxglove.scene(self._topic("plan"), time, lifetime_s=self._lifetime_s, lines=lines)

    def cell(self, time: float, ends: Array) -> Drawing:
        """Each two rows are an edge."""
        lines = [foxglove.segments(ends.round(self._digits), self._colour, 1.5)] * bool(len(ends))
        return foxglove.scene(self._topic("cell"), time, lifetime_s=self._lifetime_s, lines=lines)

    def _path(self, points: Array, width_px: float) -> foxglove.Json:
        return foxglove.path(points.round(self._digits), self._colour, width_px)

    def _topic(self, part: str) -> str:
        return f"/{self._name}/scene/{part}"


@functools.lru_cache(maxsize=1)
def map_of(arena: Arena) -> Drawing:
    """Obstacles are filled on the floor. In 3-D all stands as a wire frame, which hides nothing."""
    outline, obstacles = floor_shapes(arena)
    digits = 4 - math.floor(math.log10(arena.longer_side_m))
    levels = arena.height or (0.0,)
    areas = shapely.get_parts([outline, obstacles])
    areas = areas[shapely.area(areas) > 0]  # An obstacle outside may touch the outline.
    ends = segment_ends(shapely.get_rings(areas)).round(digits)
    edges = [_lifted(ends, level) for level in levels]
    if arena.height:
        corners = ends[::2].repeat(2, axis=0)
        edges.append(np.column_stack([corners, np.resize(levels, len(corners))]))
    pieces = shapely.get_parts(shapely.constrained_delaunay_triangles(areas[1:]))
    corners = shapely.get_coordinates(pieces).reshape(-1, 4, 2)[:, :3].reshape(-1, 2)
    points, indices = np.unique(corners.round(digits), axis=0, return_inverse=True)
    filling = foxglove.triangles(_lifted(points, levels[0]), indices.ravel().tolist(), OBSTACLE)
    lines = [foxglove.segments(np.vstack(edges), GREY, 2)]
    return foxglove.scene("/map", 0.0, lines=lines, triangles=[filling] * bool(len(points)))


def _lifted(points: Array, height: float) -> Array:
    return np.column_stack([points, np.full(len(points), height)])

"""What web/arena.js needs to draw an arena, in the report and on the live page."""

import base64
import math
import zlib
from typing import Any, Protocol

import numpy as np

from covey.common.arrays import Array, Indices, Mask
from covey.common.colours import DEMAND, OBSTACLE, agent_colours
from covey.models import Vehicle
from covey.scenario import Scenario
from covey.scenario.arena import Arena
from covey.scenario.floor_plan import floor_plan

Json = dict[str, Any]
_PACKED_ROWS = 64
LAYERS = 10
"""A 3-D density is drawn as this many level slices."""


class Field(Protocol):
    def values(self, points: Array, time: float) -> Array: ...


def scene(scenario: Scenario, vehicles: list[Vehicle]) -> Json:
    names, arena = scenario.names, scenario.arena
    return {
        "outline": arena.convex_outline().tolist(),
        "map": None if arena.is_plain else _map(arena),
        "height": scenario.arena.height,
        "periodic": scenario.planner.mode == "periodic",
        "personRadius": scenario.people and scenario.people.radius,
        "learns": scenario.sensing is not None,
        "demandColour": DEMAND,
        "agents": [
            {
                "name": name,
                "colour": colour,
                "radius": v.radius,
                "turns": v.model.heading is not None,
            }
            for name, colour, v in zip(names, agent_colours(names), vehicles, strict=True)
        ],
    }


def _map(arena: Arena) -> Json:
    outline, obstacles = floor_plan(arena)
    digits = 4 - math.floor(math.log10(np.ptp(outline, axis=0).max()))
    return {
        "outline": outline.round(digits).tolist(),
        "obstacles": [ring.round(digits).tolist() for ring in obstacles],
        "convex": arena.bare().is_plain,
        "walked": arena.is_walked,
        "colour": OBSTACLE,
    }


class Pixels:
    """Samples the arena's bounding box, as (layers, rows from the south, columns)."""

    def __init__(self, arena: Arena, count: int) -> None:
        """About `count` pixels in each layer."""
        low, high = arena.outline().min(axis=0), arena.outline().max(axis=0)
        size = high - low
        sides = np.round(size * np.sqrt(count / size.prod())).clip(4, count // 4).astype(int)
        axes = [_centres(*parts) for parts in zip(low, high, sides, strict=True)]
        if arena.height:
            axes.append(_centres(*arena.height, LAYERS))
        grid = np.stack(np.meshgrid(*axes[::-1], indexing="ij")[::-1], axis=-1)
        self.extent = (low[0], high[0], low[1], high[1])
        self._shape = (-1, sides[1], sides[0])
        self._points = grid.reshape(-1, arena.dimension)
        # A user's function need not be defined where demand does not count.
        self._inside = arena.demand_area.holds(self._points)
        self._nearest = _nearest_inside(self._inside.reshape(self._shape))

    def of(self, density: Field, time: float) -> Array:
        values = np.zeros(len(self._points))
        values[self._inside] = density.values(self._points[self._inside], time)
        return values[self._nearest]


def packed(values: Array, size: int = 2) -> Json:
    """An array in `size` bytes a value, deflated, for `unpack` in web/arena.js. NaN survives."""
    known, top = np.isfinite(values), 256**size - 1
    low, high = (float(end(values, where=known, initial=0.0)) for end in (np.min, np.max))
    step, codes = (high - low) / (top - 1) or 1.0, np.full(values.shape, top, f"<u{size}")
    for first in range(0, len(values), _PACKED_ROWS):  # A long run's pictures are many.
        rows = slice(first, first + _PACKED_ROWS)
        codes[rows] = np.where(known[rows], np.round((values[rows] - low) / step), top)
    data = base64.b64encode(zlib.compress(codes.tobytes())).decode()
    return {"shape": values.shape, "size": size, "low": low, "step": step, "data": data}


def packed_lines(groups: list[list[list[Array]]], origin: Array) -> Json:
    """Lines of any lengths, by instant and agent, for `unpackLines` in web/arena.js."""
    lines = [line for instant in groups for agent in instant for line in agent]
    return {
        "origin": origin.tolist(),
        "sizes": [[[len(line) for line in agent] for agent in instant] for instant in groups],
        "points": packed(np.vstack([origin, *lines])[1:] - origin),
    }


def _centres(low: float, high: float, count: int) -> Array:
    return low + (high - low) * (np.arange(count) + 0.5) / count


def _nearest_inside(inside: Mask) -> Indices:
    """For each pixel the flat index of the nearest one in the arena."""
    if inside.all() or not inside.any():
        return np.arange(inside.size).reshape(inside.shape)
    from scipy.ndimage import distance_transform_edt

    nearest = distance_transform_edt(~inside, return_distances=False, return_indices=True)
    return np.asarray(np.ravel_multi_index(tuple(nearest), inside.shape))

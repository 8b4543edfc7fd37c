"""The `[fleet]` table: agents by their count, with starts that the seed chooses."""

import math
import random
from typing import Annotated

import numpy as np
import shapely
from pydantic import Field

from covey.common.arrays import Array
from covey.common.table import Table
from covey.scenario.arena import Arena
from covey.scenario.fields import AGENTS_MAX, Number
from covey.scenario.floor import Floor

# In radii, from a wall and from one another. The second pair is for a floor that is crowded.
_ROOM = ((3.0, 6.0), (2.0, 3.5))
_DRAWS_PER_AGENT, _HEADINGS, _AHEAD_RADII = 200, 16, 10.0


class FleetSettings(Table):
    """This stands in for `[[agents]]`, with starts and headings that the seed chooses."""

    count: Annotated[int, Field(strict=True, ge=1, le=AGENTS_MAX)]
    """How many agents there are. They are named a0, a1 and so on."""
    vehicle: str | None = None
    """The name of one of the `[vehicles]`. It may be left out if there is only one."""
    region: Annotated[tuple[tuple[Number, Number], ...], Field(min_length=3)] | None = None
    """The corners of a polygon in which they start. By default it is the whole floor."""

    def poses(self, arena: Arena, radius: float, seed: int) -> list[tuple[Array, float]]:
        """Each start and its heading, or as many as fit. More agents do not move the first."""
        poses: list[tuple[Array, float]] = []
        for from_wall, apart in _ROOM:
            ground, draws = self._ground(arena, from_wall * radius), random.Random(f"{seed} starts")
            if not ground.shape.area:
                continue
            starts = _scattered(
                ground, arena, from_wall * radius, apart * radius, self.count, draws
            )
            headings = random.Random(f"{seed} headings")
            poses = [(start, _heading(arena.floor, start, radius, headings)) for start in starts]
            if len(poses) == self.count:
                break
        return poses

    def _ground(self, arena: Arena, from_wall_m: float) -> Floor:
        """One piece of the floor, so that nobody starts in a cupboard."""
        parts = shapely.get_parts(arena.floor.eroded(from_wall_m).shape)
        if self.region:
            parts = shapely.intersection(parts, shapely.make_valid(shapely.Polygon(self.region)))
        return Floor(max(parts, key=shapely.area, default=shapely.Polygon()))


def _scattered(
    ground: Floor,
    arena: Arena,
    from_wall_m: float,
    apart_m: float,
    count: int,
    draws: random.Random,
) -> Array:
    west, south, east, north = ground.shape.bounds
    spans = [(west, east), (south, north)]
    if arena.height:
        room_m = min(from_wall_m, (arena.height[1] - arena.height[0]) / 2)
        spans.append((arena.height[0] + room_m, arena.height[1] - room_m))
    filled = max(ground.shape.area / ground.shape.envelope.area, 0.02)
    starts, misses = np.zeros((0, len(spans))), 0
    while len(starts) < count and misses < _DRAWS_PER_AGENT / filled:
        spot = np.array([draws.uniform(*span) for span in spans]).round(6)
        fits = ground.holds(spot) and (np.linalg.norm(starts - spot, axis=1) > apart_m).all()
        starts, misses = (np.vstack([starts, spot]), 0) if fits else (starts, misses + 1)
    return starts


def _heading(floor: Floor, start: Array, radius: float, draws: random.Random) -> float:
    """Not into a wall, which a car without reverse could never leave."""
    angles = np.array([draws.uniform(-math.pi, math.pi) for _ in range(_HEADINGS)])
    ahead = _AHEAD_RADII * radius * np.column_stack([np.cos(angles), np.sin(angles)])
    depths_m = floor.depth(np.tile(start[:2], (_HEADINGS, 1)), ahead)
    return round(float(angles[np.minimum(depths_m, 1.9 * radius).argmax()]), 6)

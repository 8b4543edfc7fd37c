"""Winding lanes and one-way laps, for the survey. Lengths are in vehicle radii until the end."""

import math
from typing import Any

import numpy as np
import shapely

from covey.common.arrays import Array

_STEPS = ((1, 0), (0, 1), (-1, 0), (0, -1))


def draw(rng: np.random.Generator, vehicle: dict[str, Any], is_lap: bool) -> dict[str, Any]:
    """On a lap the vehicle is a car that cannot reverse, and the demand lies behind it."""
    radius, speed = vehicle["radius"], vehicle["speed"][1]
    turning = 0.0
    if vehicle["model"] == "bicycle":
        slip = math.atan(math.tan(vehicle["steer"][1]) / 2)
        turning = vehicle["rear_length"] / math.sin(slip) / radius
    half_width, bend = rng.uniform(3.0, 4.0), max(1.5 * turning, 6.0)
    middle = _lap(rng, bend) if is_lap else _winding(rng, bend)
    floor = middle.buffer(half_width, quad_segs=2).simplify(0.3)

    def at(along: float) -> Array:
        return np.asarray(radius * shapely.get_coordinates(middle.interpolate(along))[0])

    agents = []
    for number in range(rng.choice([1, 1, 2] if is_lap else [1, 1, 2, 3])):
        here, ahead = at(2.0 + 7 * number), at(3.0 + 7 * number)
        heading = math.atan2(*(ahead - here)[::-1]) + rng.uniform(-0.2, 0.2)
        if vehicle["speed"][0] < 0 or not turning:  # It can turn in the lane.
            heading = rng.uniform(-3, 3)
        agents.append(
            {"name": f"a{number}", "vehicle": "v", "start": here.tolist(), "heading": heading}
        )
    mean = at(middle.length * rng.uniform(0.75, 0.88))
    outline, *holes = (radius * shapely.get_coordinates(r)[:-1] for r in shapely.get_rings(floor))
    return {
        "duration": float(math.ceil(8 + 5 * middle.length * radius / speed)),
        "arena": {
            "vertices": outline.tolist(),
            "obstacles": [{"vertices": hole.tolist()} for hole in holes],
        },
        "density": [
            {"kind": "gaussian", "mean": mean.tolist(), "sigma": radius * rng.uniform(4, 6)}
        ],
        "vehicles": {"v": vehicle},
        "agents": agents,
    }


def _winding(rng: np.random.Generator, bend: float) -> shapely.LineString:
    """A walk on a grid that never meets itself, with its corners rounded."""
    cells = [(0, 0), (1, 0)]
    for _ in range(rng.integers(6, 12)):
        x, y = cells[-1]
        if free := [(x + i, y + j) for i, j in _STEPS if (x + i, y + j) not in cells]:
            cells.append(free[rng.integers(len(free))])
    corners = 2.4 * bend * np.array(cells, float)
    shares = np.linspace(0, 1, 5)[:, None]
    curves = [
        at + (1 - shares) ** 2 * (before - at) / 2 + shares**2 * (after - at) / 2
        for before, at, after in zip(corners, corners[1:], corners[2:], strict=False)
    ]
    return shapely.LineString(np.vstack([corners[0], *curves, corners[-1]]))


def _lap(rng: np.random.Generator, bend: float) -> shapely.LineString:
    """Round a few random points, in either sense."""
    hull = shapely.MultiPoint(rng.uniform(0, 1, (5, 2)) * [6 * bend, 3 * bend]).convex_hull
    ring = hull.buffer(bend * rng.uniform(1.0, 1.5), quad_segs=4).exterior
    return shapely.LineString(ring.coords[:: rng.choice([-1, 1])])

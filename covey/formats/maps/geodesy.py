"""Degrees of WGS 84 as metres east and north of an origin. Longitude comes first, as x does."""

import numpy as np
import pymap3d

from covey.common.arrays import Array

REACH_M = 100_000.0  # Within it, a flat map is true to a part in 10,000.


def to_metres(degrees: Array, origin: Array) -> Array:
    east, north, up = pymap3d.geodetic2enu(
        degrees[..., 1], degrees[..., 0], 0.0, origin[1], origin[0], 0.0
    )
    # Merely to drop `up` would lay the far side of the Earth over the arena.
    distance, bearing = np.sqrt(east**2 + north**2 + up**2), np.arctan2(north, east)
    return np.stack([distance * np.cos(bearing), distance * np.sin(bearing)], axis=-1)


def to_degrees(metres: Array, origin: Array) -> Array:
    """The inverse, within `REACH_M`. Longitudes do not jump at the antimeridian."""
    guess = metres
    for _ in range(3):  # The tangent plane is nearly right, and each pass gains four digits.
        latitude, longitude, _ = pymap3d.enu2geodetic(
            guess[..., 0], guess[..., 1], 0 * guess[..., 0], origin[1], origin[0], 0.0
        )
        degrees = np.stack([(longitude - origin[0] + 180) % 360 - 180 + origin[0], latitude], -1)
        guess = guess + metres - to_metres(degrees, origin)
    return degrees


def distances_m(degrees: Array, origin: Array) -> Array:
    return np.asarray(np.linalg.norm(to_metres(degrees, origin), axis=-1))


def looks_exchanged(degrees: Array, origin: Array) -> bool:
    """Whether no point is in reach as it is, but one is with its two numbers exchanged."""

    def in_reach(points: Array) -> bool:
        points = points[np.abs(points[:, 1]) <= 90]
        return bool((distances_m(points, origin) <= REACH_M).any())

    return not in_reach(degrees) and in_reach(degrees[:, ::-1])


def unwrapped(degrees: Array) -> Array:
    """Without the jump in longitude at the antimeridian."""
    turns = np.round((degrees[:, 0] - degrees[0, 0]) / 360)
    return np.column_stack([degrees[:, 0] - 360 * turns, degrees[:, 1]])


def middle(degrees: Array) -> Array:
    """Of the box round the points, to a tenth of a metre."""
    points = unwrapped(degrees)
    longitude, latitude = (points.min(axis=0) + points.max(axis=0)) / 2
    return np.array([(longitude + 180) % 360 - 180, latitude]).round(6)

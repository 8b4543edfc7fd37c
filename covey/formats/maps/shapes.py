"""What the readers of maps hand on."""

import reprlib
from typing import Any, NamedTuple, TypeAlias

import numpy as np

from covey.common.arrays import Array

NESTING_MAX = 64
SPECKS_CURE = "clean it of specks, as arena.specks does for a ROS map"
_COORDINATE_MAX = 1e9


class MapError(ValueError):
    """The cause and the cure. Whoever opened the file adds its name."""


class Circle(NamedTuple):
    center: Array
    radius_m: float


Shape: TypeAlias = Array | Circle
"""An array holds a polygon's corners, as x and y or as longitude and latitude."""


class Area(NamedTuple):
    """A polygon of a file, in the file's coordinates."""

    name: str
    outline: Shape
    holes: list[Shape]
    is_allowed: bool = False
    """Whether the file says that vehicles may be there, as a fence does."""


class MappedFloor(NamedTuple):
    """An arena, in metres."""

    outline: Array
    obstacles: list[Shape]


class Limits(NamedTuple):
    corners: int
    obstacles: int

    def check(self, outline: Shape, obstacles: list[Shape]) -> None:
        if len(obstacles) > self.obstacles:
            raise MapError(
                f"has {len(obstacles):,} obstacles, and the limit is {self.obstacles:,}; "
                f"crop the map, or {SPECKS_CURE}"
            )
        corners = sum(len(each) for each in (outline, *obstacles) if not isinstance(each, Circle))
        if corners > self.corners:
            raise MapError(
                f"has {corners:,} corners, and the limit is {self.corners:,}; crop or simplify it"
            )


def too_deep() -> MapError:
    return MapError(f"nests deeper than the limit of {NESTING_MAX} levels; export it again")


def is_coordinate(value: Any) -> bool:
    is_number = isinstance(value, int | float) and not isinstance(value, bool)
    return is_number and abs(value) <= _COORDINATE_MAX


def listed(value: Any, what: str) -> list[Any]:
    if not isinstance(value, list):
        raise MapError(f"{what} must be a list, and is {reprlib.repr(value)}; export it again")
    return value


def positions(rows: Any) -> Array:
    """The first two numbers of each. A height is ignored."""
    for row in listed(rows, "a polygon's corners"):
        if not (isinstance(row, list) and len(row) >= 2 and all(map(is_coordinate, row[:2]))):
            raise MapError(
                f"{reprlib.repr(row)} is no position; give two finite numbers, without quotes"
            )
    return np.array([row[:2] for row in rows], float).reshape(-1, 2)


def ring(rows: Any) -> Array:
    """A polygon's corners, whether or not the file repeats the first."""
    corners = positions(rows)
    return corners[:-1] if len(corners) > 1 and (corners[0] == corners[-1]).all() else corners

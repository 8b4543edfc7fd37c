"""From a body's pose in the room to the car's pose in the arena."""

import math
from collections.abc import Sequence
from typing import NamedTuple

from covey.hardware.sources.capture import Pose
from covey.scenario.devices import Mocap
from covey.scenario.hardware import CarSpec


class ArenaPose(NamedTuple):
    """The car in the arena."""

    x: float
    y: float
    heading: float
    height: float = 0.0
    """Of its wheels above the floor."""
    tilt: float = 0.0

    def counted_from(self, start: Sequence[float], heading: float) -> "ArenaPose":
        """In the arena, if this is odometry that was zero at that place and heading."""
        cos, sin = math.cos(heading), math.sin(heading)
        x, y = start[0] + cos * self.x - sin * self.y, start[1] + sin * self.x + cos * self.y
        return ArenaPose(x, y, self.heading + heading, self.height + sum(start[2:]), self.tilt)


def in_arena(position: Sequence[float], mocap: Mocap) -> tuple[float, float, float]:
    x, y, z = position
    if mocap.up == "y":
        y, z = -z, y
    scale = 1e-3 if mocap.units == "mm" else 1.0
    x, y, z = scale * x - mocap.origin[0], scale * y - mocap.origin[1], scale * z - mocap.origin[2]
    cos, sin = math.cos(mocap.rotation), math.sin(mocap.rotation)
    return cos * x + sin * y, cos * y - sin * x, z


def locate(pose: Pose, mocap: Mocap, car: CarSpec, needs_heading: bool = True) -> ArenaPose | None:
    """None if the pose holds no measurement."""
    (x, y, z), (i, j, k, w) = pose
    size = i * i + j * j + k * k + w * w
    if not 1e-6 < size < math.inf:
        if needs_heading:
            return None
        i, j, k, w = 0.0, 0.0, 0.0, 1.0  # A single marker has a place, but no orientation.
    if not math.isfinite(x + y + z):
        return None
    if mocap.up == "y":
        j, k = -k, j
    x, y, z = in_arena((x, y, z), mocap)
    yaw = math.atan2(2 * (i * j + k * w), w * w + i * i - j * j - k * k)
    heading = yaw - mocap.rotation - car.marker_heading
    tilt = 2 * math.atan2(math.hypot(i, j), math.hypot(k, w))
    ahead, left, up = car.marker
    cos, sin = math.cos(heading), math.sin(heading)
    return ArenaPose(
        x - cos * ahead + sin * left, y - sin * ahead - cos * left, heading, z - up, tilt
    )

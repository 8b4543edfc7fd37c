"""From a body's pose in the room to the car's pose in the arena."""

import math
from typing import NamedTuple

from hardware.mocap.capture import Pose
from protocol.scenario.hardware import CarSpec, Mocap


class Sighting(NamedTuple):
    """The car in the arena."""

    x: float
    y: float
    heading: float
    height: float = 0.0
    """Of its wheels above the floor."""
    tilt: float = 0.0


def locate(pose: Pose, room: Mocap, car: CarSpec) -> Sighting | None:
    """None if the pose holds no measurement."""
    (x, y, z), (i, j, k, w) = pose
    size = i * i + j * j + k * k + w * w
    if not (math.isfinite(x + y + z + size) and size > 1e-6):
        return None
    if room.up == "y":
        y, z, j, k = -z, y, -k, j
    scale = 1e-3 if room.units == "mm" else 1.0
    x, y, z = scale * x - room.origin[0], scale * y - room.origin[1], scale * z - room.origin[2]
    cos, sin = math.cos(room.rotation), math.sin(room.rotation)
    x, y = cos * x + sin * y, cos * y - sin * x

    yaw = math.atan2(2 * (i * j + k * w), w * w + i * i - j * j - k * k)
    heading = yaw - room.rotation - car.marker_heading
    tilt = 2 * math.atan2(math.hypot(i, j), math.hypot(k, w))
    ahead, left, up = car.marker
    cos, sin = math.cos(heading), math.sin(heading)
    return Sighting(
        x - cos * ahead + sin * left, y - sin * ahead - cos * left, heading, z - up, tilt
    )

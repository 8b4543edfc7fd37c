"""What cameras make of a car: a noisy pose, or now and then nothing."""

import random
from typing import NamedTuple

from covey.hardware.emulators.car import EmulatedCar
from covey.hardware.emulators.robot import EmulatedRobot
from covey.scenario.hardware import RigSettings

FRAME_S = 0.01
_MARKER_SPREAD_M = 0.1  # Turns the noise of a position into that of a heading.
_OCCLUSION_FRAMES_MAX = 4
_CLEAR_FRAMES_MIN = 10


class Body(NamedTuple):
    """In metres, with z up."""

    x: float
    y: float
    yaw: float
    seen: bool = True
    z: float = 0.0


class Camera:
    def __init__(self, car: EmulatedCar | EmulatedRobot, rig: RigSettings, seed: str) -> None:
        self._car, self._rig = car, rig
        self._random = random.Random(seed)
        self._hidden_frames = 0
        self._is_covered = False

    def cover(self, is_covered: bool) -> None:
        self._is_covered = is_covered

    def look(self) -> Body:
        """Call it once a frame."""
        self._hidden_frames -= 1
        may_hide = self._hidden_frames <= -_CLEAR_FRAMES_MIN
        if may_hide and self._random.random() < self._rig.occlusions * FRAME_S:
            self._hidden_frames = self._random.randint(1, _OCCLUSION_FRAMES_MAX)
        x, y, heading, height = self._car.pose
        gauss, noise = self._random.gauss, self._rig.noise
        seen = self._hidden_frames <= 0 and not self._is_covered
        yaw = gauss(heading, noise / _MARKER_SPREAD_M)
        return Body(gauss(x, noise), gauss(y, noise), yaw, seen, gauss(height, noise))

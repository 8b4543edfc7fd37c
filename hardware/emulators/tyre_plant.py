"""The hardware path without its sockets, for the virtual driver: tyres, or a lagging robot."""

from collections import deque
from collections.abc import Sequence

import numpy as np

from covey.common.arrays import Array
from covey.hardware.emulators.cameras import FRAME_S, Body, Camera
from covey.hardware.emulators.car import EmulatedCar
from covey.hardware.emulators.lab import emulated
from covey.hardware.emulators.robot import EmulatedRobot
from covey.hardware.estimation.arena_pose import ArenaPose
from covey.hardware.estimation.estimator import Estimator
from covey.hardware.interfaces.timeline import Timeline
from covey.hardware.links import drive_for
from covey.hardware.links.drive import Drive
from covey.hardware.links.speeds import SpeedDrive
from covey.scenario import Scenario
from covey.scenario.hardware import RigSettings


class TyreChassis:
    def __init__(self, car: EmulatedCar | EmulatedRobot, drive: Drive | SpeedDrive) -> None:
        self._car, self._drive = car, drive

    @property
    def state(self) -> Array:
        return np.array(self._car.state)

    def command(self, inputs: Sequence[float], expected: Sequence[float]) -> None:
        self._car.obey(self._car.time, self._drive.step(inputs, expected, 0.0) or self._drive.idle)

    def advance(self, seconds: float) -> None:
        self._car.advance_to(self._car.time + seconds)

    def fork(self) -> "TyreChassis":
        return TyreChassis(self._car.fork(), self._drive)


class TyrePlant(TyreChassis):
    """With a camera, and the estimator that its agent would run.

    The scenario needs a `[hardware]` table, as `hardware.emulators.staging` gives it.
    """

    def __init__(self, scenario: Scenario, index: int) -> None:
        super().__init__(emulated(scenario, index), drive_for(scenario, index))
        agent, rig = scenario.agents[index], scenario.rig or RigSettings()
        self._camera = Camera(self._car, rig, f"{scenario.seed} {agent.name}")
        self._estimator = Estimator(scenario, [index])
        self._latency = rig.latency
        self._on_their_way: deque[tuple[float, Body]] = deque()
        self._frames = 0

    def follow(self, timeline: Timeline) -> None:
        self._estimator.cars[0].commanded(timeline)

    def advance(self, seconds: float) -> None:
        end = self._car.time + seconds
        while (exposure := self._frames * FRAME_S) <= end:
            self._car.advance_to(exposure)
            self._on_their_way.append((exposure, self._camera.look()))
            self._frames += 1
        self._car.advance_to(end)
        while self._on_their_way and self._on_their_way[0][0] + self._latency <= end:
            exposure, body = self._on_their_way.popleft()
            seen = ArenaPose(*body[:3], height=body.z) if body.seen else None
            self._estimator.update(exposure, [seen])

    def shift(self, offset: Array) -> None:
        self._car.shift(*offset.tolist())

    def sense(self) -> tuple[Array, float]:
        car = self._estimator.cars[0]
        return np.array(car.state), self._car.time - car.time

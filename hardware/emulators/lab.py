"""A whole emulated lab in real time: vehicles, their radios, and a source of their poses."""

import asyncio
import itertools
import time
from collections.abc import Callable, Sequence
from typing import TYPE_CHECKING

from covey.hardware.emulators.cameras import FRAME_S, Body, Camera
from covey.hardware.emulators.car import EmulatedCar
from covey.hardware.emulators.chronos import ChronosEmulator
from covey.hardware.emulators.natnet import NatNetServer
from covey.hardware.emulators.qtm import QtmServer
from covey.hardware.emulators.robot import EmulatedRobot
from covey.hardware.emulators.udp import UdpEmulator
from covey.scenario import Scenario
from covey.scenario.devices import ChronosLink, OptiTrack, Qualisys, UdpLink
from covey.scenario.network import split_address

if TYPE_CHECKING:
    from covey.hardware.emulators.ros2 import RosRobots

# A real Chronos car reports five times as often, which would only cost time.
_FRAMES_PER_REPORT = 2


def emulated(scenario: Scenario, index: int, time: float = 0.0) -> EmulatedCar | EmulatedRobot:
    return (EmulatedRobot if scenario.takes_speed(index) else EmulatedCar)(scenario, index, time)


class Lab:
    """Its scenario comes from `staging.rehearsed`."""

    def __init__(self, scenario: Scenario) -> None:
        hardware, rig, self._born = scenario.hardware, scenario.rig, time.monotonic()
        assert rig and hardware
        self._scenario, self._latency = scenario, rig.latency
        self.cars = [emulated(scenario, i, self._born) for i in range(len(scenario.agents))]
        self.cameras = [
            Camera(car, rig, f"{scenario.seed} {name}")
            for name, car in zip(scenario.names, self.cars, strict=True)
        ]
        self.radios: list[ChronosEmulator | UdpEmulator] = []
        for index, car in enumerate(self.cars):
            link = scenario.car_of(index).link
            if isinstance(link, ChronosLink) and isinstance(car, EmulatedCar):
                self.radios.append(ChronosEmulator(car, split_address(link.listen)[1], link.legacy))
            elif isinstance(link, UdpLink) and isinstance(car, EmulatedRobot):
                self.radios.append(UdpEmulator(car, split_address(link.address)[1]))
        self.server: QtmServer | NatNetServer | None = None
        self._ros: RosRobots | None = None
        if isinstance(mocap := hardware.mocap, Qualisys | OptiTrack):
            kind = QtmServer if isinstance(mocap, Qualisys) else NatNetServer
            self.server = kind(scenario.names, mocap.port)

    async def open(self) -> None:
        if self.server:
            await self.server.open()
        else:
            from covey.hardware.emulators.ros2 import RosRobots

            self._ros = RosRobots(
                self._scenario, [c for c in self.cars if isinstance(c, EmulatedRobot)]
            )
        for radio in self.radios:
            radio.open()

    def close(self) -> None:
        for part in filter(None, (self.server, self._ros, *self.radios)):
            part.close()

    async def run(self, before_frame: Callable[[float], None] = lambda time: None) -> None:
        """Run until cancelled. `before_frame` may advance the cars up to the time it is given.

        The cars are simulated `latency` behind the clock, so a frame is due as soon as it is made.
        """
        for number in itertools.count(1):
            exposure = self._born + number * FRAME_S
            await asyncio.sleep(exposure + self._latency - time.monotonic())
            if self._ros:
                self._ros.take_commands()
            before_frame(exposure)
            for car in self.cars:
                car.advance_to(exposure)
            self._show(number, exposure, [camera.look() for camera in self.cameras])

    def _show(self, number: int, exposure: float, bodies: Sequence[Body]) -> None:
        if self.server:
            self.server.send(self.server.frame(number * FRAME_S, number, bodies))
        if number % _FRAMES_PER_REPORT == 0:
            if self._ros:
                self._ros.publish(exposure, bodies)
            for radio in self.radios:
                radio.report()

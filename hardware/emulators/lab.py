"""A whole emulated lab in real time: cars, their radios, cameras, and a motion-capture server."""

import asyncio
import itertools
import time
from collections.abc import Callable

from covey.hardware.emulators.cameras import FRAME_S, Camera
from covey.hardware.emulators.car import EmulatedCar
from covey.hardware.emulators.chronos import ChronosEmulator
from covey.hardware.emulators.natnet import NatNetServer
from covey.hardware.emulators.qtm import QtmServer
from covey.protocol.scenario import Scenario
from covey.protocol.scenario.hardware import ChronosLink, OptiTrack, Qualisys
from covey.protocol.scenario.network import split_address

_FRAMES_PER_REPORT = 2  # The real car reports five times as often, which would only cost time.


class Lab:
    """Its scenario comes from `hardware.emulators.staging.rehearsed`."""

    def __init__(self, scenario: Scenario) -> None:
        hardware, rig, self._born = scenario.hardware, scenario.rig, time.monotonic()
        assert rig and hardware and isinstance(hardware.mocap, Qualisys | OptiTrack)
        self._latency = rig.latency
        self.server = (QtmServer if hardware.mocap.kind == "qualisys" else NatNetServer)(
            scenario.names
        )
        self.server.port = hardware.mocap.port
        self.cars = [EmulatedCar(scenario, i, self._born) for i in range(len(scenario.agents))]
        self.cameras, self.radios = [], []
        for name, car in zip(scenario.names, self.cars, strict=True):
            link = hardware.cars[name].link
            assert isinstance(link, ChronosLink)
            self.cameras.append(Camera(car, rig, f"{scenario.seed} {name}"))
            self.radios.append(ChronosEmulator(car, split_address(link.listen)[1]))

    async def open(self) -> None:
        await self.server.open()
        for radio in self.radios:
            radio.open()

    def close(self) -> None:
        self.server.close()
        for radio in self.radios:
            radio.close()

    async def run(self, before_frame: Callable[[float], None] = lambda time: None) -> None:
        """Run until cancelled. `before_frame` may advance the cars up to the time it is given.

        The cars are simulated `latency` behind the clock, so a frame is due as soon as it is made.
        """
        for number in itertools.count(1):
            exposure = self._born + number * FRAME_S
            await asyncio.sleep(exposure + self._latency - time.monotonic())
            before_frame(exposure)
            for car in self.cars:
                car.advance_to(exposure)
            bodies = [camera.look() for camera in self.cameras]
            self.server.send(self.server.frame(number * FRAME_S, number, bodies))
            if number % _FRAMES_PER_REPORT == 0:
                for radio in self.radios:
                    radio.report()

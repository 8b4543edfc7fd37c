"""A whole emulated lab in real time: cars, their radios, cameras, and a motion-capture server."""

import asyncio
import contextlib
import itertools
import socket
import time
from collections.abc import Callable
from typing import Literal

from hardware.rig import LOOPBACK
from hardware.rig.cameras import FRAME_S, Body, Camera
from hardware.rig.car import EmulatedCar
from hardware.rig.chronos import ChronosEmulator
from hardware.rig.natnet import NatNetServer
from hardware.rig.qtm import QtmServer
from protocol.scenario import Scenario
from protocol.scenario.hardware import (
    CarSpec,
    ChronosLink,
    HardwareSettings,
    OptiTrack,
    Qualisys,
    RigSettings,
)

System = Literal["qualisys", "optitrack"]
_FRAMES_PER_REPORT = 2  # The real car reports five times as often, which would only cost time.


def rehearsal_hardware(
    scenario: Scenario, system: System, mocap_port: int, car_ports: list[int]
) -> HardwareSettings:
    """The scenario's `[hardware]`, with emulators in place of its room and its radios.

    What it says of the motors, the delay and the speed cap is kept. No real address is.
    """
    rig, own = scenario.rig or RigSettings(), scenario.hardware
    cars = {}
    for name, port in zip(scenario.names, car_ports, strict=True):
        link = ChronosLink(kind="chronos", listen=f"{LOOPBACK}:{port}")
        emulated = {"link": link, "body": None, "marker": (0.0, 0.0, 0.0), "marker_heading": 0.0}
        cars[name] = own.cars[name].model_copy(update=emulated) if own else CarSpec(link=link)
    mocap = (
        Qualisys(kind=system, host=LOOPBACK, port=mocap_port, latency=rig.latency)
        if system == "qualisys"
        else OptiTrack(kind=system, host=LOOPBACK, port=mocap_port, latency=rig.latency)
    )
    if own:
        return own.model_copy(update={"mocap": mocap, "cars": cars})
    return HardwareSettings(mocap=mocap, cars=cars)


class Lab:
    def __init__(self, scenario: Scenario, system: System) -> None:
        self._scenario, self._system = scenario, system
        rig, self._born = scenario.rig or RigSettings(), time.monotonic()
        self.latency = rig.latency
        self.cars = [EmulatedCar(scenario, i, self._born) for i in range(len(scenario.agents))]
        self.cameras = [
            Camera(car, rig, f"{scenario.seed} {name}")
            for name, car in zip(scenario.names, self.cars, strict=True)
        ]
        self._ports = _free_ports(len(self.cars))
        self.radios = [ChronosEmulator(*pair) for pair in zip(self.cars, self._ports, strict=True)]
        self.server = (QtmServer if system == "qualisys" else NatNetServer)(scenario.names)

    async def open(self) -> Scenario:
        """Returns the scenario with which agents drive this lab."""
        await self.server.open()
        for radio in self.radios:
            radio.open()
        hardware = rehearsal_hardware(self._scenario, self._system, self.server.port, self._ports)
        return self._scenario.model_copy(update={"hardware": hardware})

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
            await asyncio.sleep(exposure + self.latency - time.monotonic())
            before_frame(exposure)
            for car in self.cars:
                car.advance_to(exposure)
            self.publish(number * FRAME_S, number, [camera.look() for camera in self.cameras])
            if number % _FRAMES_PER_REPORT == 0:
                for radio in self.radios:
                    radio.report()

    def publish(self, time: float, number: int, bodies: list[Body]) -> None:
        self.server.send(self.server.frame(time, number, bodies))


def _free_ports(count: int) -> list[int]:
    with contextlib.ExitStack() as stack:
        probes = [stack.enter_context(socket.socket(type=socket.SOCK_DGRAM)) for _ in range(count)]
        for probe in probes:
            probe.bind((LOOPBACK, 0))
        return [probe.getsockname()[1] for probe in probes]

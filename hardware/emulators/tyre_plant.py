"""A car with tyres for the virtual driver: the hardware path without its sockets."""

from collections import deque
from collections.abc import Sequence

import numpy as np

from covey.hardware.emulators.cameras import FRAME_S, Body, Camera
from covey.hardware.emulators.car import EmulatedCar
from covey.hardware.estimation.estimator import Estimator
from covey.hardware.estimation.sighting import Sighting
from covey.hardware.links.drive import IDLE, Drive
from covey.protocol.common.arrays import Array
from covey.protocol.scenario import Scenario
from covey.protocol.scenario.hardware import RigSettings


class TyrePlant:
    """The scenario needs a `[hardware]` table, as `hardware.emulators.staging` gives it."""

    def __init__(self, scenario: Scenario, index: int) -> None:
        assert scenario.hardware
        agent, rig = scenario.agents[index], scenario.rig or RigSettings()
        vehicle = scenario.bicycle(index)
        self._car = EmulatedCar(scenario, index)
        self._drive = Drive(scenario.hardware.cars[agent.name], vehicle, scenario.tracker.dt)
        self._camera = Camera(self._car, rig, f"{scenario.seed} {agent.name}")
        self._estimator = Estimator(scenario, [index])
        self._latency, self._delay = rig.latency, scenario.hardware.command_delay
        self._on_their_way: deque[tuple[float, Body]] = deque()
        self._frames = 0

    @property
    def state(self) -> Array:
        return np.array(self._car.state)

    def command(self, inputs: Sequence[float], expected: Sequence[float]) -> None:
        command = self._drive.command(inputs[0], inputs[1], expected[3]) or IDLE
        self._car.command(self._car.time, command.throttle, command.steering)
        self._estimator.commanded(0, inputs, self._car.time + self._delay)

    def advance(self, seconds: float) -> None:
        end = self._car.time + seconds
        while (exposure := self._frames * FRAME_S) <= end:
            self._car.advance_to(exposure)
            self._on_their_way.append((exposure, self._camera.look()))
            self._frames += 1
        self._car.advance_to(end)
        while self._on_their_way and self._on_their_way[0][0] + self._latency <= end:
            exposure, body = self._on_their_way.popleft()
            self._estimator.update(exposure, [Sighting(*body[:3]) if body.seen else None])

    def shift(self, offset: Array) -> None:
        self._car.shift(float(offset[0]), float(offset[1]))

    def sense(self) -> tuple[Array, float]:
        car = self._estimator.cars[0]
        return np.array(car.state), self._car.time - car.time

"""A Chronos car as its firmware drives it: late commands, clamps, and a watchdog that coasts."""

import copy
import math
from collections import deque

from covey.hardware.emulators.tyres import TyreCar
from covey.hardware.links.command import Command
from covey.scenario import Scenario
from covey.scenario.hardware import RigSettings

WATCHDOG_S = 0.2


class EmulatedCar:
    def __init__(self, scenario: Scenario, index: int, time: float = 0.0) -> None:
        agent, self._rig = scenario.agents[index], scenario.rig or RigSettings()
        self._vehicle = scenario.bicycle(index)
        self.body = TyreCar(self._vehicle, self._rig, agent.start[0], agent.start[1], agent.heading)
        self.time = time
        self._queue: deque[tuple[float, float, float]] = deque()
        self._cut_at = math.inf

    @property
    def state(self) -> tuple[float, float, float, float]:
        """As the kinematic model has it."""
        x, y, heading, ahead, left, _ = self.body.motion
        return x, y, heading, math.copysign(math.hypot(ahead, left), ahead)

    @property
    def pose(self) -> tuple[float, float, float, float]:
        """x, y, heading and height."""
        return *self.body.motion[:3], 0.0

    def fork(self) -> "EmulatedCar":
        twin = copy.copy(self)
        twin.body, twin._queue = copy.copy(self.body), self._queue.copy()
        return twin

    def obey(self, time: float, command: Command) -> None:
        self.command(time, command.throttle, command.steering)

    def command(self, time: float, throttle: float, steering: float) -> None:
        self._queue.append((time + self._rig.command_delay, throttle, steering))

    def shift(self, east: float, north: float) -> None:
        x, y, heading, ahead, left, turn_rate = self.body.motion
        self.body.motion = (x + east, y + north, heading, ahead, left, turn_rate)

    def advance_to(self, time: float) -> None:
        while True:
            due = self._queue[0][0] if self._queue else math.inf
            stop = max(min(due, self._cut_at, time), self.time)
            self.body.advance(stop - self.time)
            self.time = stop
            if due <= stop:
                _, throttle, steering = self._queue.popleft()
                self.body.throttle = _firmware_clamp(throttle, (-1.0, 1.0))
                steering = _firmware_clamp(steering, self._vehicle.steer)
                self.body.steering = steering - self._rig.steer_trim
                self._cut_at = due + WATCHDOG_S
            elif self._cut_at <= stop:
                self.body.throttle, self._cut_at = 0.0, math.inf  # The wheels stay as they point.
            else:
                return


def _firmware_clamp(value: float, limits: tuple[float, float]) -> float:
    """As on the car, NaN comes out as the upper limit."""
    return max(value if value < limits[1] else limits[1], limits[0])

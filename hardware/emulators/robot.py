"""A robot with a speed loop of its own, which lags, and which by default never times out."""

import copy
import math
from collections import deque

from covey.hardware.links.command import IDLE, Command
from covey.scenario import Scenario
from covey.scenario.hardware import RigSettings
from covey.scenario.vehicles import BicycleSpec, DoubleIntegratorSpec

_STEP_S = 0.005
_STICTION = 1e-4  # Metres or radians a second.


class EmulatedRobot:
    def __init__(self, scenario: Scenario, index: int, time: float = 0.0) -> None:
        agent, self._rig = scenario.agents[index], scenario.rig or RigSettings()
        self._spec, self._axes = scenario.vehicle_of(index), scenario.arena.dimension
        self._is_point = isinstance(self._spec, DoubleIntegratorSpec)
        self.time, self._heading, self._place = time, agent.heading, [*agent.start, 0.0][:3]
        self._actual = [0.0, 0.0, 0.0]
        """A point's velocity. For the others: speed, turn rate and steering."""
        self.command, self._commanded_at = IDLE, time
        self._queue: deque[tuple[float, Command]] = deque()

    @property
    def state(self) -> tuple[float, ...]:
        """As its model has it."""
        if self._is_point:
            return *self._place[: self._axes], *self._actual[: self._axes]
        return *self._place[:2], self._heading, self._actual[0]

    @property
    def pose(self) -> tuple[float, float, float, float]:
        """x, y, heading and height."""
        return self._place[0], self._place[1], self._heading, self._place[2]

    def fork(self) -> "EmulatedRobot":
        twin = copy.copy(self)
        twin._place, twin._actual, twin._queue = [*self._place], [*self._actual], self._queue.copy()
        return twin

    def obey(self, time: float, command: Command) -> None:
        self._queue.append((time + self._rig.command_delay, command))

    def shift(self, *offset: float) -> None:
        for axis, way in enumerate(offset):
            self._place[axis] += way

    def advance_to(self, time: float) -> None:
        while self.time < time:
            while self._queue and self._queue[0][0] <= self.time:
                self._commanded_at, self.command = self._queue.popleft()
            if 0 < self._rig.timeout < self.time - self._commanded_at:
                self.command = IDLE
            end = min(time, self.time + _STEP_S, self._queue[0][0] if self._queue else math.inf)
            self._step(end - self.time)
            self.time = end

    def _step(self, span: float) -> None:
        command, gain = self.command, self._rig.speed_gain
        wanted = [gain * command.speed, gain * command.turn_rate, command.steering]
        if self._is_point:
            wanted = [gain * speed for speed in (*command.velocity, 0.0, 0.0, 0.0)[:3]]
        share, mean = -math.expm1(-span / (self._rig.speed_lag + 1e-12)), []
        for number, (old, goal) in enumerate(zip(self._actual, wanted, strict=True)):
            new = old + share * (goal - old)
            self._actual[number] = 0.0 if goal == 0 and abs(new) < _STICTION else new
            mean.append((old + new) / 2)
        if self._is_point:
            self.shift(*(span * speed for speed in mean))
            return
        (speed, turn_rate, steering), slip, spec = mean, 0.0, self._spec
        if isinstance(spec, BicycleSpec):
            curvature = math.tan(steering) / (spec.rear_length + spec.front_length)
            slip = math.atan(spec.rear_length * curvature)
            turn_rate = speed * math.cos(slip) * curvature
        course = self._heading + slip + turn_rate * span / 2
        self.shift(span * speed * math.cos(course), span * speed * math.sin(course))
        self._heading += turn_rate * span

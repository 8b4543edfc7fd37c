"""The first robot of `turtlebots`, as an agent sees it, on a controlled clock."""

import math
import random

from covey.hardware.emulators.robot import EmulatedRobot
from covey.hardware.estimation.fleet_view import FleetView
from covey.hardware.interfaces.timeline import Timeline
from covey.hardware.links.command import Command
from covey.hardware.sources import Report
from covey.scenario.loading import find_scenario
from tests.hardware.bench import pose
from tests.orders import told

DT = 0.05


class Turtlebot:
    """Its position comes from its wheels, and its heading from a noisy IMU."""

    def __init__(self, seed=0, **overrides):
        dotted = {key.replace("__", "."): value for key, value in overrides.items()}
        dotted = {"hardware.mocap.latency": 0.0} | dotted  # Its poses are true as they are sent.
        self.scenario, self.random = find_scenario("turtlebots", dotted), random.Random(seed)
        self.robot, self.view = EmulatedRobot(self.scenario, 0), FleetView(self.scenario, ["tb1"])
        self.time = self.speed = 0.0
        self.gain, self.noise_m, self.offset = 1.0, 0.0, (0.0, 0.0)
        self._timeline = Timeline()
        self.is_own = True
        """Whether the view is its own agent's, and so knows the commands."""

    def drive(self, seconds, speed=0.0, turn_rate=0.0, is_heard=True):
        """Return the first trouble, if there is one before the time is up."""
        troubles = []
        for _ in range(round(seconds / DT)):
            self._command(min(max((speed - self.speed) / DT, -0.5), 0.5), turn_rate)
            self.time += DT
            self.robot.advance_to(self.time)
            if is_heard:
                self._publish()
            if self.time > 0.3:
                troubles.append(self.view.trouble(self.time))
        return next(filter(None, troubles), None)

    def relaunch(self):
        """Its odometry counts afresh from where it stands."""
        self.robot = EmulatedRobot(self.scenario, 0, self.time)

    def _command(self, accel, turn_rate):
        if self.is_own:
            state = [0.0, 0.0, 0.0, self.speed]
            self._timeline = told(self._timeline, self.time, [turn_rate, accel], state)
            self.view.commanded(0, self._timeline)
        mean = self.gain * (self.speed + accel * DT / 2)
        self.robot.obey(self.time, Command(0.0, 0.0, round(mean, 9), turn_rate=turn_rate))
        self.speed += accel * DT

    def _publish(self):
        x, y, heading, _ = self.robot.pose
        x, y = (
            self.random.gauss(a + b, self.noise_m) for a, b in zip((x, y), self.offset, strict=True)
        )
        seen = pose(x, y, math.remainder(self.random.gauss(heading, 0.01), math.tau))
        self.view.take_report(Report("tb1", seen, 500 + self.time, 0.0), self.time)

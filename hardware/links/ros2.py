"""Commands to a ROS 2 robot. Many never time a command out, so the last word must be zero."""

import contextlib
import math
import time

from covey.hardware.links.command import Command
from covey.hardware.links.radio import Status
from covey.hardware.links.speeds import slip_of
from covey.hardware.ros2 import messages as ros
from covey.hardware.ros2.node import Node
from covey.scenario import Scenario
from covey.scenario.devices import RosLink
from covey.scenario.vehicles import BicycleSpec

_FAREWELL_S, _FAREWELLS = 0.05, 10


class RosRadio:
    patience_s = 4.0
    """How long `covey check --live` waits for DDS to discover the robot's subscriber."""

    def __init__(self, scenario: Scenario, index: int) -> None:
        hardware, agent, spec = (
            scenario.hardware,
            scenario.agents[index],
            scenario.car_of(index).link,
        )
        assert hardware and isinstance(spec, RosLink)
        self._spec, self._vehicle = spec, scenario.vehicle_of(index)
        self._arena_in_world = hardware.mocap.rotation
        self._has_y_up = spec.axes == "world" and hardware.mocap.up == "y"
        if hardware.mocap.origin_at_start:
            self._arena_in_world -= agent.heading
        self._topic, self._kind = spec.topic_of(hardware.body(agent.name)), ros.COMMANDS[spec.type]
        self._node = Node(hardware.is_rehearsal)
        self._writer = self._node.writer(self._topic, self._kind)
        self._has_spoken = False

    def send(self, command: Command) -> None:
        self._has_spoken = True
        self._writer.write(self._message(command))

    def ping(self) -> None:
        """Discovery shows who listens, so a check need not send anything."""

    def status(self) -> Status:
        """`heard` means that a subscriber matches the command topic.

        DDS keeps a match for many seconds after a robot is lost, so only poses show it is alive.
        """
        if self._writer.get_publication_matched_status().current_count:
            return {"heard": True}
        return {"heard": False, "trouble": self._node.why_unheard(self._topic, self._kind)}

    def examine(self) -> Status:
        remark = f"{self._topic} has a subscriber for {self._spec.type}"
        if self._node.graph.others_publish(self._topic):
            return {"trouble": f"another node also publishes on {self._topic}; end it"}
        return {"remark": remark}

    def close(self) -> None:
        if self._has_spoken:
            zero = self._message(Command(0.0, 0.0, 0.0))
            for _ in range(_FAREWELLS):  # A subscriber may be best-effort, and ask for no repeat.
                with contextlib.suppress(Exception):
                    self._writer.write(zero)
                time.sleep(_FAREWELL_S)
            self._node.flush(self._writer)
        self._node.close()

    def _message(self, command: Command) -> object:
        header, speed = ros.header(time.time(), self._spec.frame), command.speed
        if isinstance(self._vehicle, BicycleSpec):  # ROS means the speed of the rear axle.
            speed *= math.cos(slip_of(self._vehicle, command.steering))
        if self._spec.type == "AckermannDriveStamped":
            drive = ros.AckermannDrive(command.steering, 0.0, speed, 0.0, 0.0)  # 0: "at once".
            return ros.AckermannDriveStamped(header, drive)
        linear = self._velocity(command) if command.velocity else ros.Vector3(speed, 0.0, 0.0)
        twist = ros.Twist(linear, ros.Vector3(0.0, 0.0, command.turn_rate))
        return twist if self._spec.type == "Twist" else ros.TwistStamped(header, twist)

    def _velocity(self, command: Command) -> ros.Vector3:
        angle = -command.heading if self._spec.axes == "body" else self._arena_in_world
        x, y, z = (*command.velocity, 0.0)[:3]
        cos, sin = math.cos(angle), math.sin(angle)
        x, y = cos * x - sin * y, sin * x + cos * y
        return ros.Vector3(x, z, -y) if self._has_y_up else ros.Vector3(x, y, z)

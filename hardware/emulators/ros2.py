"""Emulated robots as a ROS 2 node. It uses covey's message types, so it cannot test them."""

import math
import time
from collections.abc import Sequence
from typing import Any

from covey.hardware.emulators.cameras import Body
from covey.hardware.emulators.robot import EmulatedRobot
from covey.hardware.links.command import Command
from covey.hardware.ros2 import messages as ros
from covey.hardware.ros2.node import Node
from covey.scenario import Scenario
from covey.scenario.devices import RosLink, RosPoses
from covey.scenario.vehicles import BicycleSpec, DoubleIntegratorSpec

FRAME = "map"


class RosRobots:
    def __init__(self, scenario: Scenario, robots: Sequence[EmulatedRobot]) -> None:
        assert scenario.hardware and isinstance(scenario.hardware.mocap, RosPoses)
        self._scenario, self._robots, self._poses = scenario, robots, scenario.hardware.mocap
        self._node = Node(is_rehearsal=True, is_covey=False)
        self._bodies = list(map(scenario.hardware.body, scenario.names))
        topics = dict.fromkeys(map(self._poses.topic_of, self._bodies))
        self._writers = [self._node.writer(topic, ros.POSES[self._poses.type]) for topic in topics]
        self._readers = []
        for index, name in enumerate(self._bodies):
            link = scenario.car_of(index).link
            assert isinstance(link, RosLink)
            self._readers.append(self._node.reader(link.topic_of(name), ros.COMMANDS[link.type], 8))

    def close(self) -> None:
        self._node.close()

    def take_commands(self) -> None:
        to_monotonic = time.monotonic() - time.time()
        for index, reader in enumerate(self._readers):
            for message in reader.take(8):
                if message.sample_info.valid_data:
                    sent = 1e-9 * message.sample_info.source_timestamp + to_monotonic
                    self._robots[index].obey(sent, self._command(index, message))

    def publish(self, exposure: float, bodies: Sequence[Body]) -> None:
        header = ros.header(exposure - time.monotonic() + time.time(), FRAME)
        poses = [ros.level_pose(b.x, b.y, b.z, b.yaw) if b.seen else None for b in bodies]
        if self._poses.type == "NamedPoseArray":
            named = zip(self._bodies, poses, strict=True)
            array = ros.NamedPoseArray(
                header, [ros.NamedPose(n, pose) for n, pose in named if pose]
            )
            self._writers[0].write(array)
            return
        if self._poses.type == "TFMessage":
            links = [self._link(header, b, p) for b, p in zip(self._bodies, poses, strict=True)]
            shares = links if len(self._writers) > 1 else [[each for one in links for each in one]]
            for writer, share in zip(self._writers, shares, strict=True):
                writer.write(ros.TFMessage(share))
            return
        for writer, pose in zip(self._writers, poses, strict=True):
            if pose:
                writer.write(self._pose_message(header, pose))

    def _link(
        self, header: ros.Header, body: str, pose: ros.Pose | None
    ) -> list[ros.TransformStamped]:
        if pose is None:
            return []
        way = ros.Vector3(pose.position.x, pose.position.y, pose.position.z)
        child = self._poses.frames_of(body)[1]
        return [ros.TransformStamped(header, child, ros.Transform(way, pose.orientation))]

    def _pose_message(self, header: ros.Header, pose: ros.Pose) -> object:
        if self._poses.type == "PoseStamped":
            return ros.PoseStamped(header, pose)
        uncertain, zero = ros.PoseWithCovariance(pose, [0.0] * 36), ros.Vector3(0.0, 0.0, 0.0)
        if self._poses.type == "PoseWithCovarianceStamped":
            return ros.PoseWithCovarianceStamped(header, uncertain)
        twist = ros.TwistWithCovariance(ros.Twist(zero, zero), [0.0] * 36)
        return ros.Odometry(header, "base_link", uncertain, twist)

    def _command(self, index: int, message: Any) -> Command:
        spec, link = self._scenario.vehicle_of(index), self._scenario.car_of(index).link
        twist = getattr(message, "twist", message)
        if isinstance(spec, DoubleIntegratorSpec):
            is_own = isinstance(link, RosLink) and link.axes == "body"
            heading, linear = self._robots[index].pose[2] * is_own, twist.linear
            cos, sin = math.cos(heading), math.sin(heading)
            velocity = cos * linear.x - sin * linear.y, sin * linear.x + cos * linear.y, linear.z
            return Command(0.0, 0.0, 0.0, velocity=velocity)
        if not isinstance(spec, BicycleSpec):
            return Command(0.0, 0.0, twist.linear.x, turn_rate=twist.angular.z)
        wheelbase = spec.rear_length + spec.front_length
        if isinstance(message, ros.AckermannDriveStamped):
            steering, axle_m_s = message.drive.steering_angle, message.drive.speed
        else:
            axle_m_s = twist.linear.x
            steering = math.atan(wheelbase * twist.angular.z / axle_m_s) if axle_m_s else 0.0
        speed = axle_m_s * math.hypot(1.0, spec.rear_length / wheelbase * math.tan(steering))
        return Command(0.0, steering, speed)

"""A Nav2 robot's TF: drifting odometry, a correction that jumps as AMCL's does, and a static link.

No wheel of `tf2_msgs` exists. Where it has been built, the real `tf2_ros` publishes. Otherwise
Cyclone DDS does, with the quality of service of that package's broadcasters.
"""

import cmath
import math
import os
import random
import time
from dataclasses import dataclass

SCAN_S, DATED_AHEAD_S = 0.2, 1.0
UPDATE_M, UPDATE_RAD = 0.25, 0.2  # AMCL's defaults.
JUMP_M, JUMP_RAD, ODOMETRY_GAIN = 0.025, 0.02, 1.03


class Localised:
    def __init__(self, robot):
        self._map, self._base = robot["pose"]["frame"], robot["pose"]["child_frame"]
        self._odom, self._foot = (self._base.replace("base_link", n) for n in ("odom", "footprint"))
        self._random, self._scanned_at = random.Random(robot["name"]), -math.inf
        self._start, self._updated = (complex(*robot["start"]), robot["heading"]), None
        self._correction = self._start
        try:
            import tf2_ros  # noqa: F401
        except ImportError:
            writer = cyclone_writer
        else:
            writer = tf2_writer
        topic = robot["pose"]["topic"]
        self._wheels, self._laser = writer(topic, False), writer(topic, False)
        self._static = writer(f"{topic}_static", True)
        self._static(time.time(), self._foot, self._base, 0j, 0.0, 0.01)

    def publish(self, state, stamp, is_localised=True):
        true, (zero, facing) = complex(*state[:2]), self._start
        place, heading = ODOMETRY_GAIN * (true - zero) * cmath.exp(-1j * facing), state[2] - facing
        self._wheels(stamp, self._odom, self._foot, place, heading)
        if stamp - self._scanned_at < SCAN_S or not is_localised:
            return
        last, self._scanned_at = self._updated, stamp
        if not last or abs(place - last[0]) > UPDATE_M or abs(heading - last[1]) > UPDATE_RAD:
            self._updated = place, heading
            found = true + cmath.rect(JUMP_M, self._random.uniform(0, math.tau))
            turn = facing + self._random.uniform(-JUMP_RAD, JUMP_RAD)
            self._correction = found - place * cmath.exp(1j * turn), turn
        self._laser(stamp + DATED_AHEAD_S, self._map, self._odom, *self._correction)


def tf2_writer(topic, is_static):
    import rclpy
    import tf2_ros
    from geometry_msgs.msg import TransformStamped

    own = rclpy.create_node(
        f"tf_{os.urandom(4).hex()}",
        cli_args=["--ros-args", "-r", f"/tf{'_static' * is_static}:={topic}"],
    )
    broadcaster = (
        tf2_ros.StaticTransformBroadcaster if is_static else tf2_ros.TransformBroadcaster
    )(own)

    def write(stamp, parent, child, place, heading, height=0.0, node=own):
        link = TransformStamped(child_frame_id=child)
        link.header.frame_id, way, turn = (
            parent,
            link.transform.translation,
            link.transform.rotation,
        )
        link.header.stamp.sec, link.header.stamp.nanosec = divmod(int(1e9 * stamp), 10**9)
        way.x, way.y, way.z = place.real, place.imag, height
        turn.z, turn.w = math.sin(heading / 2), math.cos(heading / 2)
        broadcaster.sendTransform(link)

    return write


def cyclone_writer(topic, is_static):
    from ackermann import Header, Time
    from cyclonedds.domain import DomainParticipant
    from cyclonedds.idl import IdlStruct
    from cyclonedds.idl.types import float64, sequence
    from cyclonedds.pub import DataWriter
    from cyclonedds.qos import Policy, Qos
    from cyclonedds.topic import Topic

    @dataclass
    class Vector(IdlStruct, typename="geometry_msgs::msg::dds_::Vector3_"):
        x: float64
        y: float64
        z: float64

    @dataclass
    class Quaternion(IdlStruct, typename="geometry_msgs::msg::dds_::Quaternion_"):
        x: float64
        y: float64
        z: float64
        w: float64

    @dataclass
    class Transform(IdlStruct, typename="geometry_msgs::msg::dds_::Transform_"):
        translation: Vector
        rotation: Quaternion

    @dataclass
    class Link(IdlStruct, typename="geometry_msgs::msg::dds_::TransformStamped_"):
        header: Header
        child_frame_id: str
        transform: Transform

    @dataclass
    class TFMessage(IdlStruct, typename="tf2_msgs::msg::dds_::TFMessage_"):
        transforms: sequence[Link]

    participant = DomainParticipant(int(os.environ["ROS_DOMAIN_ID"]))
    kept = Policy.Durability.TransientLocal if is_static else Policy.Durability.Volatile
    qos = Qos(
        Policy.Reliability.Reliable(0), Policy.History.KeepLast(1 if is_static else 100), kept
    )
    writer = DataWriter(participant, Topic(participant, f"rt{topic}", TFMessage), qos)

    def write(stamp, parent, child, place, heading, height=0.0):
        turn = Quaternion(0, 0, math.sin(heading / 2), math.cos(heading / 2))
        transform = Transform(Vector(place.real, place.imag, height), turn)
        header = Header(Time(*divmod(int(1e9 * stamp), 10**9)), parent)
        writer.write(TFMessage([Link(header, child, transform)]))

    return write

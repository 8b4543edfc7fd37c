"""Reads AckermannDriveStamped. No wheel of `ackermann_msgs` exists, so rclpy cannot."""

import os
from dataclasses import dataclass

from cyclonedds.domain import DomainParticipant
from cyclonedds.idl import IdlStruct
from cyclonedds.idl.types import float32, int32, uint32
from cyclonedds.qos import Policy, Qos
from cyclonedds.sub import DataReader
from cyclonedds.topic import Topic


@dataclass
class Time(IdlStruct, typename="builtin_interfaces::msg::dds_::Time_"):
    sec: int32
    nanosec: uint32


@dataclass
class Header(IdlStruct, typename="std_msgs::msg::dds_::Header_"):
    stamp: Time
    frame_id: str


@dataclass
class AckermannDrive(IdlStruct, typename="ackermann_msgs::msg::dds_::AckermannDrive_"):
    steering_angle: float32
    steering_angle_velocity: float32
    speed: float32
    acceleration: float32
    jerk: float32


@dataclass
class AckermannDriveStamped(
    IdlStruct, typename="ackermann_msgs::msg::dds_::AckermannDriveStamped_"
):
    header: Header
    drive: AckermannDrive


class AckermannReaders:
    def __init__(self, topics):
        participant = DomainParticipant(int(os.environ["ROS_DOMAIN_ID"]))
        qos = Qos(Policy.Reliability.Reliable(0), Policy.History.KeepLast(1))
        self._readers = [
            DataReader(participant, Topic(participant, f"rt{topic}", AckermannDriveStamped), qos)
            for topic in topics
        ]

    def take(self):
        for index, reader in enumerate(self._readers):
            for message in reader.take():
                if message.sample_info.valid_data:
                    yield index, message.drive.speed, message.drive.steering_angle

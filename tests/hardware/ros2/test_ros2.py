"""ROS's settings and bytes, without any traffic."""

import importlib.util
import struct
from xml.etree import ElementTree

import pytest

from covey.cli import main
from covey.common.errors import InputError
from covey.hardware.ros2.settings import settings_from

HEADER = b"\0\1\0\0" + struct.pack("<iII", 12, 500_000_000, 4) + b"map\0"


def test_the_two_types_that_no_rclpy_here_knows_have_their_published_layout():
    ros = pytest.importorskip("covey.hardware.ros2.messages")
    header, drive = ros.header(12.5, "map"), ros.AckermannDrive(0.25, 0.0, 1.5, 0.0, 0.0)
    expected = HEADER + struct.pack("<5f", 0.25, 0, 1.5, 0, 0)
    assert ros.AckermannDriveStamped(header, drive).serialize() == expected
    named = struct.pack("<II", 1, 3) + b"cf\0" + bytes(5) + struct.pack("<7d", 1, 2, 3, 0, 0, 0, 1)
    (pose,) = ros.NamedPoseArray.deserialize(HEADER + named).poses
    assert pose == ros.NamedPose("cf", ros.level_pose(1.0, 2.0, 3.0))


def ours(**environment):
    return ElementTree.fromstring(settings_from(environment).configuration.split(",")[0])


def test_settings_follow_the_environment():
    assert settings_from({"ROS_DOMAIN_ID": "30"}).domain == 30
    assert ours().find(".//AllowMulticast") is None
    assert ours().findtext(".//IgnoreTypeInformation") == "1.15"
    local = ours(ROS_AUTOMATIC_DISCOVERY_RANGE="LOCALHOST")
    assert local.findtext(".//AllowMulticast") == "false"
    assert local.find(".//NetworkInterface").get("address") == "127.0.0.1"
    assert not ours(ROS_AUTOMATIC_DISCOVERY_RANGE="OFF").findall(".//Peer")
    own = "<General><Interfaces><NetworkInterface name='lo'/></Interfaces></General>"
    assert settings_from({"CYCLONEDDS_URI": own}).configuration.endswith(f",{own}")
    assert not ours(ROS_LOCALHOST_ONLY="1", CYCLONEDDS_URI=own).findall(".//NetworkInterface")


def test_a_rehearsal_stays_on_loopback_whatever_the_environment_says():
    wide = {"ROS_STATIC_PEERS": "robot.invalid", "CYCLONEDDS_URI": "<General/>"}
    local = {"ROS_AUTOMATIC_DISCOVERY_RANGE": "LOCALHOST"}
    assert settings_from(wide, is_rehearsal=True) == settings_from(local)


@pytest.mark.parametrize(
    ("name", "value", "hinders"),
    [
        ("ROS_DISCOVERY_SERVER", ";127.0.0.1:11811", True),
        ("RMW_IMPLEMENTATION", "rmw_zenoh_cpp", True),
        ("RMW_IMPLEMENTATION", "rmw_fastrtps_cpp", False),
        ("RMW_IMPLEMENTATION", "rmw_cyclonedds_cpp", False),
    ],
)
def test_discovery_that_is_not_plain_dds_is_named(name, value, hinders):
    assert settings_from({name: value}).hindrance.startswith(name) == hinders


@pytest.mark.parametrize("name", ["ROS_DOMAIN_ID", "ROS_AUTOMATIC_DISCOVERY_RANGE"])
def test_a_bad_setting_is_named(name):
    with pytest.raises(InputError, match=f"{name} is '233'"):
        settings_from({name: "233"})


@pytest.mark.parametrize(
    "command", ["check turtlebots", "sim turtlebots --rig ros2", "agent turtlebots tb1"]
)
def test_without_the_extra_a_ros_scenario_says_what_installs_it(command, monkeypatch, capsys):
    find = importlib.util.find_spec
    monkeypatch.setattr(
        importlib.util,
        "find_spec",
        lambda name, *rest: None if name == "cyclonedds" else find(name, *rest),
    )
    assert main(command.split()) == 2
    assert "pip install '.[ros2]'" in capsys.readouterr().err

import tomllib
from pathlib import Path

import pytest

from covey.checks.runnable import require_runnable
from covey.common.errors import ScenarioError
from covey.hardware.emulators.staging import rehearsed
from covey.scenario import parse_scenario, scenario_to_toml
from tests.hardware.bench import NAMES, scenario, tables

LINK = {"kind": "chronos", "listen": "127.0.0.1:20211"}


@pytest.mark.parametrize(
    ("overrides", "words"),
    [
        ({"hardware.mocap": {"kind": "qualisys"}}, "hardware.mocap.host: is missing"),
        ({"hardware.mocap.kind": "qualysis"}, "hardware.mocap.kind: .*use one of"),
        ({"hardware.mocap.host": "255.255.255.255"}, "is not one computer"),
        ({"hardware.mocap.host": "239.255.42.99"}, "is not one computer"),
        ({"hardware.mocap.host": "127.0.0.1:22223"}, "its name or address alone"),
        ({"hardware.mocap.latency": 20}, "hardware.mocap.latency: .*the limit is 0.5"),
        ({"hardware.cars.red.link.listen": "20211"}, 'write "host:port"'),
        ({"hardware.cars.red.body": "blue"}, "hardware.cars.blue.body: is also that of red"),
        ({"hardware.cars.red.link": LINK, "hardware.cars.blue.link": LINK}, "use another port"),
        ({"hardware.cars": {"red": {"link": LINK}}}, "hardware.cars.blue: is missing"),
        ({"hardware.cars.green": {"link": LINK}}, "no agent is named 'green'"),
        ({"hardware.cars.red.link": {"kind": "python", "source": "a.py"}}, 'write "file.py:name"'),
        ({"hardware.cars.red.moter": [5, 0]}, "did you mean 'motor'"),
    ],
)
def test_mistakes_name_the_key_and_the_cure(overrides, words):
    with pytest.raises(ScenarioError, match=words):
        scenario(**overrides)


def test_multicast_is_never_the_default():
    assert scenario({"kind": "optitrack", "host": "127.0.0.1"}).hardware.mocap.multicast is None


def test_the_table_survives_being_written_out():
    lab = scenario({"kind": "python", "source": "room.py:poses", "parameters": {"a": [1, "b"]}})
    assert parse_scenario(tomllib.loads(scenario_to_toml(lab)), lab.source) == lab


def test_the_speed_cap_lowers_the_limits_and_agents_must_agree_on_it():
    capped = scenario(hardware__speed_cap=0.3)
    assert capped.vehicles["car"].speed == (-0.2, 0.3)
    assert scenario(hardware__reverse_cap=1.0).vehicles["car"].speed == (-0.5, 2.0)
    assert capped.fingerprint() != scenario().fingerprint() == scenario().fingerprint()


def test_starts_may_be_left_out_only_with_hardware():
    agents = [{"name": name, "vehicle": "car"} for name in NAMES]
    require_runnable(scenario(agents=agents))
    with pytest.raises(ScenarioError, match=r"agents\[0\].start: is missing"):
        parse_scenario({**tables(), "agents": agents}, Path("lab.toml"))


ROS = {"kind": "ros2"}
UNICYCLES = {
    "vehicles.car.model": "unicycle",
    "hardware.cars.red.link": ROS,
    "hardware.cars.blue.link": ROS,
}


@pytest.mark.parametrize(
    ("overrides", "words"),
    [
        ({"hardware.cars.red.link": LINK}, 'red.link: drives a "bicycle" by its throttle'),
        ({"hardware.cars.red.link": ROS | {"type": "AckermannDriveStamped"}}, "link.type: is for"),
        ({"hardware.cars.red.link": ROS | {"topic": "/blue/cmd_vel"}}, "is also that of red"),
        ({"hardware.cars.red.link": ROS | {"topic": "/r-1/cmd vel"}}, "is no ROS topic"),
        ({"hardware.cars.red.body": "1st"}, "red.body: makes '/1st/cmd_vel'"),
        ({"hardware.cars.red.control": "throttle"}, "take speeds"),
        ({"hardware.mocap": ROS | {"topic": "/odom"}}, "put {name} in it"),
        ({"hardware.mocap": ROS | {"type": "NamedPoseArray"}}, "has one topic"),
        ({"hardware.mocap.shared": False}, "gives everyone every pose"),
    ],
)
def test_links_and_sources_must_suit_the_vehicles(overrides, words):
    with pytest.raises(ScenarioError, match=words):
        scenario(**UNICYCLES | overrides)


def test_agents_must_agree_on_what_sets_their_margins():
    changes = {}, {"hardware.mocap.error": 0.1}, {"hardware.cars.red.speed_lag": 0.3}
    assert len({scenario(**UNICYCLES | change).fingerprint() for change in changes}) == 3
    assert scenario(**UNICYCLES, hardware__speed_cap=0.3).vehicles["car"].speed == (-0.3, 0.3)


def test_a_rehearsal_on_ros_uses_none_of_the_labs_topics():
    hardware = rehearsed(scenario(ROS, **UNICYCLES), "ros2").hardware
    topics = hardware.mocap.topic, *(car.link.topic for car in hardware.cars.values())
    assert hardware.is_rehearsal and all(topic.startswith("/rehearsal_") for topic in topics)


def test_a_rehearsal_keeps_the_cars_constants_and_none_of_the_labs_addresses():
    real = scenario(
        {"kind": "python", "source": "room.py:poses"},
        hardware__cars__red={"link": {"kind": "python", "source": "a.py:A"}, "motor": [4.0, 0.0]},
    )
    hardware = rehearsed(real, "optitrack").hardware
    assert hardware.cars["red"].motor == (4.0, 0.0)
    assert hardware.mocap.host == "127.0.0.1"
    assert all(car.link.listen.startswith("127.0.0.1:") for car in hardware.cars.values())
    assert hardware.cars["blue"].link != real.hardware.cars["blue"].link

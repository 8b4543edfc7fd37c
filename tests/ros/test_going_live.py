"""The commands that a lab types, against rclpy robots that never time a command out."""

import json
import math
import subprocess
import threading
import time

import pytest

from covey.hardware.ros2.settings import settings_from
from covey.hardware.sources.transforms import CORRECTION_AGE_S_MAX
from covey.protocol.log.files import read_log
from covey.scenario import parse_scenario, scenario_to_toml
from covey.sim.own_robots import briefing
from tests.support import COVEY, wait_for

pytestmark = [pytest.mark.slow, pytest.mark.real_time]

NAMES = "a", "b"
RADIUS_M = 0.14
CYCLONE = "env", f"CYCLONEDDS_URI={settings_from({}, is_rehearsal=True).configuration}"


def tables(pose_type):
    """Each robot chases a peak of its own, so one that stands leaves the other its work."""
    circles = ({"kind": "circle", "center": [x, 0], "radius": 1.0, "period": 20.0} for x in (-3, 3))
    return {
        "arena": {"vertices": [[-5, -2], [5, -2], [5, 2], [-5, 2]]},
        "density": [{"kind": "gaussian", "sigma": 0.3, "path": path} for path in circles],
        "tracker": {"dt": 0.05},
        "vehicles": {
            "v": {
                "model": "unicycle",
                "radius": RADIUS_M,
                "speed": [-0.2, 0.5],
                "accel": [-1, 1],
                "turn_rate": [-2, 2],
            }
        },
        "agents": [
            {"name": name, "vehicle": "v", "start": [6 * i - 3, 0], "address": f"127.0.0.1:74{i}0"}
            for i, name in enumerate(NAMES)
        ],
        "hardware": {
            "mocap": {"kind": "ros2", "topic": "/{name}/odom", "type": pose_type},
            "cars": {
                "a": {"link": {"kind": "ros2", "type": "Twist"}},
                "b": {"link": {"kind": "ros2", "type": "TwistStamped"}},
            },
        },
    }


class Floor:
    def __init__(self, island, distribution, pose_type, **more):
        file = island.folder / "lab.toml"
        scenario, self.island = parse_scenario(tables(pose_type) | more, file), island
        file.write_text(scenario_to_toml(scenario))
        peer = island.peer(distribution, "robots.py")
        self._robots = island.start(*CYCLONE, *peer, stdin=subprocess.PIPE)
        self.truth, self.least_gap = None, math.inf
        self.tell(**briefing(scenario))
        threading.Thread(target=self._read, daemon=True).start()
        wait_for(lambda: self.truth)

    def tell(self, **line):
        print(json.dumps(line), file=self._robots.stdin, flush=True)

    def _read(self):
        try:
            for line in self._robots.stdout:
                self.truth = json.loads(line)
                apart = math.dist(*(state[:2] for state in self.truth["states"]))
                self.least_gap = min(self.least_gap, apart - 2 * RADIUS_M)
        except ValueError:  # The test is over, and has closed the pipe.
            pass

    def check(self, *settings, **options):
        arguments = (f"--set=hardware.{setting}" for setting in settings)
        return self.island.covey("check", "lab.toml", "--live", *arguments, **options)

    def speed(self, name):
        return abs(self.truth["states"][NAMES.index(name)][3])

    def arm(self):
        wait_for(lambda: self.island.covey("arm", "lab.toml").wait() == 0)
        wait_for(lambda: min(map(self.speed, NAMES)) > 0.25)

    def comes_to_rest(self, *names):
        """Within the stop, the reaction time and a second, and then for good."""
        wait_for(lambda: max(map(self.speed, names)) < 0.005, seconds=2.0)
        places = [self.truth["states"][NAMES.index(name)][:2] for name in names]
        time.sleep(1.2)
        for name, place in zip(names, places, strict=True):
            assert math.dist(place, self.truth["states"][NAMES.index(name)][:2]) < 0.005


def said(process):
    return process.communicate(timeout=120)[0]


def test_a_check_names_each_mistake_and_sends_no_command(island):
    floor = Floor(island, "jazzy", "PoseWithCovarianceStamped")
    mistakes = {
        "no ROS node is found in domain 8 on this computer": floor.check(domain=8),
        "because ROS_DISCOVERY_SERVER is set": island.start(
            *("env", "ROS_DISCOVERY_SERVER=127.0.0.1", *COVEY, "check", "lab.toml", "--live"),
            domain=9,
        ),
        "nobody publishes /a/odm (but /a/odom": floor.check("mocap.topic=/{name}/odm"),
        "/a/odom carries PoseWithCovarianceStamped, not Odometry": floor.check(
            "mocap.type=Odometry"
        ),
        "is in the frame 'map', not 'world'": floor.check("mocap.frame=world"),
    }
    for words, process in mistakes.items():
        assert words in (text := said(process)) and process.returncode == 1, text
    floor.tell(stale=3.0)
    text = said(floor.check("cars.a.link.topic=/a/cmd", "cars.b.link.type=Twist"))
    assert "the stamps on /a/odom are stale: 3.00 s old" in text
    assert "nobody subscribes to /a/cmd (but /a/cmd_vel" in text
    assert '/b/cmd_vel carries TwistStamped, not Twist; write type = "TwistStamped"' in text
    floor.tell(stale=0.0)
    text = said(floor.check())
    assert "at (3.000, " in text and "/b/cmd_vel has a subscriber for TwistStamped" in text
    assert all("topic" in line for line in text.splitlines() if line.startswith("FAIL")), text
    assert floor.truth["commands"] == 0


def test_every_fault_ends_with_the_right_robots_at_rest(island):
    floor = Floor(island, "kilted", "Odometry")
    agents = [
        island.covey("agent", "lab.toml", name, "--forever", stdout=subprocess.DEVNULL)
        for name in NAMES
    ]
    for fault in ("hidden", "frozen", "jumped"):
        floor.arm()
        floor.tell(**{fault: ["a"]})
        floor.comes_to_rest("a")
        wait_for(lambda: floor.speed("b") > 0.1, seconds=10)
        floor.tell(**{fault: []})
    floor.arm()
    assert island.covey("stop", "lab.toml").wait() == 0
    floor.comes_to_rest(*NAMES)
    floor.arm()
    agents[1].kill()
    floor.comes_to_rest("b")
    wait_for(lambda: floor.speed("a") > 0.1, seconds=10)
    assert floor.least_gap > 0


def test_a_robot_whose_localiser_falls_silent_comes_to_rest(island):
    floor = Floor(island, "jazzy", "TFMessage")
    assert "set `error` to the most" in said(floor.check())
    assert "no frame 'base' (but 'base_link'" in said(floor.check("mocap.child_frame=base"))
    file = island.folder / "lab.toml"
    file.write_text(file.read_text().replace("error = 0.0", "error = 0.05"))
    for name in NAMES:
        island.covey("agent", "lab.toml", name, "--forever", stdout=subprocess.DEVNULL)
    floor.arm()
    floor.tell(unlocalised=["a"])
    time.sleep(CORRECTION_AGE_S_MAX)
    floor.comes_to_rest("a")
    assert floor.least_gap > 0


def test_an_agent_waits_for_a_network_before_it_joins_ros(island):
    file = island.folder / "lab.toml"
    file.write_text(scenario_to_toml(parse_scenario(tables("Odometry"), file)))
    # With peers named, discovery is by unicast, and it stays in this namespace.
    command = "env", "ROS_STATIC_PEERS=10.77.0.2", "PYTHONUNBUFFERED=1", *COVEY, "agent", file, "a"
    lines = island.start(*command).stdout
    assert any("Waiting for a network" in line for line in lines)
    for words in (
        "link add v0 type veth peer v1",
        "addr add 10.77.0.1/24 dev v0",
        "link set v0 up",
        "link set v1 up",
    ):
        assert island.start("ip", *words.split()).wait() == 0
    assert "a listens on" in next(lines)


def test_cut_links_end_with_the_right_robots_at_rest(island):
    floor = Floor(island, "kilted", "Odometry")
    for name in NAMES:
        island.covey("agent", "lab.toml", name, "--forever", stdout=subprocess.DEVNULL)
    floor.arm()
    with island.cut("meta l4proto tcp"):  # Between the agents. On a tie the first goes on.
        time.sleep(3.0)  # More than a lease.
        floor.comes_to_rest("b")
        wait_for(lambda: floor.speed("a") > 0.1, seconds=20)
    wait_for(lambda: floor.speed("b") > 0.25, seconds=30)
    floor.arm()
    with island.cut("meta l4proto udp"):  # To the robots, which nothing can then stop.
        time.sleep(1.5)
        assert max(map(floor.speed, NAMES)) > 0.1
    floor.comes_to_rest(*NAMES)
    floor.arm()
    assert floor.least_gap > 0


def test_people_on_a_pose_array_hold_the_robot_beside_them_and_silence_holds_all(island):
    floor = Floor(island, "jazzy", "Odometry", people={"topic": "/people", "speed": 1.0})
    tracker = island.start(*CYCLONE, *island.peer("jazzy", "walker.py"), stdin=subprocess.PIPE)

    def show(places, frame="map"):
        print(json.dumps({"places": places, "frame": frame}), file=tracker.stdin, flush=True)

    for name in NAMES:
        island.covey("agent", "lab.toml", name, "--forever", stdout=subprocess.DEVNULL)
    show([])
    floor.arm()
    show([floor.truth["states"][0][:2]])
    floor.comes_to_rest("a")
    wait_for(lambda: floor.speed("b") > 0.1, seconds=10)
    for trouble in ((None,), ([], "camera")):
        show([])
        wait_for(lambda: min(map(floor.speed, NAMES)) > 0.1, seconds=30)
        show(*trouble)
        time.sleep(0.5)  # That is `people.timeout`.
        floor.comes_to_rest(*NAMES)


def test_each_robot_samples_its_own_topic_of_either_type(island):
    floor = Floor(
        island, "jazzy", "Odometry", sensing={"noise": 0.1, "topic": "/{name}/level"}, density=[]
    )
    sensors = island.start(*CYCLONE, *island.peer("jazzy", "walker.py"), stdin=subprocess.PIPE)
    print(json.dumps({"level": 2.5}), file=sensors.stdin, flush=True)
    for name in NAMES:
        island.covey("agent", "lab.toml", name, "--forever", stdout=subprocess.DEVNULL)
    floor.arm()

    def last(name, topic):
        logs = island.folder.rglob(f"{name}*.mcap")
        return [record for log in logs for record in read_log(log, frozenset({topic}))][-1:]

    for name in NAMES:
        wait_for(lambda name=name: [r for r in last(name, "/sample") if r.value == 2.5], 30)
        wait_for(
            lambda name=name: [r for r in last(name, "/estimate") if abs(r.level - 2.5) < 0.1], 30
        )

"""Four computers, as network namespaces, on a lossy and slow network that is cut for a while.

Packets are really lost and links really cut, by nftables. The kernel here may lack netem, so delay
and clock offsets enter at the agents' edges. Motion capture has a network of its own.
The agents tick at 15 Hz, because four computers share this one, and its speed is not on trial.
"""

import contextlib
import json
import os
import platform
import re
import shutil
import subprocess
import time

import pytest

from covey.protocol.log.files import read_log
from covey.protocol.network.keys import OPERATOR
from covey.results.folder import RunFolder
from covey.scenario import parse_scenario, scenario_to_toml
from tests.real_time import timing_or_coverage
from tests.support import COVEY, covey, referee, tables

pytestmark = pytest.mark.real_time

NAMES = "abcd"
LOSS_PERCENT, CUT = 20, (20.0, 25.0)
WAYPOINTS = [[0, 0.5, 0.0], [15, -0.5, 0.6], [30, -0.6, -0.6], [45, 0.5, -0.5], [75, 0.6, 0.2]]


class Lab:
    """The namespace "hub" holds both bridges and the world. Nothing reaches outside."""

    def __init__(self, stack):
        self._stack = stack
        for host in ("hub", *NAMES):
            subprocess.run(
                ["ip", "netns", "add", self._name(host)], check=True, capture_output=True
            )
            stack.callback(subprocess.run, ["ip", "netns", "del", self._name(host)])
            self._ip(host, "link set lo up")
        for subnet, bridge in enumerate(("wifi", "mocap"), 1):
            self._ip("hub", f"link add {bridge} type bridge")
            self._ip("hub", f"addr add 10.77.{subnet}.100/24 dev {bridge}")
            self._ip("hub", f"link set {bridge} up")
            for number, host in enumerate(NAMES, 1):
                self._ip(
                    "hub",
                    f"link add {bridge}-{host} type veth peer {bridge} netns {self._name(host)}",
                )
                self._ip("hub", f"link set {bridge}-{host} master {bridge} up")
                self._ip(host, f"addr add 10.77.{subnet}.{number}/24 dev {bridge}")
                self._ip(host, f"link set {bridge} up")

    def lose(self, host, percent):
        chain = "type filter hook input priority 0;"
        rule = f'iifname "wifi" numgen random mod 100 >= {100 - percent} counter drop;'
        rules = f"flush ruleset\ntable ip lab {{ chain input {{ {chain} {rule} }}; }}\n"
        subprocess.run(self._within(host, "nft", "-f", "-"), input=rules, text=True, check=True)

    def cut(self, host, is_cut):
        self._ip("hub", f"link set wifi-{host} {'nomaster' if is_cut else 'master wifi'}")

    def start(self, host, *arguments, **options):
        process = subprocess.Popen(
            self._within(host, *COVEY, *arguments),
            stdout=subprocess.PIPE,
            stderr=subprocess.STDOUT,
            text=True,
            **options,
        )
        self._stack.callback(process.wait)
        self._stack.callback(process.terminate)
        return process

    def _name(self, host):
        return f"covey-{os.getpid()}-{host}"

    def _within(self, host, *command):
        return ["ip", "netns", "exec", self._name(host), *map(str, command)]

    def _ip(self, host, words):
        subprocess.run(
            ["ip", "-n", self._name(host), *words.split()], check=True, capture_output=True
        )


@pytest.fixture
def lab():
    if not (shutil.which("ip") and shutil.which("nft")):
        pytest.skip("network namespaces need iproute2 and nftables")
    if tuple(map(int, re.findall(r"\d+", platform.release())[:2])) < (6, 15):
        pytest.skip("before Linux 6.15, TCP resends too slowly for this much loss")
    with contextlib.ExitStack() as stack:
        try:
            made = Lab(stack)
        except subprocess.CalledProcessError as error:
            pytest.skip(f"network namespaces are not available: {error.stderr.decode().strip()}")
        yield made


def write_fleet(folder):
    content = tables(
        4,
        duration=75.0,
        density=[
            {"kind": "gaussian", "sigma": 0.3, "path": {"kind": "waypoints", "points": WAYPOINTS}}
        ],
        planner={"every": 10, "horizon": 70},
        tracker={"dt": 0.066, "horizon": 10},
        network={"keys": "keys", "world": "10.77.2.100:7390"},
        faults=[
            {"kind": "delay", "delay": 0.03, "jitter": 0.01},
            {"kind": "clock", "agent": "b", "offset": 2.0},
            {"kind": "clock", "agent": "c", "offset": -2.0},
        ],
    )
    for number, agent in enumerate(content["agents"], 1):
        agent["address"] = f"10.77.1.{number}:7400"
    scenario = parse_scenario(content, folder / "fleet.toml")
    scenario.source.write_text(scenario_to_toml(scenario))
    assert covey("keygen", scenario.source).returncode == 0
    return scenario


def write_stranger(folder, scenario):
    """An operator who has every public key, but whose own is on nobody's list."""
    shutil.copytree(
        scenario.source.parent / "keys",
        folder / "keys",
        ignore=shutil.ignore_patterns(f"{OPERATOR}*"),
    )
    shutil.copy(scenario.source, folder)
    assert OPERATOR in covey("keygen", folder / "fleet.toml").stdout
    return folder / "fleet.toml"


@pytest.mark.slow
def test_a_fleet_on_a_bad_network_stays_safe_and_covers(lab, tmp_path):
    scenario, run = write_fleet(tmp_path), RunFolder(tmp_path / "world")
    stranger_file = write_stranger(tmp_path / "stranger", scenario)
    environment = os.environ | {"STATE_DIRECTORY": str(tmp_path)}
    agents = {}
    for name in reversed(NAMES):  # In any order, and before the world.
        lab.lose(name, LOSS_PERCENT)
        agents[name] = lab.start(
            name, "agent", scenario.source, name, "--out", tmp_path / name, env=environment
        )
        time.sleep(0.5)
    world = lab.start("hub", "world", scenario.source, "--out", run.path)

    def reach(seconds):
        deadline = time.monotonic() + 180
        rows = len(NAMES) * seconds / scenario.tracker.dt  # Counted, since parsing takes a core.
        while not run.trace_file.exists() or run.trace_file.read_bytes().count(b"\n") < rows:
            assert time.monotonic() < deadline and world.poll() is None
            time.sleep(0.25)

    reach(3.0)
    stranger = lab.start("hub", "stop", stranger_file, "--timeout", 8)
    for seconds, is_cut in zip(CUT, (True, False), strict=True):
        reach(seconds)
        lab.cut("b", is_cut)

    output = world.communicate(timeout=180)[0]
    assert world.returncode == 0 and json.loads(run.summary_file.read_text())["safe"], output
    ratio = referee(run.path)
    assert "NOT acknowledged by a, b, c, d" in stranger.communicate(timeout=60)[0]
    for name, agent in agents.items():
        output = agent.communicate(timeout=60)[0]
        assert agent.returncode == 0 and "waiting for" in output and "latch" not in output, output
        votes = read_log(tmp_path / name / f"{name}.mcap", frozenset({"/vote"}))
        assert any(vote.time > CUT[1] and vote.members == list(NAMES) for vote in votes), output
    with timing_or_coverage():
        assert ratio < 1.5

"""The commands that a lab types after a reset of odometry, with agents as processes."""

import contextlib
import os
import subprocess

import pytest

from covey.scenario import parse_scenario, scenario_to_toml
from covey.system.spawn import end
from tests.support import COVEY, SQUARE, covey, free_ports, wait_for

pytestmark = [pytest.mark.slow, pytest.mark.real_time]

LAB = """
import pathlib, time
import covey

def captures(file):
    while True:
        time.sleep(0.02)
        ways = {"a": float(pathlib.Path(file).read_text() or 0), "b": 0.0}
        poses = {n: covey.Pose((x, 0.0, 0.0), (0.0, 0.0, 0.0, 1.0)) for n, x in ways.items()}
        yield covey.Capture(poses, time.monotonic())

class Link:
    def send(self, command): pass
    def status(self): return {}
    def close(self): pass
"""


def test_a_robot_that_reboots_with_its_agent_is_armed_only_once_its_place_is_confirmed(tmp_path):
    odometer, file = tmp_path / "odometer", tmp_path / "lab.toml"
    source = {"source": "lab.py:captures", "parameters": {"file": str(odometer)}}
    tables = {
        "arena": {"vertices": SQUARE},
        "density": [{"kind": "uniform"}],
        "tracker": {"dt": 0.1},
        "vehicles": {"v": {"model": "unicycle", "speed": [-0.1, 0.2]}},
        "agents": [
            {"name": name, "vehicle": "v", "start": [-1, y], "address": f"127.0.0.1:{port}"}
            for name, y, port in zip("ab", (-1, 1), free_ports(2), strict=True)
        ],
        "hardware": {
            "mocap": {"kind": "python", "origin_at_start": True, **source},
            "cars": {name: {"link": {"kind": "python", "source": "lab.py:Link"}} for name in "ab"},
        },
    }
    (tmp_path / "lab.py").write_text(LAB)
    file.write_text(scenario_to_toml(parse_scenario(tables, file)))
    odometer.write_text("1.5")

    def says(name, words):
        wait_for(lambda: words in (tmp_path / f"{name}.txt").read_text())

    def remembers(name, words):
        wait_for(lambda: words in next(tmp_path.glob(f"*-{name}-*.origins.json")).read_text())

    with contextlib.ExitStack() as stack:

        def start(name):
            agent = subprocess.Popen(
                [*COVEY, "agent", file, name, "--forever"],
                stdout=stack.enter_context((tmp_path / f"{name}.txt").open("w")),
                cwd=tmp_path,
                env=os.environ | {"STATE_DIRECTORY": str(tmp_path), "PYTHONUNBUFFERED": "1"},
            )
            stack.callback(end, [agent])
            return agent

        first, _ = start("a"), start("b")
        says("a", "waiting to be armed")
        end([first])
        odometer.write_text("0.0")
        start("a")
        says("a", "covey arm SCENARIO --at-start a")
        remembers("b", '"reset": ["a"]')
        refusal = covey("arm", file)
        assert refusal.returncode == 1 and "--at-start" in refusal.stdout
        wait_for(lambda: covey("arm", file, "--at-start", "a").returncode == 0, seconds=30)
        says("a", "latch: lifted")
        remembers("b", '"reset": []')

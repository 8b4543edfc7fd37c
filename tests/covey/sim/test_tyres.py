"""The rigs' vehicles and poses in virtual time, where no figure depends on the computer."""

import math

import pytest

from covey.hardware.emulators.cameras import Camera
from covey.hardware.emulators.staging import with_tyres
from covey.protocol.log.files import read_log
from covey.scenario.loading import find_scenario
from covey.sim.runner import prepare, run_scenario
from tests.support import ROOT, Run, covey, referee

pytestmark = [pytest.mark.slow, pytest.mark.usefixtures("one_core")]


def run_on_tyres(*arguments):
    done = covey("sim", *arguments, "--fast", "--tyres")
    assert done.returncode == 0, done.stdout + done.stderr


@pytest.mark.parametrize(("name", "bound"), [("still_peak", 1.02), ("racecars", 1.05)])
def test_the_scenarios_of_the_ros_rehearsals_are_covered(tmp_path, name, bound):
    run_on_tyres(ROOT / f"tests/fixtures/scenarios/{name}.toml", "--duration=21", "--out", tmp_path)
    assert referee(tmp_path, "--tyres", "--instants", "4") < bound


@pytest.mark.parametrize(
    ("example", "arguments"), [("circle", ["--max-ratio", "1.4"]), ("crash", [])]
)
def test_the_examples_on_tyres(tmp_path, example, arguments):
    run_on_tyres(example, "--out", tmp_path)
    referee(tmp_path, "--tyres", *arguments)


def test_a_body_that_points_backwards_does_not_make_the_car_run_away(tmp_path, monkeypatch):
    look = Camera.look
    monkeypatch.setattr(
        Camera, "look", lambda self: (b := look(self))._replace(yaw=b.yaw + math.pi)
    )
    lab = with_tyres(find_scenario("circle", {"duration": 5.0}))
    prepare(lab)
    folder, summary = run_scenario(lab, tmp_path, fast=True)
    # Until the estimator notices, the car takes its own way backwards for one forwards.
    assert all(text.endswith("exceeds its speed limit in reverse") for text in summary.violations)
    for name, agent in zip(lab.names, lab.agents, strict=True):
        last = list(read_log(folder.logs(name)[0], frozenset({"/tick"})))[-1]
        assert last.mode == "parked" and math.dist(last.position, agent.start) < 0.4


def test_no_command_asks_more_of_a_burgers_wheel_than_its_motor_gives():
    scenario = with_tyres(find_scenario("turtlebots", {"duration": 6.0}))
    run = Run(scenario)
    rims_m_s = [
        abs(tick.state[3] + tick.command[1] * scenario.tracker.dt / 2) + 0.08 * abs(tick.command[0])
        for tick in run.records("/tick")
    ]
    assert 0.18 < max(rims_m_s) <= 0.211 and not run.violations
    assert scenario.hardware.mocap.latency == 0.05

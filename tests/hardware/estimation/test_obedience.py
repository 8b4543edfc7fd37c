"""A robot that does not move as it is told is stopped, however large `error` is."""

import cmath
import math

import pytest

from covey.hardware.emulators.robot import EmulatedRobot
from covey.hardware.emulators.staging import with_tyres
from covey.scenario.loading import find_scenario
from tests.hardware.estimation.turtlebot import Turtlebot
from tests.support import Run


@pytest.mark.parametrize("driven_s", [0.0, 10.0])
@pytest.mark.parametrize(
    ("gain", "told", "seconds"),
    [(0.0, 0.2, 2.5), (-0.5, 0.2, 1.5), (0.0, 0.1, 4.5), (2.0, 0.2, 2.5)],
)
def test_one_that_stands_reverses_or_races_is_not_driven_on(driven_s, gain, told, seconds):
    bot = Turtlebot()
    bot.noise_m = 0.001
    assert bot.drive(0.5) is None and bot.drive(driven_s, told) is None
    bot.gain = gain
    assert "does not move as it is told" in bot.drive(seconds, told)


def test_wheels_that_stand_are_noticed_at_once_although_the_heading_is_noisy():
    bot = Turtlebot()
    bot.gain = 0.0
    assert bot.drive(0.5) is None
    assert "is frozen" in bot.drive(0.5, 0.2)


def test_short_attempts_add_up():
    bot = Turtlebot()
    bot.gain, bot.noise_m = 0.0, 0.001
    assert any(bot.drive(0.6, 0.2) or bot.drive(4.0) for _ in range(4))


@pytest.mark.parametrize("noise_m", [0.0, 0.002])
@pytest.mark.parametrize(
    ("lag", "gain", "delay"), [(0.0, 1.05, 0.0), (0.1, 1.0, 0.03), (0.2, 0.85, 0.1)]
)
@pytest.mark.parametrize("error", [0.0, 0.05, 0.2])
def test_a_healthy_one_raises_nothing_whatever_its_localiser_does(error, lag, gain, delay, noise_m):
    """The scenario says 0.1 s of lag and 0.03 s of delay. Poses jump across all of `error`."""
    rig = {"speed_lag": lag, "speed_gain": gain, "command_delay": delay}
    bot = Turtlebot(rig=rig, hardware__mocap__error=error, hardware__mocap__origin_at_start=False)
    bot.noise_m, rng = noise_m, bot.random
    assert bot.drive(0.5) is None
    for _ in range(40):
        speed, turn_rate = rng.choice([-0.1, 0, 0, 0.03, 0.2, 0.2]), rng.choice([-1, 0, 0, 0.5])
        for _ in range(rng.randint(1, 5)):
            offset = cmath.rect(error, rng.uniform(0, math.tau))
            bot.offset = offset.real, offset.imag
            assert bot.drive(rng.choice([0.2, 0.5, 1.0]), speed, turn_rate) is None


@pytest.mark.parametrize("gain", [0.0, -0.5])
@pytest.mark.usefixtures("reused_solvers")
@pytest.mark.slow
def test_in_a_fleet_it_ends_waiting_to_be_armed_and_the_others_drive(monkeypatch, gain):
    obey, scenario = EmulatedRobot.obey, find_scenario("turtlebots", {"duration": 9.0})
    first = []

    def disobey(robot, time, command):
        if robot.pose[:2] == (0.0, 0.0) or robot in first:
            first[:], command = [robot], command._replace(speed=gain * command.speed)
        obey(robot, time, command)

    monkeypatch.setattr(EmulatedRobot, "obey", disobey)
    run = Run(with_tyres(scenario))
    assert "armed again" in run.events("status", "tb1")[-1].text
    assert not [e for e in run.events("status", "tb3") if "armed again" in e.text]
    assert run.speeds(8.0)[:, 2].max() > 0.05 and run.speeds(8.0)[:, 0].max() < 0.01

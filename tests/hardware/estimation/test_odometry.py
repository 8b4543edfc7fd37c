"""Odometry zeroes at each launch of a robot's driver, wherever the robot then stands."""

import contextlib
import math

import pytest

from covey.agent.runtime.origin_file import OriginFile
from covey.hardware.estimation.fleet_view import FleetView
from tests.hardware.bench import capture
from tests.hardware.estimation.turtlebot import Turtlebot

CURE = "covey arm SCENARIO --at-start tb1"


def driven(seconds, speed=0.2, turn_rate=0.0, is_own=True):
    bot = Turtlebot()
    bot.is_own = is_own
    assert not (bot.drive(0.5) or bot.drive(seconds, speed, turn_rate) or bot.drive(1.5))
    return bot


def place(bot):
    return bot.view.frame(bot.time).states[0, :2]


def confirm(bot):
    bot.view.origins.confirm([0], bot.time)
    bot.drive(0.5)
    return bot.view.trouble(bot.time)


@pytest.mark.parametrize("is_own", [True, False], ids=["own agent", "peer"])
@pytest.mark.parametrize("silent_s", [0.0, 10.0])
@pytest.mark.parametrize(
    "way", [(15.0, 0.2), (0.7, 0.2), (1.0, 0.0, 1.0)], ids=["3 m", "14 cm", "turned"]
)
def test_a_return_to_zero_is_not_believed_until_the_place_is_confirmed(way, silent_s, is_own):
    bot = driven(*way, is_own=is_own)
    before = place(bot)
    bot.drive(silent_s, is_heard=False)
    bot.relaunch()
    bot.drive(20.0)
    assert CURE in (bot.view.trouble(bot.time) or "")
    assert place(bot) == pytest.approx(before) and not bot.view.frame(bot.time).missing
    assert confirm(bot) is None and place(bot) == pytest.approx([0, 0], abs=1e-3)
    assert bot.drive(3.0, 0.2) is None


def test_a_relaunch_is_noticed_nearer_to_the_start_than_error():
    bot = driven(0.8, 0.05)
    bot.drive(5.0, is_heard=False)
    bot.relaunch()
    bot.drive(1.0)
    assert CURE in (bot.view.trouble(bot.time) or "")


def test_a_relaunch_at_the_start_a_silence_and_driving_through_the_start_are_no_resets():
    bot = driven(0.0)
    bot.drive(5.0, is_heard=False)
    bot.relaunch()
    bot.drive(0.5)
    assert bot.drive(2.0, 0.1) is None and bot.drive(4.0, -0.1) is None
    bot.drive(5.0, is_heard=False)
    bot.drive(0.5)
    assert bot.drive(4.0, 0.2) is None


def test_a_localiser_that_jumps_within_error_round_the_start_is_no_reset():
    bot = driven(0.0)
    bot.noise_m = 0.001
    for offset in (0.05, 0.0, -0.05, 0.0):
        bot.offset = offset, 0.0
        assert bot.drive(0.5) is None


def test_a_confirmation_holds_only_for_odometry_that_reads_zero_then():
    bot = driven(5.0)
    assert confirm(bot) is None and place(bot)[0] > 0.9
    bot.relaunch()
    bot.drive(1.0)
    bot.drive(2.0, 0.2)
    bot.drive(1.5)
    assert CURE in confirm(bot)  # It was driven back by hand, but not launched again.
    bot.drive(1.0, is_heard=False)
    bot.view.origins.confirm([0], bot.time)
    bot.drive(5.0, is_heard=False)
    bot.relaunch()
    bot.drive(1.0)
    assert CURE in bot.view.trouble(bot.time)


def test_in_frames_of_the_whole_fleet_it_is_disbelieved_but_not_missing():
    view = FleetView(Turtlebot().scenario)
    for tick in range(40):
        body = (float(tick < 20), 0.0)
        view.take(capture(tick / 20, tb1=body, tb2=body, tb3=(2.0, 0.0)), tick / 20)
    assert f"{CURE} tb2`" in view.trouble(2.0) and not view.frame(2.0).missing


def restart_agent(bot, path, then=lambda bot: None):
    """One whole life of the agent. Return its last trouble."""
    bot.view = FleetView(bot.scenario, ["tb1"])
    with contextlib.closing(OriginFile(path, bot.view.origins)):
        bot.drive(1.0)
        then(bot)
        bot.drive(1.5)
    return bot.view.trouble(bot.time)


def test_an_agent_remembers_across_restarts_that_its_robot_had_left_the_start(tmp_path):
    bot, path = driven(0.0), tmp_path / "origins.json"
    assert restart_agent(bot, path) is None and restart_agent(bot, path) is None
    assert restart_agent(bot, path, lambda bot: bot.drive(5.0, 0.2)) is None
    assert restart_agent(bot, path) is None
    assert math.dist(place(bot), (0, 0)) > 0.9
    bot.relaunch()  # Its computer has rebooted, and started both.
    assert CURE in restart_agent(bot, path)
    restart_agent(bot, path, lambda bot: bot.drive(2.0, 0.2))
    assert CURE in restart_agent(bot, path)  # Being driven by hand does not place it.
    bot.relaunch()
    assert restart_agent(bot, path, confirm) is None
    assert restart_agent(bot, path) is None


@pytest.mark.parametrize("text", ["{", "[]", '{"left": 3, "reset": []}'])
def test_after_a_damaged_file_the_place_must_be_confirmed(tmp_path, text):
    (path := tmp_path / "origins.json").write_text(text)
    assert CURE in restart_agent(driven(0.0), path)

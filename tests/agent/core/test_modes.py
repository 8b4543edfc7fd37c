from types import SimpleNamespace

import numpy as np
import pytest

from covey.agent.core.modes import Event, Mode, Patience, next_mode
from covey.agent.reasons import Reason, because

BLOCKED, NO_WALLS = because(Reason.IN_THE_WAY, "b"), because(Reason.AWAITING_WALLS)
BLIND, STOPPED = because(Reason.NO_POSE), because(Reason.STOPPED)


class Car:
    def __init__(self):
        self.patience = Patience(SimpleNamespace(place=list, radius=0.1), 1.0, 0.0)
        self.mode, self.log = Mode.PARKED, []

    def ticks(self, *objections, bans=(), at=0.0):
        for objection in objections:
            event = self.patience.judge(self.mode, objection, bans, np.array([at]))
            self.mode, logged_as = next_mode(self.mode, event)
            self.log += filter(None, [logged_as])
        return self.mode


@pytest.mark.parametrize("mode", Mode)
@pytest.mark.parametrize("event", Event)
def test_only_a_cleared_command_drives_and_only_giving_up_parks(mode, event):
    after = next_mode(mode, event).mode
    if event is Event.GIVES_UP:
        assert after.is_parked
    elif event is Event.CLEARED:
        assert after is Mode.DRIVING
    else:
        assert after.is_parked == mode.is_parked and after is not Mode.DRIVING


def test_a_car_brakes_for_eight_ticks_and_then_parks():
    car = Car()
    assert car.ticks(NO_WALLS) is Mode.READY and car.ticks(None) is Mode.DRIVING
    assert car.ticks(*[BLOCKED] * 8) is Mode.BRAKING and car.ticks(BLOCKED) is Mode.PARKED
    assert car.log == ["resumed", "braked", "parked"]


def test_a_car_that_only_stutters_along_parks_too():
    assert Car().ticks(*[None, BLOCKED] * 16) is Mode.PARKED


def test_a_stop_parks_at_once_though_another_reason_is_told():
    car = Car()
    car.ticks(None)
    assert car.ticks(BLIND, bans=[BLIND, STOPPED]) is Mode.PARKED


@pytest.mark.parametrize(
    ("objection", "second_place", "covers"),
    [(BLOCKED, 0.0, False), (BLOCKED, 0.5, True), (BLIND, 0.0, True)],
)
def test_a_car_that_is_wedged_in_one_place_leaves_its_work(objection, second_place, covers):
    car = Car()
    for place in (0.0, second_place):
        car.ticks(None, *[objection] * 9, NO_WALLS, at=place)
    assert car.patience.covers(car.mode, False, False, now=1.5) == covers

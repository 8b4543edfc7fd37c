import numpy as np
import pytest

from covey.agent.world.predictor import Predictor
from covey.hardware.interfaces.timeline import Timeline
from covey.models import build_vehicles
from tests.orders import told
from tests.support import small

CAR = build_vehicles(small(1))[0]
ROLLING = np.array([0, 0, 0, 1.0])
ROWS = told(told(Timeline(), 0.0, [0, 2.0], ROLLING), 0.05, [0, -1.0], ROLLING)
ROWS = told(ROWS, 0.2, [0, 0], np.zeros(4))


def speeds(at, time, gap_s=0.01):
    return Predictor(CAR, gap_s, memory_s=0.2).forecast(ROLLING, at, ROWS, time).variants[:, 3]


def test_the_predictor_replays_the_rows_played_since_the_measurement():
    assert speeds(0.02, 0.08)[0] == pytest.approx(1 + 2 * 0.03 - 0.03)
    assert speeds(0.07, 0.08) == pytest.approx(1 - 0.01)


def test_a_state_is_never_carried_backwards():
    assert speeds(0.08, 0.02) == pytest.approx(1.0)


def test_its_corners_hold_every_row_that_may_have_come_late():
    on_time, *corners = speeds(0.02, 0.08)
    assert (min(corners), max(corners)) == pytest.approx((on_time, on_time + 3 * 0.01))
    assert max(speeds(0.055, 0.08)) == pytest.approx(1 - 0.025 + 3 * 0.005)


def test_a_vehicle_that_has_long_been_told_to_stand_is_at_rest():
    assert speeds(0.02, 60.0) == pytest.approx(0.0)


def test_friction_slows_a_vehicle_that_is_told_to_stand_by_a_fifth_of_its_braking_or_more():
    expected, *corners = speeds(0.3, 0.4)
    assert (expected, min(corners)) == pytest.approx((1 - 0.06, 1 - 0.3))

import itertools

import numpy as np
import pytest

from agent.guard import Guard
from agent.margins import margins_for
from agent.pilot import Pilot
from agent.predictor import Predictor
from agent.tracker import build_tracker
from coordinator.partition import Planes
from hardware.guardian import Guardian
from hardware.interfaces import Frame
from hardware.plant import KinematicPlant
from hardware.vehicles import build_fleet
from tests.support import small

SCENARIO = small(2, arena={"vertices": [[-9, -9], [9, -9], [9, 9], [-9, 9]]})
FLEET = build_fleet(SCENARIO)
CAR = FLEET[0]
TRACKER = build_tracker(SCENARIO, 0, CAR)


def wall_at(x):
    return Planes(np.array([[[1.0, 0.0]]]), np.array([[-9.0]]), np.array([[x + 9.0]]))


@pytest.mark.parametrize("seed", range(12))
def test_a_driver_who_aims_at_a_braking_car_never_hits_it(seed):
    rng, guard = np.random.default_rng(seed), Guard(SCENARIO, 0, FLEET)
    mine = np.array([-2.0, rng.uniform(-1, 1), rng.uniform(-1, 1), rng.uniform(0, 2)])
    other = np.array([0.0, 0.0, rng.uniform(-3, 3), rng.uniform(0, 2)])
    least, refusals = np.inf, 0
    for _ in range(150):
        bearing = np.angle(complex(*(other - mine)[:2]) * np.exp(-1j * mine[2]))
        inputs = np.clip([bearing, (2 - mine[3]) / CAR.dt], CAR.input_low, CAR.input_high)
        frame = Frame(np.array([mine, other]), np.zeros(2))
        if guard.objection(mine, inputs, 0.0, wall_at(99), frame):
            inputs, refusals = CAR.brake(mine), refusals + 1
        for part in np.linspace(0, CAR.dt, 5):
            apart = CAR.advance(mine, inputs, part) - CAR.advance(other, CAR.brake(other), part)
            least = min(least, np.hypot(*apart[:2]))
        mine, other = CAR.step(mine, inputs), CAR.step(other, CAR.brake(other))
    assert refusals and 2 * CAR.radius < least < 0.2


def test_the_stopping_point_and_not_only_the_position_must_stay_in_the_cell():
    guard, frame = Guard(SCENARIO, 0, FLEET), Frame(np.zeros((2, 4)), np.full(2, np.inf))
    state = np.array([0, 0, 0, 1.5])  # It needs 0.375 m to stop, and rolls 0.025 m first.
    assert (
        guard.objection(state, np.zeros(2), CAR.dt, wall_at(0.39), frame)
        == "it would leave its cell"
    )
    assert guard.objection(state, np.zeros(2), CAR.dt, wall_at(0.41), frame) is None
    assert guard.objection(state, np.full(2, np.nan), 0.0, wall_at(0.41), frame) is not None


def test_a_car_that_was_pushed_too_close_may_leave_but_not_close_in():
    guard, state = Guard(SCENARIO, 0, FLEET), np.zeros(4)
    frame = Frame(np.array([state, [0.12, 0, 0, 0]]), np.zeros(2))
    assert guard.objection(state, np.array([0, -2.0]), 0.0, wall_at(9), frame) is None
    assert "b is in" in guard.objection(state, np.array([0, 2.0]), 0.0, wall_at(9), frame)


def test_the_margin_between_ticks_covers_two_cars_that_pass_at_full_speed():
    body, dt = margins_for(SCENARIO, CAR).body, CAR.dt
    for steer, side in itertools.product(np.linspace(-0.349, 0.349, 5), np.linspace(0.05, 0.2, 60)):
        starts = np.array([[-dt, 0, 0, 2.0], [dt, side, np.pi, 2.0]])
        apart = [
            np.hypot(*np.subtract(*(CAR.advance(s, np.array([steer, 0]), t)[:2] for s in starts)))
            for t in np.linspace(0, dt, 9)
        ]
        assert min(apart[0], apart[-1]) < 2 * body or min(apart) >= 2 * CAR.radius


@pytest.mark.parametrize("speed", [2.0, 0.7, -0.5])
def test_an_order_that_no_other_follows_ends_at_rest_where_the_guard_expected(speed):
    margins = margins_for(SCENARIO, CAR)
    pilot = Pilot(CAR, TRACKER, margins)
    plant, guardian = KinematicPlant(CAR, np.array([0, 0, 0, speed])), Guardian(CAR.dt)
    following = CAR.step(plant.state, np.zeros(2))
    guardian.accept(pilot.order(plant.state, np.zeros(2), 0.0, 0.0), 0.0)
    now = 0.0
    while not guardian.is_done(now):
        plant.command(*guardian.command(now)[:2])
        plant.advance(guardian.next_at - now)
        now = guardian.next_at
    tip = following[0] + CAR.reach(following, margins.guard_lag)[0]
    assert abs(plant.state[3]) < 1e-9 and abs(tip) - 0.005 < abs(plant.state[0]) <= abs(tip)


def test_the_predictor_replays_the_commands_given_since_the_measurement():
    predictor, state = Predictor(CAR, memory=0.2), np.array([0, 0, 0, 1.0])
    predictor.commanded(np.array([0, 2.0]), 0.0)
    predictor.commanded(np.array([0, -1.0]), 0.05)
    predictor.update(state, 0.01, 0.08)
    assert predictor.state[3] == pytest.approx(1 + 2 * 0.04 - 0.03)
    predictor.update(state, -np.inf, 0.1)  # No pose: it reckons on.
    assert predictor.state[3] == pytest.approx(1 + 2 * 0.04 - 0.05)


@pytest.mark.parametrize("seed", range(25))
def test_an_agent_that_stalls_at_random_never_hits_a_standing_car(seed):
    """Its ticks begin late and its orders arrive late, as on a computer that is overloaded."""
    rng, guard, guardian = np.random.default_rng(seed), Guard(SCENARIO, 0, FLEET), Guardian(CAR.dt)
    pilot = Pilot(CAR, TRACKER, margins_for(SCENARIO, CAR))
    plant = KinematicPlant(CAR, np.array([-0.9, rng.uniform(0.15, 0.3), 0, 1.6]))
    now, least = 0.0, np.inf

    def wait(seconds):
        nonlocal now, least
        for _ in range(round(seconds / 0.001)):
            if now >= guardian.next_at:
                plant.command(*guardian.command(now)[:2])
            plant.advance(0.001)
            now, least = now + 0.001, min(least, np.hypot(*plant.state[:2]))

    for tick in range(40):
        state, late, issued = plant.state.copy(), now % CAR.dt, now
        swerving = state[0] > -0.65
        inputs = np.array([-0.349 * swerving, np.clip((1.6 - state[3]) / CAR.dt, -3, 3)])
        frame = Frame(np.array([state, np.zeros(4)]), np.zeros(2))
        allowed = not guard.objection(state, inputs, late, wall_at(99), frame)
        wait(rng.choice([0.001, 0.015, 0.04, 0.07]) * (tick > 0))
        guardian.accept(
            pilot.order(state, inputs if allowed else None, now, late), now, now - issued
        )
        wait(CAR.dt - now % CAR.dt + rng.choice([0.001, 0.02]))
    assert least > 2 * CAR.radius


def test_the_guard_holds_the_speed_limit():
    guard, frame = Guard(SCENARIO, 0, FLEET), Frame(np.zeros((2, 4)), np.full(2, np.inf))
    state, faster = np.array([0, 0, 0, 2.0]), np.array([0, 3.0])
    assert guard.objection(state, faster, 0.0, wall_at(9), frame) == "it would exceed its limits"
    assert guard.objection(state, 0 * faster, 0.0, wall_at(9), frame) is None

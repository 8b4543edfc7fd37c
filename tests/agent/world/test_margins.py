"""The tracker drives the tyre model along hard random plans. The margins must cover the result."""

import math
import random

import numpy as np
import pytest

from covey.agent.control.sweep import END, Sweep
from covey.agent.control.tracker import build_tracker
from covey.agent.control.tracker.controller import TrackingController
from covey.agent.world.margins import SENSING_M, SKID_S, margins_for
from covey.agent.world.predictor import Predictor
from covey.agent.world.trajectory import Trajectory
from covey.coordinator.geometry.footprints import Footprints
from covey.coordinator.geometry.walls import Planes
from covey.hardware.emulators.staging import with_tyres
from covey.hardware.emulators.tyre_plant import TyrePlant
from covey.hardware.interfaces.timeline import Timeline
from covey.models import build_vehicles
from tests.hardware.bench import scenario
from tests.orders import played_out, steps_of, told
from tests.support import distance

OPEN_FLOOR = Planes(np.tile([1.0, 0.0], (21, 3, 1)), np.zeros((21, 3)), np.full((21, 3), 99.0))


def hard_plan(lab, vehicle, seed, ticks):
    """Steps between the limits that a plan may use."""
    spec, effort, rng = lab.vehicles["car"], lab.planner.effort, random.Random(seed)
    state, rows = vehicle.rest(np.array(lab.agents[0].start), 0.0), []
    for tick in range(ticks):
        if tick % rng.choice([7, 11, 20]) == 0:
            speed = effort * spec.speed[1] * rng.uniform(0.1, 1)
            steering = effort * spec.steer[1] * rng.choice([-1, 0, 1, rng.uniform(-1, 1)])
        grip = math.atan(spec.lateral_accel * 0.09 / max(state[3] ** 2, 0.01))
        inputs = np.clip(
            [steering, 5 * (speed - state[3])], [-grip, -3 * effort], [grip, 3 * effort]
        )
        rows.append(np.append(state, inputs))
        state = vehicle.step(state, inputs)
    return Trajectory(0, *np.hsplit(np.array(rows), [4]), None)


def steering_at(share, vehicle, state):
    """The angle that asks for this share of the grip, or full lock."""
    angles = np.linspace(0, vehicle.input_high[0], 200)
    return max(angle for angle in angles if vehicle.model.grip(state, [angle, 0]) <= share)


def corner_plan(speed, swap_ticks):
    """As hard as the filter lets any command corner, at a steady speed."""

    def plan(lab, vehicle, seed, ticks):
        state, rows = vehicle.rest(np.array(lab.agents[0].start), 0.0), []
        for tick in range(ticks):
            steering = steering_at(vehicle.model.grip_slack, vehicle, state) * (-1) ** (
                tick // swap_ticks
            )
            inputs = np.array([steering, min(5 * (speed - state[3]), 2.5)])
            rows.append(np.append(state, inputs))
            state = vehicle.step(state, inputs)
        return Trajectory(0, *np.hsplit(np.array(rows), [4]), None)

    return plan


def errors(seed, ticks, planned=hard_plan, **overrides):
    """Distances from the plan, and of stops from the footprint that the filter had checked."""
    lab = with_tyres(scenario(names=("red",), **overrides))
    vehicle, delay = build_vehicles(lab)[0], lab.hardware.command_delay
    margins, plan, dt = margins_for(lab, vehicle), planned(lab, vehicle, seed, ticks), vehicle.dt
    controller = TrackingController(vehicle, build_tracker(lab, 0, vehicle), margins)
    gap_s, timeline, tracking, strays = lab.safety.link_gap, Timeline(), [], []
    plant, predictor = TyrePlant(lab, 0), Predictor(vehicle, gap_s, 0.2)
    sweep = Sweep(vehicle, gap_s, margins.filter_lag_s)
    plant.advance(0.3)
    last = None
    for tick in range(ticks - 21):
        (measured, age), now = plant.sense(), 0.3 + tick * dt
        start = predictor.forecast(measured, now - age - delay, timeline, now)
        last = controller.track(start.state, plan.window(tick, 21), OPEN_FLOOR, last)
        inputs = last.inputs[0]
        if tick % 10 == 0:
            position, tip = sweep.row(start, inputs).footprints[END:, 0].swapaxes(0, 1)
            path = played_out(vehicle, plant, steps_of(vehicle, start.state, [inputs]))[:, None]
            gaps = distance(Footprints(position, tip - position), Footprints(path, 0 * path))
            strays.append(gaps.min(axis=1).max())
        plant.command(inputs, start.state)
        plant.follow(timeline := told(timeline, now, inputs, start.state))
        plant.advance(delay)
        tracking.append(math.dist(plant.state[:2], plan.states[tick, :2]))
        plant.advance(dt - delay)
    return margins, vehicle.model.speed_max, np.array(tracking), np.array(strays)


@pytest.mark.parametrize(
    ("seed", "ticks"), [(0, 200), *(pytest.param(s, 900, marks=pytest.mark.slow) for s in (1, 2))]
)
@pytest.mark.parametrize("cap", [0.5, 2.0])
def test_the_margins_cover_tracking_and_stopping_on_tyres(seed, ticks, cap):
    margins, speed, tracking, strays = errors(seed, ticks, hardware__speed_cap=cap)
    assert tracking.max() < margins.planner_m
    assert strays.max() < SENSING_M + SKID_S * speed


@pytest.mark.parametrize("swap_ticks", [13, 999])
@pytest.mark.parametrize(
    ("cap", "speed"), [(1.0, 0.97), (1.5, 1.1), (1.5, 1.45), (2.0, 1.0), (2.0, 1.5), (2.0, 1.94)]
)
def test_a_stop_from_the_hardest_corner_stays_within_the_margin(cap, speed, swap_ticks):
    strays = errors(0, 110, corner_plan(speed, swap_ticks), hardware__speed_cap=cap)[3]
    assert strays.max() < SENSING_M + SKID_S * cap


def test_a_stop_with_a_weak_motor_stays_within_the_margin():
    _, speed, _, strays = errors(3, 300, rig={"motor": [0.9 * 5.416, 0.1002]})
    assert strays.max() < SENSING_M + SKID_S * speed


@pytest.mark.parametrize(
    ("speed", "sideways_m_s2", "is_refused"),
    [(1.0, 3.5, False), (1.0, 3.95, True), (1.7, 0.85, False), (1.7, 1.0, True)],
)
def test_a_corner_far_beyond_the_tyres_grip_is_refused(speed, sideways_m_s2, is_refused):
    lab = with_tyres(scenario(names=("red",), hardware__speed_cap=2.0))
    vehicle, gap_s = build_vehicles(lab)[0], lab.safety.link_gap
    start = Predictor(vehicle, gap_s, 0.2).forecast(np.array([0, 0, 0, speed]), 0, Timeline(), 0)
    steering = math.atan(sideways_m_s2 * 0.09 / speed**2)
    row = Sweep(vehicle, gap_s, 0.0).row(start, np.array([steering, 0.0]))
    assert (row.excess > 0) == is_refused

"""The tracker drives the tyre model along hard random plans. The margins must cover the result."""

import copy
import math
import random

import numpy as np
import pytest

from covey.agent.motion.margins import SENSING_M, SKID_S, margins_for
from covey.agent.motion.predictor import Predictor
from covey.agent.motion.trajectory import Trajectory, footprints_of
from covey.agent.tracker import build_tracker
from covey.agent.tracker.controller import TrackingController
from covey.coordinator.geometry.footprints import Footprints
from covey.coordinator.geometry.walls import Planes
from covey.hardware.emulators.staging import with_tyres
from covey.hardware.emulators.tyre_plant import TyrePlant
from covey.hardware.links.guardian import GRACE_TICKS, Guardian
from covey.hardware.vehicles import build_vehicles
from tests.hardware.bench import scenario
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


def left_to_the_guardian(plant, order, dt):
    """The true positions of a car whose agent dies after this order."""
    plant, guardian, now, path = copy.deepcopy(plant), Guardian(dt), 0.0, []
    guardian.accept(order, now)
    for _ in range(40):
        plant.command(*guardian.command(now)[:2])
        plant.advance(guardian.next_at - now)
        now = guardian.next_at
        path.append(plant.state[:2])
    assert plant.state[3] == 0
    return np.array(path)


def errors(seed, ticks, **overrides):
    """Distances from the plan, and of stops from the footprint that the filter had checked."""
    lab = with_tyres(scenario(names=("red",), **overrides))
    vehicle, delay = build_vehicles(lab)[0], lab.hardware.command_delay
    margins, plan, dt = margins_for(lab, vehicle), hard_plan(lab, vehicle, seed, ticks), vehicle.dt
    controller = TrackingController(vehicle, build_tracker(lab, 0, vehicle), margins)
    plant, predictor, tracking, strays = TyrePlant(lab, 0), Predictor(vehicle, 0.2), [], []
    plant.advance(0.3)
    for tick in range(ticks - 21):
        measured, age = plant.sense()
        predictor.update(measured, tick * dt - age, tick * dt + delay)
        inputs = controller.track(predictor.state, plan.window(tick, 21), OPEN_FLOOR)
        if tick % 10 == 0:
            swept = [vehicle.advance(predictor.state, inputs, t * dt) for t in (1, 1 + GRACE_TICKS)]
            footprints = footprints_of(vehicle, np.array(swept), margins.filter_lag_s)
            path = left_to_the_guardian(
                plant, controller.order(predictor.state, inputs, 0.0, 0.0), dt
            )
            strays.append(
                distance(footprints, Footprints(path[:, None], 0 * path[:, None])).min(axis=1).max()
            )
        plant.command(inputs, predictor.state)
        predictor.commanded(inputs, tick * dt + delay)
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


def test_a_stop_with_a_weak_motor_stays_within_the_margin():
    _, speed, _, strays = errors(3, 300, rig={"motor": [0.9 * 5.416, 0.1002]})
    assert strays.max() < SENSING_M + SKID_S * speed

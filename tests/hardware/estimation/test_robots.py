"""Vehicles that obey speeds, on the hardware path in virtual time."""

import math
import pickle
import random
from pathlib import Path

import numpy as np
import pytest

from covey import Command
from covey.agent.world.margins import margins_for
from covey.agent.world.predictor import Predictor
from covey.agent.world.trajectory import footprints_of
from covey.common.errors import InputError
from covey.coordinator.geometry.footprints import Footprints
from covey.hardware.calibration.speeds import fit_speeds
from covey.hardware.calibration.throttle import DriveLog
from covey.hardware.emulators.robot import EmulatedRobot
from covey.hardware.emulators.staging import with_tyres
from covey.hardware.emulators.tyre_plant import TyrePlant
from covey.hardware.estimation.fleet_view import FleetView
from covey.hardware.interfaces.timeline import Timeline
from covey.hardware.sources import Pose, Report
from covey.models import build_vehicles
from covey.scenario import parse_scenario
from tests.hardware.bench import pose
from tests.orders import played_out, steps_of, told
from tests.support import SQUARE, Run, distance

pytestmark = pytest.mark.usefixtures("reused_solvers")

DT = 0.05
LIMITS = {"speed": [-0.6, 0.6], "accel": [-1.0, 1.0], "radius": 0.12}
KINDS = {"unicycle": None, "bicycle": None, "double_integrator": None, "drone": [0.0, 9.0]}


def lab(kinds=("unicycle",), **overrides):
    models = ["double_integrator" if kind == "drone" else kind for kind in kinds]
    height = KINDS[kinds[0]]
    tables = {
        "duration": 7.0,
        "arena": {"vertices": SQUARE} | ({"height": height} if height else {}),
        "density": [{"kind": "uniform"}],
        "tracker": {"dt": DT, "horizon": 10},
        "planner": {"horizon": 80, "every": 10},
        "vehicles": {model: {"model": model, **LIMITS} for model in models},
        "agents": [
            {
                "name": f"r{i}",
                "vehicle": model,
                "start": [-1.4, 0.8 * i - 0.8, 4.0][: 2 + bool(height)],
            }
            for i, model in enumerate(models)
        ],
        "hardware": {
            "mocap": {"kind": "ros2"},
            "cars": {
                f"r{i}": {"link": {"kind": "ros2", "axes": "world"}} for i in range(len(models))
            },
        },
    }
    dotted = {key.replace("__", "."): value for key, value in overrides.items()}
    return parse_scenario(tables, Path("lab.toml"), dotted)


def test_a_command_still_unpacks_as_a_cars_three_values():
    command = Command(0.1, 0.2, 0.3, turn_rate=0.4)
    throttle, steering, speed = command
    assert command == (0.1, 0.2, 0.3) and command != Command(*command)
    assert command._asdict() == {"throttle": throttle, "steering": steering, "speed": speed}
    assert (
        command._replace(speed=0.0).turn_rate
        == pickle.loads(pickle.dumps(command)).turn_rate
        == 0.4
    )


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize(("lag", "gain"), [(0.0, 1.0), (0.125, 1.05)])
def test_a_stop_stays_within_the_footprint_that_the_agent_and_its_peers_reckon(kind, lag, gain):
    """The scenario says 0.1 s. The inputs are the hardest that the limits allow."""
    scenario = with_tyres(lab([kind], rig={"speed_lag": lag, "speed_gain": gain}))
    vehicle, rng, delay = (
        build_vehicles(scenario)[0],
        random.Random(1),
        scenario.hardware.command_delay,
    )
    margins, plant = margins_for(scenario, vehicle), TyrePlant(scenario, 0)
    predictor, gap_s = Predictor(vehicle, 0.0, 0.3), scenario.safety.link_gap
    plant.advance(0.3)
    strays, timeline = [], Timeline()
    for tick in range(120):
        (measured, age), now = plant.sense(), 0.3 + tick * DT
        assert age < scenario.safety.reaction_time
        state = predictor.forecast(measured, now - age - delay, timeline, now).state
        if tick % 15 == 0:
            wanted = np.array([rng.choice(bounds) for bounds in vehicle.model.input_bounds], float)
        inputs = wanted.copy()
        speeds = slice(3, 4) if vehicle.rolls else slice(vehicle.inputs, None)
        room = (np.array([vehicle.state_low, vehicle.state_high]) - state)[:, speeds] / (1.5 * DT)
        inputs[int(vehicle.rolls) :] = inputs[int(vehicle.rolls) :].clip(*room)
        if tick % 8 == 0:
            path = played_out(vehicle, plant, steps_of(vehicle, state, [inputs]), gap_s)[:, None]
            for start in (state, vehicle.advance(plant.state, inputs, delay)):
                swept = np.array([vehicle.advance(start, inputs, t) for t in (0, DT, DT + gap_s)])
                footprints = footprints_of(vehicle, swept, margins.filter_lag_s)
                strays.append(distance(footprints, Footprints(path, 0 * path)).min(axis=1).max())
        plant.command(inputs, state)
        plant.follow(timeline := told(timeline, now, inputs, state))
        plant.advance(DT)
    assert 0.002 < max(strays) < margins.core_m - vehicle.radius


@pytest.mark.slow
def test_a_mixed_fleet_of_a_throttled_car_and_two_robots_covers():
    car = {"link": {"kind": "chronos", "listen": "127.0.0.1:20211"}}
    kinds = "bicycle", "unicycle", "double_integrator"
    run = Run(with_tyres(lab(kinds, hardware__cars__r0=car, duration=9.0)))
    assert run.violations == []
    assert run.cost(since=8.0) < 1.05 * 0.0662 * 4**4  # Three points, at their best in a square.


@pytest.mark.slow
def test_robots_that_know_only_their_own_pose_cover_and_then_all_stand_for_a_dead_one():
    kill = {"kind": "kill", "agent": "r1", "at": 7.0}
    circling = {"kind": "circle", "center": [0, 0], "radius": 0.6, "period": 15.0}
    scenario = lab(
        ["unicycle"] * 3,
        hardware__mocap__shared=False,
        hardware__mocap__error=0.03,
        density=[{"kind": "gaussian", "sigma": 0.6, "path": circling}],
        faults=[kill],
        duration=13.0,
    )
    run = Run(with_tyres(scenario))
    assert run.violations == [] and not [e for e in run.events("parked") if e.time < 7.0]
    assert run.speeds(5.0, 7.0).mean() > 0.15 and run.speeds(12.0).max() < 0.01


class Watch:
    """The robot's own agent, which asks for 0.4 m/s straight on."""

    def __init__(self, **overrides):
        self.view, self.time, self._timeline = FleetView(lab(**overrides)), 0.0, Timeline()

    def run(self, seconds, place, asked=0.4):
        for _ in range(round(seconds / DT)):
            self.time += DT
            self._timeline = told(self._timeline, self.time, (0.0, 0.0), (0.0, 0.0, 0.0, asked))
            self.view.commanded(0, self._timeline)
            self.view.take_report(Report("r0", place(self.time), 500 + self.time, 0.0), self.time)
        return self.view.trouble(self.time)


def obeys(time):
    return pose(0.4 * (time - 0.1), 0.0)


@pytest.mark.parametrize(
    ("fault", "words"),
    [
        (lambda t: obeys(1.0), "is frozen"),
        (lambda t: obeys(t + 2), "jumped by 1."),
        (lambda t: obeys(2 - t), "does not move as it is told"),
        (lambda t: obeys(1 + (t - 1) / 20), "does not move as it is told"),
    ],
)
def test_a_pose_that_freezes_jumps_or_disobeys_is_not_driven_on(fault, words):
    watch = Watch()
    assert watch.run(1.0, obeys) is None
    assert words in watch.run(1.2, fault)
    assert not watch.view.frame(watch.time).missing


def test_a_frozen_pose_is_not_believed_once_the_robot_has_been_told_to_stand():
    watch = Watch()
    watch.run(1.0, obeys)
    assert "is frozen" in watch.run(3.0, lambda t: obeys(1.0), asked=0.0)


def test_odometry_that_repeats_itself_at_rest_counts_from_the_start():
    watch = Watch(hardware__mocap__origin_at_start=True, agents__0__heading=math.pi / 2)
    assert watch.run(1.0, lambda t: pose(0.5, 0.1, 0.2), asked=0.0) is None
    assert watch.view.frame(watch.time).states[0] == pytest.approx(
        [-1.5, -0.3, math.pi / 2 + 0.2, 0]
    )


def test_a_drone_needs_no_orientation_unless_it_is_driven_in_its_own_axes():
    def marker(time):
        return Pose((0.0, 0.0, 1.0 + 0.3 * time), (math.nan,) * 4)

    for axes, state in (("world", [0, 0, 1.3, 0, 0, 0.3]), ("body", [0] * 6)):
        view = FleetView(lab(["drone"], hardware__cars__r0__link__axes=axes))
        for time in np.arange(51) / 50:
            view.take_report(Report("r0", marker(time), time, 0.0), time)
        assert view.frame(1.0).states[0] == pytest.approx(state, abs=1e-3)


@pytest.mark.parametrize("kind", ["unicycle", "drone"])
def test_the_fit_finds_the_delay_the_lag_and_the_gain(kind):
    rig = {"speed_lag": 0.18, "speed_gain": 0.9, "command_delay": 0.04}
    robot, rng, poses, commands = (
        EmulatedRobot(lab([kind], rig=rig), 0),
        np.random.default_rng(0),
        [],
        [],
    )
    for tick in range(300):
        if tick % 12 == 0:
            told = rng.uniform(-0.6, 0.6, 3 if kind == "drone" else 2).tolist()
        robot.obey(tick * DT, Command(0.0, 0.0, told[0], turn_rate=told[1], velocity=tuple(told)))
        commands.append([tick * DT, *told])
        for time in (tick + 0.5) * DT, (tick + 1) * DT:
            robot.advance_to(time)
            poses.append([time, *rng.normal(robot.pose, 0.001)[: len(told) + 1]])
    fit = fit_speeds(DriveLog(np.array(poses), np.array(commands)), kind == "unicycle")
    assert (fit.delay_s, fit.lag_s) == pytest.approx((0.04, 0.18), abs=0.005)
    assert fit.gains == pytest.approx([0.9] * len(told), abs=0.01)
    with pytest.raises(InputError, match="record more"):
        fit_speeds(DriveLog(np.array(poses[:40]), np.array(commands[:20])), kind == "unicycle")


def test_a_flipped_drone_that_is_driven_in_its_own_axes_keeps_its_heading_and_loses_its_pose():
    view = FleetView(lab(["drone"], hardware__cars__r0__link__axes="body"))
    for time in np.arange(76) / 50:
        seen = pose(0.3 * time, 0.0, 1.0 + math.pi * (time > 1), 1.0)
        view.take_report(Report("r0", seen, time, 0.0), time)
    assert view.frame(1.5).states[0] == pytest.approx([0.3, 0, 1, 0.3, 0, 0], abs=1e-3)
    assert view.estimator.cars[0].heading == pytest.approx(1.0)
    assert "turned by 180° at once" in view.trouble(1.5)


def test_a_robots_speed_is_put_right_when_an_order_turns_out_to_be_refused():
    watch = Watch()
    watch.run(1.0, obeys)
    watch.view.commanded(0, told(Timeline(), watch.time - DT, (0.0, -1.0), (0.0, 0.0, 0.0, 0.3)))
    assert watch.view.frame(watch.time).states[0, 3] == pytest.approx(0.3 - (DT - 0.01))

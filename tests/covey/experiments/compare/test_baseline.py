import numpy as np
import pytest
import shapely
from scipy.optimize import minimize

from covey.coordinator.coverage.cost import LocationalCost
from covey.coordinator.demand import build_density
from covey.experiments.compare.barrier import Walls, filtered, least_change
from covey.experiments.compare.baseline import drive
from covey.experiments.compare.controllers import baselines
from covey.experiments.compare.point_following import VelocityLimits, steering_for
from covey.experiments.compare.scores import score, time_to_converge
from covey.experiments.compare.search import Search, TuningTrial, ranges
from covey.hardware.emulators.ideal_plant import KinematicPlant
from covey.models import build_vehicles
from covey.scenario.loading import find_scenario
from tests.covey.buildings import box, building, peak

MILD = {
    "gain": 4.0,
    "look_ahead": 0.05,
    "barrier": 10.0,
    "margin": 0.05,
    "reverse": 9.0,
    "damping": 0.1,
}
LAWS = {each.name: each for each in baselines(find_scenario("circle"))}
KINDS = {
    "car": {"model": "bicycle"},
    "lopsided car": {"model": "bicycle", "steer": [-0.2, 0.4], "lateral_accel": 2.0},
    "car without reverse": {"model": "bicycle", "speed": [0.0, 1.0]},
    "unicycle": {"model": "unicycle"},
    "point mass": {"model": "double_integrator"},
}


def circle(**overrides):
    return find_scenario("circle", overrides)


@pytest.mark.parametrize("seed", range(10))
def test_least_change_matches_a_general_solver(seed):
    random = np.random.default_rng(seed)
    rows = random.normal(size=(20, 6))
    room = rows @ random.normal(size=6) + random.uniform(0, 1, 20)
    within = {"type": "ineq", "fun": lambda x: room - rows @ x}
    expected = minimize(lambda x: x @ x, np.zeros(6), constraints=within, tol=1e-12).x
    assert least_change(rows, room) == pytest.approx(expected, abs=1e-5)


def test_least_change_says_when_there_is_none():
    assert np.isnan(least_change(np.array([[1.0], [-1.0]]), np.array([-1.0, -1.0]))).all()


def filter_two(points, wanted, low=-5.0):
    frames, ones = np.tile(np.eye(2), (1, 2, 1, 1)), np.ones((1, 2, 2))
    reach = VelocityLimits(low * ones, 5 * ones, np.zeros((1, 2, 2, 2)))
    arrays = np.array([points]), frames, np.array([wanted])
    return filtered(
        *arrays,
        reach,
        np.full((1, 2), 0.1),
        Walls(circle().arena, 0.1).near(arrays[0]),
        np.array([2.0]),
    )[0]


def test_the_filter_changes_only_what_the_barrier_forbids():
    points = [[-0.5, 0.0], [0.5, 0.0]]
    harmless = [[0.1, 1.0], [0.0, -1.0]]
    assert filter_two(points, harmless) == pytest.approx(np.array(harmless))
    closing = 2.0 * (1.0 - 0.2**2) ** 3 / 2  # γ·h³ / 2d
    expected = np.array([[closing / 2, 1.0], [-closing / 2, 0.0]])
    assert filter_two(points, [[2.0, 1.0], [-2.0, 0.0]]) == pytest.approx(expected, abs=1e-5)


def test_a_vehicle_that_cannot_stop_for_a_wall_brakes_as_hard_as_it_can():
    velocities = filter_two([[-1.0, 0.0], [1.85, 0.0]], [[1.0, 1.0], [2.0, 1.0]], low=0.5)
    assert velocities == pytest.approx(np.array([[1.0, 1.0], [0.5, 1.0]]), abs=1e-4)


@pytest.mark.parametrize("kind", KINDS)
def test_velocities_in_reach_are_within_the_limits_and_come_true(kind):
    scenario = circle(vehicles={"car": KINDS[kind]})
    vehicle, random = build_vehicles(scenario)[0], np.random.default_rng(0)
    steering = steering_for(scenario.vehicles["car"], vehicle.dt, np.array([[0.07]]))
    tried = 0
    while tried < 40:
        state = random.uniform(vehicle.state_low.clip(-1), vehicle.state_high.clip(None, 1))
        reach = steering.reach(state[None, None], random.normal(size=(1, 1, 2)))
        velocity = random.uniform(reach.low.clip(-2), reach.high.clip(None, 2))
        if (reach.cone[0, 0] @ velocity[0, 0] > 0).any():
            continue
        tried += 1
        inputs = steering.inputs(state[None, None], velocity)[0, 0]
        assert vehicle.input_low[0] - 1e-9 <= inputs[0] <= vehicle.input_high[0] + 1e-9

        # Once the speed has been reached, the point moves as it was told to.
        speeds = np.isfinite(vehicle.state_high)
        state[speeds] = vehicle.step(state, inputs)[speeds]
        both = np.array([state, vehicle.advance(state, inputs, 1e-7)])
        forwards = np.exp(1j * steering.headings(both))
        points = both[:, 0] + 1j * both[:, 1] + steering.ahead.item() * forwards
        moved = (points[1] - points[0]) / 1e-7 / forwards[0]
        assert [moved.real, moved.imag] == pytest.approx(velocity[0, 0], rel=0.02, abs=1e-5)


@pytest.mark.parametrize("kind", KINDS)
def test_each_kind_of_vehicle_turns_round_to_a_peak_behind_it(kind):
    agent = {"name": "one", "vehicle": "car", "start": [0.5, 0.0], "heading": 0.0}
    density = [{"kind": "gaussian", "sigma": 0.2, "mean": [-1.0, 0.0]}]
    scenario = circle(vehicles={"car": KINDS[kind]}, agents=[agent], density=density, duration=7)
    (states,) = drive(scenario, build_density(scenario), LAWS["lloyd"], [MILD | {"gain": 1.0}])
    assert np.linalg.norm(states[-1, 0, :2] - [-1.0, 0.0]) < 0.1
    vehicle = build_vehicles(scenario)[0]
    assert (states >= vehicle.state_low - 1e-9).all()
    assert (states <= vehicle.state_high + 1e-9).all()


def test_a_car_backs_up_or_turns_round_as_it_is_tuned():
    density = [{"kind": "gaussian", "sigma": 0.2, "mean": [-1.0, 0.0]}]
    agent = {"name": "one", "vehicle": "car", "start": [0.5, 0.0]}
    scenario = circle(agents=[agent], density=density, duration=0.5)
    tunings = [MILD, MILD | {"reverse": 0.1}]
    backing, turning = drive(scenario, build_density(scenario), LAWS["lloyd"], tunings)[:, -1, 0]
    assert backing[3] < -0.4
    assert turning[3] > 0 and abs(turning[2]) > 0.3


def test_cars_move_as_the_simulators_plant_does_under_some_allowed_input():
    scenario = circle(duration=1.5)
    (states,) = drive(scenario, build_density(scenario), LAWS["tvd-c"], [MILD | {"gain": 50.0}])
    vehicle = build_vehicles(scenario)[0]
    for before, after in zip(states[:-1, 0], states[1:, 0], strict=True):
        travelled = (before[3] + after[3]) / 2 * vehicle.dt
        slip = np.arcsin((after[2] - before[2]) * 0.038 / travelled)
        plant = KinematicPlant(vehicle, before)  # It clips the inputs to the limits.
        steer, accel = np.arctan(np.tan(slip) * 0.09 / 0.038), (after[3] - before[3]) / vehicle.dt
        plant.command([steer, accel], plant.state)
        plant.advance(vehicle.dt)
        assert plant.state == pytest.approx(after, abs=1e-9)


def test_the_filter_is_what_keeps_a_mixed_fleet_apart_around_a_narrow_peak():
    vehicles = {"car": KINDS["car"], "uni": KINDS["unicycle"], "mass": KINDS["point mass"]}
    density = [{"kind": "gaussian", "sigma": 0.03, "mean": [0.0, 0.0]}]
    changes = {"agents[1].vehicle": "uni", "agents[2].vehicle": "mass"}
    scenario = circle(vehicles=vehicles, density=density, duration=5, **changes)
    density = build_density(scenario)
    guarded, reckless = (
        score(scenario, LocationalCost(density, scenario, 4), states[..., :2])
        for states in drive(scenario, density, LAWS["tvd-d1"], [MILD, MILD | {"barrier": 1e12}])
    )
    assert guarded.collisions == 0 and 0 < guarded.least_gap < 0.5
    assert reckless.collisions > 0 and reckless.least_gap < 0


def test_a_tuning_runs_the_same_beside_others_as_alone():
    scenario, other = circle(duration=1), MILD | {"gain": 20.0, "look_ahead": 0.01}
    density = build_density(scenario)
    together = drive(scenario, density, LAWS["tvd-c"], [other, MILD])
    assert together[1] == pytest.approx(
        drive(scenario, density, LAWS["tvd-c"], [MILD])[0], abs=1e-8
    )
    assert abs(together[0] - together[1]).max() > 0.01


def test_each_contact_counts_once_and_between_ticks_too():
    scenario = circle(duration=0.165)
    positions = np.tile([[-1.0, 0.0], [0.0, 0.01], [1.0, 1.0], [1.0, -1.0]], (6, 1, 1))
    positions[1:, 0, 0] = 1.0  # Through the second car, within a tick.
    positions[2:5, 2, 1] = 1.99  # Against a wall for three ticks.
    result = score(scenario, LocationalCost(build_density(scenario), scenario, 4), positions)
    assert result.collisions == 2
    assert result.least_gap == pytest.approx(0.01 - 0.11)


def test_convergence_is_to_the_final_level_and_skips_times_without_demand():
    ideal = np.array([0.0, 1.0, 1.0, 1.0, 1.0, 1.0])
    costs = np.array([0.0, 9.0, 2.3, 2.1, 2.0, 2.0])
    assert time_to_converge(np.arange(6.0), costs, ideal) == 3.0


def test_the_search_finds_the_best_tuning_that_does_not_collide():
    scenario = circle()
    blank = score(
        scenario,
        LocationalCost(build_density(scenario), scenario, 4),
        np.zeros((scenario.ticks + 1, 4, 2)),
    )
    search = Search(scenario, LAWS["lloyd"], 127)
    for generation in range(4):
        search.learn(
            [
                TuningTrial(
                    t,
                    blank._replace(costs=np.full(3, 1 / t["gain"]), collisions=t["gain"] > 10),
                    None,
                )
                for t in search.propose(generation)
            ]
        )
    assert 9 < search.trials[0].tuning["gain"] <= 10
    tried = np.array([[*trial.tuning.values()] for trial in search.trials])
    low, high = np.array([*ranges(scenario, LAWS["lloyd"]).values()]).T
    assert len(tried) == 127
    assert ((tried > 0.99 * low) & (tried < 1.01 * high)).all()


@pytest.mark.parametrize("law", LAWS)
def test_the_filter_is_what_keeps_a_robot_off_the_wall_that_it_goes_round(law):
    wall = {"vertices": box(1.9, 0, 2.1, 2.5)}
    arena = {"vertices": box(0, 0, 4, 4), "obstacles": [wall]}
    scenario = building(arena, [peak(3.2, 1)], [((1, 1), 1.0)], duration=20.0, tracker={"dt": 0.1})
    density, tuning = build_density(scenario), MILD | {"gain": 1.0, "barrier": 100.0}
    runs = drive(scenario, density, LAWS[law], [tuning, tuning | {"barrier": 1e12, "margin": -1}])
    guarded, reckless = (
        shapely.LineString(run[:, 0, :2]).distance(shapely.Polygon(wall["vertices"]))
        for run in runs
    )
    assert reckless < scenario.radii[0] < guarded
    assert np.linalg.norm(runs[0, -1, 0, :2] - [3.2, 1]) < 0.3
    cost = LocationalCost(density, scenario, 1)
    assert [score(scenario, cost, run[..., :2]).collisions > 0 for run in runs] == [False, True]

import textwrap

import casadi as ca
import numpy as np
import pytest
from scipy.integrate import solve_ivp

from covey.models import build_vehicles
from covey.models.checks import model_problems
from covey.scenario import parse_scenario

BICYCLE, UNICYCLE, POINT = ({"model": it} for it in ("bicycle", "unicycle", "double_integrator"))


def scenario(folder, vehicle, dimension=2, dt=0.033):
    arena = {"vertices": [[-2, -2], [2, -2], [2, 2], [-2, 2]]}
    tables = {
        "arena": arena | ({"height": [0, 3]} if dimension == 3 else {}),
        "density": [{"kind": "uniform"}],
        "tracker": {"dt": dt},
        "vehicles": {"it": vehicle},
        "agents": [{"name": "a", "vehicle": "it", "start": [1.0] * dimension}],
    }
    return parse_scenario(tables, folder / "scenario.toml")


def bicycle(x, u):
    slip = np.arctan(0.038 / 0.09 * np.tan(u[0]))
    course = x[2] + slip
    return [x[3] * np.cos(course), x[3] * np.sin(course), x[3] * np.sin(slip) / 0.038, u[1]]


def unicycle(x, u):
    return [x[3] * np.cos(x[2]), x[3] * np.sin(x[2]), *u]


def point(x, u):
    return [*x[len(u) :], *u]


built_in = pytest.mark.parametrize(
    ("spec", "dimension", "rates"),
    [(BICYCLE, 2, bicycle), (UNICYCLE, 2, unicycle), (POINT, 2, point), (POINT, 3, point)],
    ids=["bicycle", "unicycle", "point", "drone"],
)


def samples(vehicle, count):
    random = np.random.default_rng(0)
    low, high = np.maximum(vehicle.state_low, -3), np.minimum(vehicle.state_high, 3)
    for _ in range(count):
        yield random.uniform(low, high), random.uniform(vehicle.input_low, vehicle.input_high)


@built_in
def test_a_tick_matches_an_adaptive_integrator(tmp_path, spec, dimension, rates):
    (vehicle,) = build_vehicles(scenario(tmp_path, spec, dimension))
    for x, u in samples(vehicle, 10):
        exact = solve_ivp(lambda _, x, u: rates(x, u), (0, 0.033), x, args=(u,), rtol=1e-10)
        assert vehicle.step(x, u) == pytest.approx(exact.y[:, -1], abs=1e-5)
        slope = (vehicle.advance(x, u, 1e-6) - vehicle.advance(x, u, -1e-6)) / 2e-6
        assert slope == pytest.approx(rates(x, u), abs=1e-7)


@built_in
@pytest.mark.parametrize("dt", [0.01, 0.033, 0.25])
def test_a_stop_ends_at_rest_within_reach(tmp_path, spec, dimension, rates, dt):
    (vehicle,) = build_vehicles(scenario(tmp_path, spec, dimension, dt))
    for x, _ in samples(vehicle, 50):
        end, reach = vehicle.braking(x)[-1, : vehicle.states], vehicle.reach(x, 0.0)
        assert end == pytest.approx(vehicle.stopped(x), abs=1e-12)
        travel = (end - x)[vehicle.position]
        share = travel @ reach / (reach @ reach)
        assert 0 <= share <= 1
        assert travel == pytest.approx(share * reach, abs=1e-12)


@built_in
def test_pursuit_passes_near_its_target(tmp_path, spec, dimension, rates):
    (vehicle,) = build_vehicles(scenario(tmp_path, spec, dimension))
    x, target, nearest = vehicle.rest(np.ones(dimension), 0.7), -np.ones(dimension), np.inf
    for _ in range(150):
        u = vehicle.model.pursue(ca.DM(x), ca.DM(target), 0.033).full().ravel()
        x = vehicle.step(x, u.clip(vehicle.input_low, vehicle.input_high))
        nearest = min(nearest, np.linalg.norm(x[vehicle.position] - target))
    assert nearest < 0.05


@pytest.mark.parametrize("seed", range(9))
def test_built_in_models_pass_their_checks_with_any_limits(tmp_path, seed):
    random = np.random.default_rng(seed)
    spec = (BICYCLE, UNICYCLE, POINT)[seed % 3].copy()
    spec |= {key: (random.uniform(0.2, 4, 2) * [-1, 1]).tolist() for key in ("speed", "accel")}
    if seed in (0, 1):
        spec["speed"][0] = 0.0
    assert not list(model_problems(scenario(tmp_path, spec, 3 if seed == 2 else 2)))


def test_a_car_cannot_fly(tmp_path):
    ((key, text),) = model_problems(scenario(tmp_path, BICYCLE, 3))
    assert key == "vehicles.it"
    assert "moves in 2-D and the arena is 3-D" in text


def test_grip_is_the_share_of_the_sideways_limit(tmp_path):
    x, u = [0.0, 0.0, 0.0, 1.5], [0.2, 0.0]
    (free,) = build_vehicles(scenario(tmp_path, BICYCLE))
    (limited,) = build_vehicles(scenario(tmp_path, BICYCLE | {"lateral_accel": 4.0}))
    assert free.model.grip(ca.DM(x), ca.DM(u)) is None
    assert float(limited.model.grip(ca.DM(x), ca.DM(u))) == pytest.approx(
        1.5 * bicycle(x, u)[2] / 4
    )


ROVER = """
import math
import casadi as ca
from covey.models import FREE, VehicleModel

class Sound(VehicleModel):
    heading = 2
    state_bounds = (FREE, FREE, FREE, (-1, 1))
    input_bounds = ((-2, 2), (-2, 2))
    state_weights, input_weights = (100, 100, 1, 1), (0.1, 0.1)
    speed_max, accel_max, deceleration = 1, 3, 2

    def __init__(self, gain=1.0):
        self.gain = gain

    def dynamics(self, x, u):
        return ca.vertcat(x[3] * ca.cos(x[2]), x[3] * ca.sin(x[2]), u[0], self.gain * u[1])

    def brake(self, x, dt):
        return ca.vertcat(0, ca.fmin(2, ca.fmax(-2, -x[3] / dt)))

class Rover(Sound):
"""


def rover(folder, body="pass", **keys):
    (folder / "rover.py").write_text(ROVER + textwrap.indent(body, "    "))
    spec = {"model": "python", "source": "rover.py:Rover", "radius": 0.1}
    return scenario(folder, spec | keys)


def test_a_users_model_is_built_with_its_parameters(tmp_path):
    sound = rover(tmp_path, parameters={"gain": 1.01}, input_weights=[2, 3])
    (vehicle,) = build_vehicles(sound)
    assert vehicle.step(np.zeros(4), np.array([0.0, 1.0]))[3] == pytest.approx(1.01 * 0.033)
    assert vehicle.model.input_weights == (2, 3)
    assert sound.vehicles["it"].code() == "rover.py:Rover"
    assert not list(model_problems(rover(tmp_path)))


def test_a_stop_may_curve_by_as_much_as_the_model_declares(tmp_path):
    curving = BRAKE + "super().brake(x, dt) + ca.vertcat(x[3], 0)\n"
    ((_, text),) = model_problems(rover(tmp_path, curving + "stray = 0.02"))
    assert text.endswith("set stray = 0.033")  # About the unit circle, for a quarter metre.
    assert not list(model_problems(rover(tmp_path, curving + "stray = 0.033")))


BRAKE = "def brake(self, x, dt): return "
RATES = "def dynamics(self, x, u): return "
FAULTS = {
    "speed_max = 0.9": "speed_max is 0.9, but the vehicle reaches 1 m/s",
    "accel_max = 2": "accel_max is 2, but the vehicle reaches 2.828",
    "deceleration = 2.5": "deceleration = 2.5 promises",
    "deceleration = 0": "deceleration is 0",
    "deceleration = 1e-4": "the limit is 500",
    "speed_max = 'fast'": "speed_max is 'fast'",
    "state_weights = (1, 1)": "state_weights needs 4",
    "input_bounds = ((2, -2), (-2, 2))": "input_bounds needs a pair",
    "input_bounds = (FREE, (-2, 2))": "must be finite",
    "state_bounds = (FREE, FREE, (-3, 3), (-1, 1))": "must have the bounds covey.FREE",
    "state_bounds = (FREE, FREE, FREE, (0.1, 1))": "lies outside state_bounds",
    "state_bounds = (FREE, FREE, FREE, FREE)": "speed_max is 1",
    "position = (0, 7)": "indices from 0 to 3",
    "position = 0": "the model raised TypeError",
    "def rest(self, position, heading): return [0, 0]": "rest() must return 4",
    "def rest(self, position, heading): return [0, 0, 0, 0]": "that it was given",
    BRAKE + "ca.vertcat(0, -x[3] / dt)": "outside input_bounds",
    BRAKE + "super().brake(x, dt) + ca.vertcat(x[3], 0)": "straight line",
    BRAKE + "super().brake(x, dt) + ca.vertcat(0.1, 0)": "does not stay at rest",
    BRAKE + "ca.vertcat(0, -2 * ca.sign(x[3]))": "make it end at rest",
    BRAKE + "ca.vertcat(0, -2 * x[3] / ca.fabs(x[3]))": "not finite",
    BRAKE + "ca.vertcat(0, max(-2, -x[3] / dt))": "use casadi.fmin",
    BRAKE + "[0, 0]": "returns a list",
    BRAKE + "x": "a column of 2",
    RATES + "speed": "NameError: name 'speed' is not defined",
    RATES + "super().dynamics(x, u) * ca.sqrt(x[3] ** 4 + u[0] ** 2)": "not finite",
    RATES + "super().dynamics(x, u) * math.cos(x[2])": "math",
    RATES + "super().dynamics(x, u) - ca.vertcat(0, 0, 0, 200 * x[3])": "too fast",
    RATES + "super().dynamics(x / ca.vertcat(1, 1, 3, 1), u)": "no heading",
    RATES + "ca.vertcat(0, 0, u)": "never changes",
    "def __init__(self, mass): pass": "cannot be made with parameters",
    "stray = -1": "stray is -1",
    RATES + "super().dynamics(x, u) + ca.vertcat(u[0] / 20, 0, 0, 0)": "make the speed a state",
    "oops(": "SyntaxError",
    "import no_such_package": "rover.py, line 23",
}


@pytest.mark.parametrize(("body", "message"), FAULTS.items())
def test_the_check_says_what_is_wrong_with_a_model(tmp_path, body, message):
    assert message in "\n".join(text for _, text in model_problems(rover(tmp_path, body)))


@pytest.mark.parametrize(
    ("source", "message"),
    [
        ("rover.py:Rovers", "it defines: Sound, Rover"),
        ("absent.py:Rover", "absent.py: cannot be read"),
        ("rover.py:math", "derive it from covey.VehicleModel"),
        ("covey.models:VehicleModel", "lacks the method brake and dynamics"),
        ("no_such_package:Rover", "No module named"),
    ],
)
def test_the_check_says_what_is_wrong_with_a_source(tmp_path, source, message):
    ((key, text),) = model_problems(rover(tmp_path, source=source))
    assert key == "vehicles.it.source"
    assert message in text

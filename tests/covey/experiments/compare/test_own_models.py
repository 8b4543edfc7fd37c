import json

import casadi as ca
import numpy as np
import pytest

import covey
from covey.cli import main
from covey.coordinator.demand import build_density
from covey.experiments.compare.baseline import drive
from covey.experiments.compare.contest import arrange
from covey.experiments.compare.controllers import baselines
from covey.experiments.compare.states import positions_in
from covey.models import build_vehicles
from covey.scenario import scenario_to_toml
from tests.support import ROOT, small

TUNINGS = [
    {"gain": 4.0, "look_ahead": 0.05, "barrier": 10.0, "margin": 0.05, "reverse": 9.0},
    {"gain": 20.0, "look_ahead": 0.15, "barrier": 100.0, "margin": 0.05, "reverse": 0.1},
]
ODD = ROOT / "tests" / "covey" / "odd_vehicles.py"
BOAT = {"source": f"{ROOT}/examples/custom_vehicle.py:Boat", "parameters": {"drag": 0.5}}


class Backwards(covey.VehicleModel):
    """The built-in unicycle with its states and inputs in reverse order, and a mirrored turn."""

    position, heading = (3, 2), 1
    state_bounds = ((-0.5, 1.5), covey.FREE, covey.FREE, covey.FREE)
    input_bounds = ((-3, 3), (-4, 4))
    speed_max, accel_max, deceleration = 1.5, 7.0, 3.0

    def dynamics(self, x, u):
        return ca.vertcat(u[0], -u[1], x[0] * ca.sin(x[1]), x[0] * ca.cos(x[1]))

    def brake(self, x, dt):
        return ca.vertcat(ca.fmin(ca.fmax(-x[0] / dt, -3), 3), 0)


class Car(Backwards):
    """The built-in bicycle, likewise."""

    state_bounds = ((-0.5, 2.0), covey.FREE, covey.FREE, covey.FREE)
    input_bounds = ((-3, 3), (-0.349, 0.349))
    speed_max, accel_max = 2.0, 17.0

    def dynamics(self, x, u):
        slip = ca.atan(0.038 / 0.09 * ca.tan(-u[1]))
        way = ca.vertcat(ca.sin(slip) / 0.038, ca.sin(x[1] + slip), ca.cos(x[1] + slip))
        return ca.vertcat(u[0], x[0] * way)


class Mass(Backwards):
    position, heading = (3, 2), None
    state_bounds = ((-1.5, 1.5), (-1.5, 1.5), covey.FREE, covey.FREE)
    input_bounds = ((-4, 4), (-4, 4))
    speed_max, accel_max, deceleration = 1.5 * 2**0.5, 6.0, 4.0

    def dynamics(self, x, u):
        return ca.vertcat(u, x[:2])

    def brake(self, x, dt):
        return -x[:2] / ca.sqrt(ca.fmax(ca.sumsqr(x[:2]) / 16, dt**2))


class Slippery(Backwards):
    def grip(self, x, u):
        return x[0] * u[1] / 3


class WithHorn(Backwards):
    input_bounds = (*Backwards.input_bounds, (-1, 1))

    def brake(self, x, dt):
        return ca.vertcat(super().brake(x, dt), 0)


class Mixed(Mass):
    """Each input pushes along both axes, so what is in reach is no box."""

    input_bounds = ((-6, 6), (-6, 6))
    accel_max = 9.0

    def dynamics(self, x, u):
        return ca.vertcat((u[0] + u[1]) / 2, (u[0] - u[1]) / 2, x[:2])

    def brake(self, x, dt):
        push = super().brake(x, dt)
        return ca.vertcat(push[0] + push[1], push[0] - push[1])


def own(source, radius=0.08, **keys):
    source = source if isinstance(source, str) else f"{__file__}:{source.__name__}"
    return {"model": "python", "source": source, "radius": radius, **keys}


def driven(vehicle, **changes):
    scenario = small(**{"vehicles": {"car": vehicle}, "duration": 1.5} | changes)
    vehicles = build_vehicles(scenario)
    return drive(scenario, build_density(scenario), baselines(scenario)[0], TUNINGS), vehicles


@pytest.mark.parametrize(
    ("twin", "model"), [(Backwards, "unicycle"), (Car, "bicycle"), (Mass, "double_integrator")]
)
def test_a_twin_of_a_built_in_model_is_steered_as_that_is(twin, model):
    expected = positions_in(*driven({"model": model, "radius": 0.08}))
    assert np.ptp(expected, axis=1).max(axis=-1).min() > 0.1
    assert positions_in(*driven(own(twin))) == pytest.approx(expected, abs=2e-3)


@pytest.mark.parametrize("vehicle", [own(**BOAT), own(f"{ODD}:Puck")], ids=["boat", "puck"])
def test_a_model_of_its_own_kind_reaches_the_peak_within_its_limits(vehicle):
    density = [{"kind": "gaussian", "sigma": 0.2, "mean": [-1.0, 0.5]}]
    states, vehicles = driven(vehicle, agents=[((0.5, 0), 2.0)], density=density, duration=4.0)
    assert np.linalg.norm(positions_in(states, vehicles)[0, -1, 0] - [-1.0, 0.5]) < 0.05
    assert (states >= vehicles[0].state_low - 1e-9).all()
    assert (states <= vehicles[0].state_high + 1e-9).all()


@pytest.mark.parametrize(
    ("source", "reason"),
    [
        (Slippery, r"grip\(\)"),
        (WithHorn, "two inputs, and it has 3"),
        (Mixed, "one input for each axis"),
        (f"{ODD}:SlowSteering", "the turn rate or the steering angle"),
    ],
)
def test_a_model_that_the_baselines_cannot_steer_is_refused_with_the_reason(source, reason):
    with pytest.raises(covey.InputError, match=rf"vehicles.car.source: .*cannot steer.*{reason}"):
        arrange(small(vehicles={"car": own(source)}))


def test_models_that_differ_in_size_and_order_share_a_fleet():
    scenario = small(2, duration=1.0, vehicles={"car": own(f"{ODD}:Puck"), "van": own(Backwards)})
    tracks = []
    for van in (own(Backwards), {"model": "unicycle", "radius": 0.08}):
        mixed = covey.load(scenario, {"vehicles.van": van, "agents[1].vehicle": "van"})
        states = drive(mixed, build_density(mixed), baselines(mixed)[0], TUNINGS)
        tracks.append(positions_in(states, build_vehicles(mixed)))
    assert tracks[0][0, 0].tolist() == [list(agent.start) for agent in scenario.agents]
    assert tracks[0] == pytest.approx(tracks[1], abs=2e-3)


@pytest.mark.slow
@pytest.mark.long
def test_the_command_compares_a_fleet_whose_models_differ_in_size_and_order(tmp_path):
    agents = [((1.2, -0.8), 1.5), ((0.0, 0.9), 0.0)]
    tracker = {"horizon": 10, "solver": "casadi"}
    density = [{"kind": "gaussian", "sigma": 0.3, "mean": [0.5, 0.0]}]
    scenario = small(agents, duration=1.0, tracker=tracker, density=density)
    vehicles = {"car": own(Backwards), "puck": own(f"{ODD}:Puck")}
    scenario = covey.load(scenario, {"vehicles": vehicles, "agents[1].vehicle": "puck"})
    (tmp_path / "own.toml").write_text(scenario_to_toml(scenario))
    out = tmp_path / "out"
    assert main(["compare", str(tmp_path / "own.toml"), "--trials", "2", "--out", str(out)]) == 0
    axis = (np.arange(200) + 0.5) / 50 - 2
    grid = (axis[:, None] + 1j * axis).ravel()
    for name, result in json.loads((out / "compare.json").read_text())["controllers"].items():
        places = np.loadtxt(out / f"{name}.csv", delimiter=",", skiprows=1, usecols=(2, 3))
        assert places[:2].tolist() == [list(start) for start, _ in agents]
        nearest = abs(grid[:, None] - places[-2:] @ [1, 1j]).min(axis=1)
        cost = (nearest**2 * np.exp(-(abs(grid - 0.5) ** 2) / 0.18)).sum() / 2500
        assert result["costs"][-1] == pytest.approx(cost, rel=1e-2)
        assert result["costs"][-1] < result["costs"][0]

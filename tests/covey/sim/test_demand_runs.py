"""Whole runs with each kind of vehicle and of demand, scored against the analytic Gaussian."""

import itertools
from pathlib import Path

import numpy as np
import pytest

import covey
from covey.agent.core.agent import AgentCore
from covey.coordinator.demand import build_density, coverage_cost

pytestmark = [pytest.mark.slow, pytest.mark.usefixtures("one_core")]

FOUR_ON_THE_CIRCLE = 4 * np.pi * 0.3**4 * (1 - 2 / np.pi)  # The least cost that they can have.


def ratio_on_the_circle(result):
    scenario, late = covey.load("circle"), result.times > result.times[-1] * 2 / 3
    density, walls = build_density(scenario), scenario.arena.walls()
    costs = coverage_cost(density, result.positions[late], result.times[late], walls)
    return costs.mean() / FOUR_ON_THE_CIRCLE


def peak(times):
    angles = 2 * np.pi * np.asarray(times) / 4.95
    return 0.9 * np.stack([np.cos(angles), np.sin(angles)], axis=-1)


def circle(points, t):
    return np.exp(-((points - peak(t)) ** 2).sum(axis=-1) / (2 * 0.3**2))


def as_events(folder):
    random = np.random.default_rng(0)
    times = random.uniform(0, 4.95, 20_000)
    rows = np.column_stack([times, peak(times) + random.normal(0, 0.3, (len(times), 2))])
    np.savetxt(folder / "a.csv", rows, delimiter=",", header="t,x,y", comments="")
    return {"kind": "events", "file": folder / "a.csv", "sigma": 0.08, "time_sigma": 0.1}


def as_raster(folder):
    axis, times = np.linspace(-2, 2, 129)[1::2], np.arange(0, 4.9, 0.11)
    points = np.stack(np.meshgrid(axis, axis[::-1]), axis=-1)
    np.save(folder / "a.npy", [circle(points, t) for t in times])
    return {"kind": "raster", "file": folder / "a.npy", "times": times}


def as_function(folder):
    return {"kind": "python", "source": f"{__file__}:circle"}


@pytest.mark.parametrize("mode", ["nonperiodic", "periodic"])
@pytest.mark.parametrize("sampled", [as_events, as_raster, as_function])
def test_demand_sampled_from_the_circle_is_covered_as_the_circle_is(tmp_path, sampled, mode):
    changes = {"density": [sampled(tmp_path) | {"repeat": 4.95}], "planner.mode": mode}
    result = covey.run(covey.load("circle", changes), fast=True, out=tmp_path / "run")
    assert result.safe
    assert ratio_on_the_circle(result) < 1.25


@pytest.mark.parametrize("mode", ["nonperiodic", "periodic"])
def test_cars_and_unicycles_cover_together(tmp_path, mode):
    result = covey.run(covey.load("mixed", {"planner.mode": mode}), fast=True, out=tmp_path / "run")
    assert result.safe
    assert ratio_on_the_circle(result) < 1.2


def test_drones_surround_their_plume(tmp_path):
    result = covey.run(covey.load("drones", {"duration": 12.0}), fast=True, out=tmp_path / "run")
    assert result.safe
    # Six agents at the corners of the best octahedron cost 1.241 σ² for each unit of mass.
    assert result.costs[-60:].mean() < 1.15 * 1.241 * 0.45**2 * (2 * np.pi * 0.45**2) ** 1.5


def test_the_fleet_comes_to_rest_while_there_is_no_demand(tmp_path):
    """Until its plans, which look 6 s ahead, see the demand return."""
    weight = [[0, 1], [4, 1], [4.1, 0], [14, 0], [14.1, 1]]
    scenario = covey.load("circle", {"density[0].weight": weight, "duration": 17.0})
    result = covey.run(scenario, fast=True, out=tmp_path / "run")
    assert result.safe
    assert result.speeds[(result.times > 7) & (result.times < 8)].max() < 0.02
    assert result.speeds[-1].min() > 0.3
    assert not any(agent["brakes"] for agent in result.summary["agents"].values())


@pytest.mark.parametrize("name", ["drones", "mixed"])
def test_other_fleets_survive_random_faults(name):
    assert not covey.chaos(name, runs=4).failures


@pytest.mark.parametrize(
    ("name", "vehicle", "model"),
    [("circle", "car", "Puck"), ("circle", "car", "SlowSteering"), ("drones", "drone", "Hoverer")],
)
def test_unusual_models_cover_and_survive_random_faults(tmp_path, name, vehicle, model):
    source = f"{Path(__file__).parents[1] / 'odd_vehicles.py'}:{model}"
    spec = {"model": "python", "source": source, "radius": 0.07}
    changes = {f"vehicles.{vehicle}": spec, "duration": 8.0, "density[0].path.period": 15.0}
    scenario = covey.load(name, changes)
    result = covey.run(scenario, fast=True, out=tmp_path / "run")
    assert result.safe
    assert result.costs[-1] < result.costs[0] / 3
    assert not covey.chaos(scenario, runs=2).failures


def test_agents_that_hold_different_densities_stay_safe(tmp_path, monkeypatch):
    instruct, turns, sent = AgentCore.instruct, itertools.count(), []

    def across_the_arena(core, message, now):
        """Each agent is sent to the corner opposite its own, through all the others."""
        (term,), corner = message.terms, [(1, 1), (-1, 1), (-1, -1), (1, -1)][next(turns) % 4]
        terms = (term.model_copy(update={"mean": corner}),)
        return instruct(core, message.model_copy(update={"terms": terms}), now)

    def steer(fleet):
        if not sent:
            sent.append(fleet.set_demand({"kind": "gaussian", "sigma": 0.1, "mean": [0, 0]}))

    monkeypatch.setattr(AgentCore, "instruct", across_the_arena)
    scenario = covey.load("mixed", {"duration": 8.0})
    result = covey.run(scenario, fast=True, out=tmp_path / "run", on_tick=steer)
    assert result.safe
    assert result.summary["least_gap"] < 0.5  # They did meet.

import dataclasses
import functools
import subprocess
import sys

import casadi as ca
import numpy as np
import pytest

from covey.agent.planning import Planner
from covey.agent.planning.program import problem, stages
from covey.agent.planning.program.grid import hold_ticks_for
from covey.agent.world.margins import margins_for
from covey.agent.world.trajectory import Trajectory, footprints_of
from covey.coordinator.demand import build_density
from covey.experiments.offline import jobs_around
from covey.models import Vehicle, build_vehicles
from covey.models.bicycle import Bicycle
from covey.models.weights import coupling_units
from covey.scenario.loading import find_scenario
from tests.support import ROOT, small

PINNED = 11


@functools.cache
def setting(mode="nonperiodic", tuned=True):
    horizon = 150 if mode == "periodic" else 56
    scenario = small(3, planner={"mode": mode, "horizon": horizon, "every": 8, "tuned": tuned})
    return scenario, build_vehicles(scenario), Planner(scenario, 0, build_density(scenario))


def first_job(scenario, fleet, coupling=0.39):
    periodic, horizon = scenario.planner.mode == "periodic", scenario.planner.horizon
    plans = []
    for index, agent in enumerate(scenario.agents):
        state = fleet[index].rest(np.array(agent.start), agent.heading)
        plans.append(Trajectory.resting(fleet[index], state, 600, horizon, periodic))
    return dataclasses.replace(next(jobs_around(scenario, fleet, plans)), coupling=coupling)


def assert_reachable(plan, job, scenario, car):
    """The paper's Definition 2, checked on more than one period."""
    longer = plan.window(plan.start, 2 * len(plan))
    assert car.step.each(longer.states, longer.inputs)[:-1] == pytest.approx(
        longer.states[1:], abs=1e-5
    )
    assert (np.abs(plan.inputs) <= 0.9 * car.input_high + 1e-6).all()
    margins = margins_for(scenario, car)
    footprints = footprints_of(car, plan.states, margins.plan_lag_s)
    assert job.cells.excess(footprints, margins.planner_m).max() < 1e-5


def test_a_nonperiodic_plan_keeps_the_prefix_and_ends_at_rest():
    scenario, fleet, planner = setting()
    job = first_job(scenario, fleet)
    job = dataclasses.replace(job, old=planner.solve(job).plan.shifted(608))
    result = planner.solve(job)
    assert result.outcome == "improved"
    assert np.array_equal(result.plan.states[:PINNED], job.old.states[:PINNED])
    assert np.array_equal(result.plan.inputs[:PINNED], job.old.inputs[:PINNED])
    assert np.abs(result.plan.states[:PINNED, 3]).max() > 0.1
    assert result.plan.states[-1, 3] == 0 and not result.plan.inputs[-1].any()
    assert_reachable(result.plan, job, scenario, fleet[0])


@pytest.mark.parametrize("coupling", [0.05, 0.39])
def test_a_periodic_plan_closes_and_uses_up_exactly_its_coupling(coupling):
    scenario, fleet, planner = setting("periodic", tuned=False)
    job = first_job(scenario, fleet, coupling)
    plan = planner.solve(job).plan
    jump = np.hstack([plan.states - job.old.states, plan.inputs - job.old.inputs])[:PINNED]
    assert 0.9 * coupling < np.linalg.norm(jump / coupling_units(fleet[0], 10)) <= coupling + 1e-4
    assert_reachable(plan, job, scenario, fleet[0])


def test_a_plan_that_is_not_strictly_better_is_not_taken(monkeypatch):
    scenario, fleet, planner = setting()
    job = dataclasses.replace(first_job(scenario, fleet), explore=False)
    good = planner.solve(job).plan
    aim = planner.aim(job)
    aim = aim._replace(targets=good.states[-len(aim.targets) :, :2])
    monkeypatch.setattr(planner, "aim", lambda job: aim)
    monkeypatch.setattr(planner, "_tuned", False)  # The paper's cost, of which `good` has none.
    result = planner.solve(dataclasses.replace(job, old=good))
    assert result.outcome == "no better" and result.plan is good


@pytest.mark.parametrize("fault", ["status", "dynamics", "cell"])
def test_what_the_solver_gets_wrong_never_becomes_a_plan(fault, monkeypatch):
    scenario, fleet, planner = setting()
    job, solve = first_job(scenario, fleet), planner.solver.problem.solve

    def faulty(data, *arguments):
        solution = solve(data._replace(limits=data.limits + 9 * (fault == "cell")), *arguments)
        solution.steps[20, 0] += 1e-3 * (fault == "dynamics")
        return solution._replace(solved=fault != "status")

    monkeypatch.setattr(planner.solver.problem, "solve", faulty)
    monkeypatch.setattr(
        planner,
        "aim",
        lambda job, aim=planner.aim: aim(job)._replace(targets=np.full_like(aim(job).targets, 1.5)),
    )
    result = planner.solve(job)
    if fault == "cell":  # The whole way leaves the cell, but a short one is sound, and is taken.
        bounds = planner.solver.work(job, planner.aim(job), []).bounds
        assert result.outcome == "improved" and (bounds.along(result.plan) <= bounds.limits).all()
        monkeypatch.setattr(planner._escapes, "_inch", lambda *_: None)
        result = planner.solve(job)
    assert result.outcome == "failed" and result.plan is job.old


def test_a_warm_start_saves_iterations_and_ipopt_prints_nothing(capfd):
    scenario, fleet, planner = setting()
    job = dataclasses.replace(first_job(scenario, fleet), explore=False)
    job = dataclasses.replace(job, old=planner.solve(job).plan)
    cold = planner.solve(job)
    warm = planner.solve(dataclasses.replace(job, duals=cold.duals))
    assert warm.iterations < cold.iterations
    assert capfd.readouterr() == ("", "")


def test_compiled_and_interpreted_derivatives_give_the_same_plan(monkeypatch, tmp_path):
    scenario, fleet, planner = setting()
    job = first_job(scenario, fleet)
    monkeypatch.setenv("COVEY_CACHE", str(tmp_path))
    monkeypatch.setenv("CC", "no-such-compiler")
    interpreted = Planner(scenario, 0, build_density(scenario)).solve(job)
    assert interpreted.outcome == "improved" and not list(tmp_path.glob("*.so"))
    assert interpreted.plan.states == pytest.approx(planner.solve(job).plan.states, abs=1e-9)


@pytest.mark.parametrize("mode", ["nonperiodic", "periodic"])
def test_the_assembled_derivatives_are_those_of_the_whole_program(mode, monkeypatch):
    """CasADi's own differentiation of the program is the oracle."""
    made = []
    monkeypatch.setattr(stages, "compiled", lambda *functions: functions)
    monkeypatch.setattr(
        problem, "assemble", lambda *parts: made.append(stages.assemble(*parts)) or made[-1]
    )
    scenario = setting(mode)[0]
    Planner(scenario, 0, build_density(scenario))
    (program, derivatives), rng = made[-1], np.random.default_rng(0)
    x, p, cost, rows = (program[key] for key in "xpfg")
    at = [rng.uniform(-0.3, 0.3, symbol.numel()) for symbol in (x, p, rows)]
    curvature = ca.triu(ca.hessian(0.7 * cost + ca.dot(at[2], rows), x)[0])
    oracle = ca.Function("oracle", [x, p], [ca.gradient(cost, x), ca.jacobian(rows, x), curvature])
    ours = [derivatives[name](*at[:2])[1] for name in ("grad_f", "jac_g")]
    ours.append(derivatives["hess_lag"](*at[:2], 0.7, at[2]))
    for mine, exact in zip(ours, oracle(*at[:2]), strict=True):
        assert np.abs(mine.full() - exact.full()).max() < 1e-9 < np.abs(exact.full()).max()


@pytest.mark.parametrize(
    ("planner", "hold_ticks"),
    [
        ({"every": 10}, 5),
        ({"every": 8}, 4),
        ({"every": 7}, 1),
        ({"every": 20, "mode": "periodic", "horizon": 150}, 5),
        ({"every": 24, "mode": "periodic", "horizon": 150}, 3),
    ],
)
def test_a_shifted_plan_falls_on_the_grid(planner, hold_ticks):
    scenario = small(planner=planner)
    assert hold_ticks_for(scenario, build_vehicles(scenario)[0]) == hold_ticks


def test_a_limit_that_could_be_passed_between_nodes_gets_a_node_for_every_tick():
    class OnASlope(Bicycle):
        def dynamics(self, x, u):
            return super().dynamics(x, u) + ca.vertcat(0, 0, 0, ca.sin(x[2]))

    scenario = small()
    assert hold_ticks_for(scenario, Vehicle(OnASlope(scenario.vehicles["car"]), 0.055, 0.033)) == 1


@pytest.mark.parametrize(
    ("mode", "radius", "shunned"),
    [("periodic", 0.9, True), ("periodic", 0.2, False), ("nonperiodic", 0.9, False)],
)
def test_only_a_loop_that_is_too_fast_for_reverse_shuns_it(mode, radius, shunned):
    """The peak moves at 1.13 or 0.25 m/s, and the car reverses at 0.5."""
    scenario = find_scenario(
        "circle", {"planner": {"mode": mode}, "density[0].path.radius": radius}
    )
    job = first_job(scenario, build_vehicles(scenario))
    aim = Planner(scenario, 0, build_density(scenario)).aim(job)
    assert aim.outruns_reverse == shunned


BEHIND = """
import ctypes, os, threading
from tests.agent.planning.test_planner import *
from covey.system.background import open_background

scenario, fleet, usual = setting()
background, job = open_background(), first_job(scenario, fleet)
background._library = ctypes.PyDLL(background._library._name)  # Its calls keep the lock.
plan = Planner(scenario, 0, build_density(scenario), background=background).solve(job).plan
(thread,) = (thread for thread in threading.enumerate() if thread.name == "ipopt")
assert np.array_equal(plan.states, usual.solve(job).plan.states) and plan is not job.old
assert os.getpriority(os.PRIO_PROCESS, thread.native_id) >= min(os.nice(0) + 1, 19)
"""


@pytest.mark.skipif(sys.platform != "linux", reason="threads have no own priority")
def test_ipopt_gives_the_same_plan_at_a_low_priority_without_the_interpreter_lock():
    subprocess.run([sys.executable, "-c", BEHIND], cwd=ROOT, check=True, timeout=120)


def test_bounds_that_are_no_numbers_never_reach_casadi():
    scenario, fleet, planner = setting()
    job = first_job(scenario, fleet)
    job.old.states[:, 3] = np.nan
    with pytest.raises(ValueError, match="not numbers"):
        planner.solve(job)

import os
import subprocess
import sys
from unittest import mock

import casadi as ca
import numpy as np
import pytest

from covey.agent.control.tracker import TrackingProblem, build_tracker, generate, toolchain
from covey.agent.control.tracker.acados import AcadosTracker
from covey.agent.control.tracker.fallback import CasadiTracker
from covey.agent.control.tracker.problem import SLACK_LINEAR, SLACK_QUADRATIC
from covey.agent.world.margins import margins_for
from covey.common.errors import ScenarioError
from covey.models import build_vehicles
from tests.support import ROOT, small

SCENARIO = small(1)
CAR = build_vehicles(SCENARIO)[0]
PROBLEM = TrackingProblem(CAR, 10, margins_for(SCENARIO, CAR).plan_lag_s)
needs_acados = pytest.mark.skipif(
    not any(install.is_whole() for install in toolchain.installs()),
    reason="there is no acados for this platform",
)


def instance(seed, horizon=10, wall=None):
    """A drivable reference, a state near it, and a wall ahead that may bind."""
    rng = np.random.default_rng(seed)
    state, rows = np.array([0, 0, rng.uniform(-0.5, 0.5), rng.uniform(0.3, 1.2)]), []
    inputs = rng.uniform([-0.25, -1], [0.25, 1])
    for _ in range(horizon + 1):
        rows.append(np.append(state, inputs))
        state = CAR.step(state, inputs)
    drawn = rng.uniform(0.2, 0.7)
    wall = drawn if wall is None else wall
    planes = np.tile([1, 0, 0, 1, 0, -1, wall, 5, 5], (horizon + 1, 1)).astype(float)
    reference = np.array(rows)
    return reference[0, :4] + rng.normal(0, [0.02, 0.02, 0.1, 0.1]), reference, planes, reference


@needs_acados
def test_acados_takes_the_same_step_as_the_casadi_tracker():
    acados, oracle, binding = AcadosTracker(PROBLEM), CasadiTracker(PROBLEM, ""), 0
    for seed in range(40):
        steps = oracle.solve(*instance(seed)).steps
        assert acados.solve(*instance(seed)).steps[:-1] == pytest.approx(steps[:-1], abs=5e-3)
        binding += not np.allclose(steps, oracle.solve(*instance(seed, wall=5)).steps, atol=0.05)
    assert 5 <= binding <= 35


@needs_acados
@pytest.mark.parametrize("binding", ["nothing", "a wall", "a speed", "an input"])
def test_the_solve_without_inequalities_stands_only_if_it_breaks_none(binding):
    """The reference breaks one, and a solve without them would follow it exactly."""
    acados, oracle = AcadosTracker(PROBLEM), CasadiTracker(PROBLEM, "")
    state = np.array([0, 0, 0, 1.7 if binding == "a speed" else 0.2])
    inputs, rows = np.array([0.0, 3.1 if binding == "an input" else 1.0]), []
    for _ in range(11):
        rows.append(np.append(state, inputs))
        state = CAR.step(state, inputs)
    rows, planes = np.array(rows), instance(0, wall=5)[2]
    planes[-1, 6] = rows[-1, 0] / PROBLEM.length_m if binding == "a wall" else 5
    rows /= PROBLEM.units
    steps = acados.solve(rows[0, :4], rows, planes, rows).steps
    assert steps[:-1] == pytest.approx(
        oracle.solve(rows[0, :4], rows, planes, rows).steps[:-1], abs=5e-3
    )
    assert (np.abs(steps - rows).max() < 1e-12) == (binding == "nothing")


@pytest.mark.parametrize("seed", range(3))
def test_iterating_reaches_the_optimum_that_ipopt_finds(seed):
    """With the paper's car and horizon, the tracker's units are metres and seconds."""
    state, reference, planes, guess = instance(seed, 20, wall=0.5 + seed / 5)
    tracker = build_tracker(small(1, tracker={"horizon": 20}), 0, CAR)
    for _ in range(30):
        guess = tracker.solve(state, reference, planes, guess).steps

    opti = ca.Opti()
    x, u, slack = opti.variable(4, 21), opti.variable(2, 20), opti.variable(2, 20)
    cost = SLACK_LINEAR * ca.sum1(ca.vec(slack)) + SLACK_QUADRATIC / 2 * ca.sumsqr(slack)
    for k in range(21):
        cost += ca.dot(ca.DM([180, 180, 1, 1]), (x[:, k] - reference[k, :4]) ** 2) / 2
    for k in range(20):
        cost += 0.1 * ca.sumsqr(u[:, k] - reference[k, 4:]) / 2
        opti.subject_to(x[:, k + 1] == CAR.step.function(x[:, k], u[:, k]))
        tip = x[0, k + 1] + CAR.reach.function(x[:, k + 1], 0.099)[0]
        opti.subject_to(ca.vertcat(x[0, k + 1], tip) <= 0.5 + seed / 5 + slack[:, k])
        opti.subject_to(opti.bounded(CAR.input_low, u[:, k], CAR.input_high))
    opti.subject_to([x[:, 0] == state, ca.vec(slack) >= 0])
    opti.minimize(cost)
    opti.set_initial(x, reference[:, :4].T)
    opti.solver("ipopt", {"print_time": False}, {"print_level": 0, "sb": "yes"})
    assert guess[:, :4] == pytest.approx(opti.solve().value(x).T, abs=2e-3)


@pytest.mark.parametrize("solver", ["auto", "casadi"])
@pytest.mark.parametrize("poison", [np.nan, 1e200])
def test_a_poisoned_solve_fails_and_leaves_the_next_one_unharmed(solver, poison):
    tracker = build_tracker(small(1, tracker={"horizon": 10, "solver": solver}), 0, CAR)
    state, reference, planes, guess = instance(0)
    before = tracker.solve(state, reference, planes, guess).steps
    with np.errstate(all="ignore"):
        assert tracker.solve(state, reference, planes, guess * poison) is None
    assert tracker.solve(state, reference, planes, guess).steps == pytest.approx(before, abs=1e-9)


@needs_acados
def test_two_horizons_live_in_one_process():
    short, long = AcadosTracker(PROBLEM), AcadosTracker(TrackingProblem(CAR, 20, 0.099))
    for tracker, horizon in ((short, 10), (long, 20)):
        _, reference, planes, _ = instance(1, horizon, wall=5)
        reference = guess = reference / tracker.problem.units
        steps = tracker.solve(reference[0, :4], reference, planes, guess).steps
        assert steps == pytest.approx(reference, abs=1e-3)


@needs_acados
def test_without_a_compiler_casadi_takes_over_and_says_why(monkeypatch, tmp_path):
    monkeypatch.setenv("COVEY_CACHE", str(tmp_path))
    monkeypatch.setenv("CC", "no-such-compiler")
    tracker = build_tracker(SCENARIO, 0, CAR)
    assert tracker.name == "casadi" and "C compiler" in tracker.reason
    with pytest.raises(ScenarioError, match=r"tracker\.solver"):
        build_tracker(small(1, tracker={"solver": "acados"}), 0, CAR)


@needs_acados
@pytest.mark.slow
def test_the_users_own_acados_is_preferred(monkeypatch, tmp_path):
    bundled = list(toolchain.installs())[-1]
    own = tmp_path / "my acados"
    (own / "interfaces" / "acados_template").mkdir(parents=True)
    (own / "interfaces" / "acados_template" / "acados_template").symlink_to(bundled.template)
    for folder in ("bin", "include", "lib"):
        (own / folder).symlink_to(bundled.root / folder)
    monkeypatch.setenv("ACADOS_SOURCE_DIR", str(own))
    monkeypatch.setenv("COVEY_CACHE", str(tmp_path / "cache"))
    used, build = [], toolchain._build
    monkeypatch.setattr(toolchain, "_build", lambda *a: used.append(a[0].root) or build(*a))
    assert AcadosTracker(PROBLEM).solve(*instance(0)) is not None
    assert used == [own]


@needs_acados
@pytest.mark.slow
def test_a_later_acados_is_told_the_solvers_name(monkeypatch):
    """From 0.6 on it would name it by a hash. This has only that release's attribute."""
    ocp = mock.MagicMock()
    monkeypatch.setitem(sys.modules, "acados_template", mock.Mock(AcadosOcp=lambda: ocp))
    x, u = ca.SX.sym("x"), ca.SX.sym("u")
    step = ca.Function("step", [x, u], [x + u]).serialize()
    problem = {"name": "n", "step": step, "excess": step, "weights": [1, 1], "horizon": 4}
    assert generate.describe(problem, is_free=True).name == "n_free"


def test_agents_that_start_together_build_the_solver_once(tmp_path):
    script = "from tests.agent.control.test_tracker import *\n"
    script += "print(build_tracker(SCENARIO, 0, CAR).name)"
    environment = os.environ | {"COVEY_CACHE": str(tmp_path)}
    children = [
        subprocess.Popen(
            [sys.executable, "-c", script], cwd=ROOT, env=environment, stdout=subprocess.PIPE
        )
        for _ in range(4)
    ]
    assert [child.communicate()[0] for child in children] == [b"acados\n"] * 4
    assert len([path for path in tmp_path.iterdir() if path.suffix != ".lock"]) == 1


@needs_acados
def test_an_acados_that_cannot_be_used_is_not_replaced_in_silence(monkeypatch, tmp_path):
    monkeypatch.setenv("ACADOS_SOURCE_DIR", str(tmp_path))
    origin = AcadosTracker(PROBLEM).origin
    assert origin.startswith("0.2.2, bundled, because the one in ACADOS_SOURCE_DIR cannot be used")
    assert f"{tmp_path / 'lib'}" in origin

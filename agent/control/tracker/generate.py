"""Writes the tracker's C code with `acados_template`, into the working folder.

This runs as a script in a process of its own, because `acados_template` changes directory, prints
warnings, and would stay in an agent's memory. Its input is `problem.json`.
"""

import codecs
import importlib.util
import inspect
import json
import os
import sys
import types
from pathlib import Path
from typing import Any

import casadi as ca
import numpy as np


def describe(problem: dict[str, Any], is_free: bool = False) -> Any:
    """The problem as an `AcadosOcp`. The free one lacks every inequality."""
    from acados_template import AcadosOcp

    step, excess = (ca.Function.deserialize(problem[key]) for key in ("step", "excess"))
    nx, nu = step.size1_in(0), step.size1_in(1)
    ocp = AcadosOcp()
    model, cost, options = ocp.model, ocp.cost, ocp.solver_options
    model.name = problem["name"] + "_free" * is_free
    if hasattr(ocp, "name"):  # From 0.6 on the solver has a name of its own, by default a hash.
        ocp.name = model.name
    model.x, model.u = ca.SX.sym("x", nx), ca.SX.sym("u", nu)
    model.disc_dyn_expr = step(model.x, model.u)
    ocp.constraints.x0 = np.zeros(nx)
    if not is_free:
        _constrain(ocp, problem, excess)

    cost.cost_type = cost.cost_type_e = "LINEAR_LS"
    cost.Vx, cost.Vu = np.hsplit(np.eye(nx + nu), [nx])
    cost.W, cost.yref = np.diag(problem["weights"]), np.zeros(nx + nu)
    cost.Vx_e, cost.W_e, cost.yref_e = np.eye(nx), np.diag(problem["weights"][:nx]), np.zeros(nx)

    if hasattr(options, "N_horizon"):
        options.N_horizon = problem["horizon"]
    else:
        ocp.dims.N = problem["horizon"]
    options.tf = float(problem["horizon"])  # acados scales stage costs by the step; make that 1.
    options.integrator_type = "DISCRETE"
    options.nlp_solver_type = "SQP_RTI"
    options.hessian_approx = "GAUSS_NEWTON"
    options.qp_solver = "PARTIAL_CONDENSING_HPIPM"
    options.qp_solver_cond_N = max(problem["horizon"] // 4, 1)  # A quarter quicker.
    if is_free:  # It takes one factorisation, which is less than condensing would.
        options.qp_solver_cond_N = problem["horizon"]
    options.hpipm_mode = "SPEED"  # No refinement steps: a third quicker.
    options.qp_solver_iter_max = 50
    options.qp_tol = 1e-6
    # The setting has moved twice.
    owners = [getattr(ocp, name, None) for name in ("code_gen_options", "code_gen_opts")]
    next(filter(None, owners), ocp).code_export_directory = "free" if is_free else "code"
    return ocp


def _constrain(ocp: Any, problem: dict[str, Any], excess: Any) -> None:
    model, cost, constraints, rows = ocp.model, ocp.cost, ocp.constraints, excess.size1_out(0)
    model.p = ca.SX.sym("p", excess.size1_in(1))
    model.con_h_expr = model.con_h_expr_e = excess(model.x, model.p)
    ocp.parameter_values = np.zeros(model.p.numel())
    cost.zl = cost.zu = cost.zl_e = cost.zu_e = np.full(rows, problem["slack_linear"])
    cost.Zl = cost.Zu = cost.Zl_e = cost.Zu_e = np.full(rows, problem["slack_quadratic"])
    constraints.idxbu = np.arange(model.u.numel())
    constraints.lbu, constraints.ubu = np.array(problem["input_bounds"]).T
    constraints.lh = constraints.lh_e = np.full(rows, -problem["depth"])
    constraints.uh = constraints.uh_e = np.zeros(rows)
    constraints.idxsh = constraints.idxsh_e = np.arange(rows)


def breach(problem: dict[str, Any]) -> Any:
    """How far a stage's row breaks the QP's inequalities: those on its state, and on its input."""
    excess, (low, high) = (
        ca.Function.deserialize(problem["excess"]),
        np.array(problem["input_bounds"]).T,
    )
    guess, x = ca.SX.sym("guess", excess.size1_in(0)), ca.SX.sym("x", excess.size1_in(0))
    u, planes = ca.SX.sym("u", len(low)), ca.SX.sym("planes", excess.size1_in(1))
    rows = excess(guess, planes)
    most = ca.mmax(rows + ca.jtimes(rows, guess, x - guess)), ca.mmax(ca.fmax(low - u, u - high))
    arguments = [guess, ca.vertcat(x, u), planes]
    return ca.Function(f"{problem['name']}_breach", arguments, [ca.vertcat(*most)])


def _stand_in_for_trifles() -> None:
    """Releases of `acados_template` import one of two small packages that change no result."""
    if importlib.util.find_spec("future_fstrings") is None:  # An encoding that is UTF-8 by now.
        codecs.register(lambda name: codecs.lookup("utf-8") if name == "future_fstrings" else None)
    if importlib.util.find_spec("deprecated") is None:
        module = types.ModuleType("deprecated")
        vars(module).update(deprecated=lambda *_, **__: lambda function: function)
        sys.modules.update({"deprecated": module, "deprecated.sphinx": module})


def _require_a_renderer() -> None:
    """Later releases would download a newer one, and write it over the one that they were lent."""
    from acados_template import utils

    suffices = getattr(utils, "is_tera_version_sufficient", None)
    if suffices and not suffices(os.environ["TERA_PATH"], utils.TERA_DEFAULT_VERSION):
        sys.exit(
            f"it needs t_renderer {utils.TERA_DEFAULT_VERSION} in its bin folder; "
            "run one of acados's own Python examples once, which fetches that"
        )


if __name__ == "__main__":
    _stand_in_for_trifles()
    _require_a_renderer()
    from acados_template import AcadosOcpSolver

    takes_a_file = "json_file" in inspect.signature(AcadosOcpSolver.generate).parameters
    problem = json.loads(Path("problem.json").read_text())
    for is_free in (False, True):
        AcadosOcpSolver.generate(describe(problem, is_free), *["ocp.json"] * takes_a_file)
    breach(problem).generate("breach.c")

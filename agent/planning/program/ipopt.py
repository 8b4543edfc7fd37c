"""IPOPT with covey's settings, called on numpy arrays without CasADi's slow conversions."""

import ctypes
import functools
from pathlib import Path
from typing import Any, NamedTuple

import casadi as ca
import numpy as np

from covey.common.arrays import Array, Symbolic
from covey.system.background import BackgroundThread
from covey.system.compiler import ToolchainError, plain_library

_CASADI = {
    "print_time": False,
    "show_eval_warnings": False,
    "calc_lam_p": False,
    "no_nlp_grad": True,
}
TOLERANCES = {"tol": 1e-3, "constr_viol_tol": 1e-6, "compl_inf_tol": 1e-3, "acceptable_iter": 0}
_IPOPT = TOLERANCES | {
    "print_level": 0,
    "sb": "yes",
    # The problem is well scaled as it stands, and small: these save a third of each iteration.
    "nlp_scaling_method": "none",
    "max_soc": 0,
    "min_refinement_steps": 0,
    "fast_step_computation": "yes",
}
_FRONTAL = {"linear_solver": "ma27", "ma27_pivtol": 0.01, "ma27_pivtolmax": 0.5}
_MUMPS = {
    "mumps_pivot_order": 2,
    "mumps_permuting_scaling": 0,
    "mumps_scaling": 0,
    "mumps_mem_percent": 100,
}
# Limits on iterations, unlike limits on time, give the same plan on every machine.
WARM = {
    "max_iter": 25,
    "mu_init": 1e-3,
    "warm_start_init_point": "yes",
    "warm_start_bound_push": 1e-3,
    "warm_start_slack_bound_push": 1e-3,
    "warm_start_mult_bound_push": 1e-3,
}
# Far from the solution a small barrier jams against the bounds, and takes three times as long.
COLD = {
    "max_iter": 80,
    "mu_init": 0.2,
    "bound_push": 0.3,
    "bound_frac": 0.3,
    "slack_bound_push": 0.3,
    "slack_bound_frac": 0.3,
    "bound_mult_init_method": "mu-based",
    "constr_mult_init_max": 0,
}


def frontal_library() -> Path:
    return plain_library(Path(__file__).with_name("frontal.c").read_text("utf-8"), "-lm", "-O3")


@functools.cache
def linear_solver() -> dict[str, Any]:
    """The options for `frontal.c`, if it can be built and this IPOPT can load it. Else MUMPS's."""
    try:
        library = str(frontal_library())
        ctypes.CDLL(library)  # For good, or IPOPT would load it anew for each solve.
        options = _FRONTAL | {"hsllib": library}
        x, settings = ca.SX.sym("x"), _CASADI | {"ipopt": _IPOPT | options}
        trial = ca.nlpsol("trial", "ipopt", {"x": x, "f": (x - 1) ** 2}, settings)
        trial()
    except (ToolchainError, OSError, RuntimeError):
        return _MUMPS
    return options if trial.stats()["success"] else _MUMPS


class Answer(NamedTuple):
    solved: bool
    iterations: int
    x: Array
    lam_x: Array
    lam_g: Array


class Ipopt:
    def __init__(
        self,
        program: dict[str, Symbolic],
        derivatives: dict[str, Any],
        start: dict[str, Any],
        background: BackgroundThread | None,
    ) -> None:
        """`start` is `WARM` or `COLD`."""
        options = _CASADI | derivatives | {"ipopt": _IPOPT | linear_solver() | start}
        solver = ca.nlpsol("plan", "ipopt", program, options)
        self._buffer, self._evaluate = solver.buffer()
        self._background = background
        self._arguments = {name: np.zeros(solver.nnz_in(name)) for name in solver.name_in()}
        self._results = {name: np.zeros(solver.nnz_out(name)) for name in ("x", "lam_x", "lam_g")}
        for name, values in self._arguments.items():
            self._buffer.set_arg(solver.index_in(name), values.data)
        for name, values in self._results.items():
            self._buffer.set_res(solver.index_out(name), values.data)

    def solve(self, arguments: dict[str, Array]) -> Answer:
        """The arguments are those of `nlpsol`."""
        for name, slot in self._arguments.items():
            slot[:] = arguments[name].ravel() if name in arguments else 0.0
        for low, high in (("lbx", "ubx"), ("lbg", "ubg")):
            lows, highs = self._arguments[low], self._arguments[high]
            # CasADi would throw, which the background thread cannot catch.
            if not ((lows <= highs) & (lows < np.inf) & (highs > -np.inf)).all():
                raise ValueError("the planner's bounds leave no room, or are not numbers")
        if self._background:
            self._background.evaluate(self._buffer)
        else:
            self._evaluate()
        stats, results = self._buffer.stats(), map(np.copy, self._results.values())
        return Answer(bool(stats["success"]), int(stats["iter_count"]), *results)

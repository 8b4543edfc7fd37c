"""The planner's nonlinear program, built once and solved by IPOPT."""

from typing import NamedTuple

import casadi as ca
import numpy as np

from hardware.vehicles import Vehicle
from hardware.vehicles.kernel import Kernel
from protocol.arrays import Array, Symbolic

_INPUT_WEIGHT = 5e-4  # In square metres of distance from the target, for an input at its limit.

_CASADI = {
    "print_time": False,
    "show_eval_warnings": False,
    "calc_lam_p": False,
    "no_nlp_grad": True,
}
_IPOPT = {
    "print_level": 0,
    "sb": "yes",
    "tol": 1e-3,
    "constr_viol_tol": 1e-6,
    "compl_inf_tol": 1e-3,
    "acceptable_iter": 0,
    # The problem is well scaled as it stands, and small: these save a third of each iteration.
    "nlp_scaling_method": "none",
    "max_soc": 0,
    "min_refinement_steps": 0,
    "fast_step_computation": "yes",
    "mumps_pivot_order": 2,
    "mumps_permuting_scaling": 0,
    "mumps_scaling": 0,
    "mumps_mem_percent": 100,
}
# Limits on iterations, unlike limits on time, give the same plan on every machine.
_WARM = {
    "max_iter": 25,
    "mu_init": 1e-3,
    "warm_start_init_point": "yes",
    "warm_start_bound_push": 1e-3,
    "warm_start_slack_bound_push": 1e-3,
    "warm_start_mult_bound_push": 1e-3,
}
# Far from the solution a small barrier jams against the bounds, and takes three times as long.
_COLD = {
    "max_iter": 80,
    "mu_init": 0.2,
    "bound_push": 0.3,
    "bound_frac": 0.3,
    "slack_bound_push": 0.3,
    "slack_bound_frac": 0.3,
    "bound_mult_init_method": "mu-based",
    "constr_mult_init_max": 0,
}
_DERIVATIVES = {"grad_f": "grad_f", "jac_g": "jac_g", "hess_lag": "hess_l"}


class Data(NamedTuple):
    """One instance of the problem. Arrays have a row for each free step."""

    targets: Array
    weights: Array
    normals: Array
    ends: Array
    """Which end of the footprint each plane bounds: 0 the position, 1 the stopping point."""
    limits: Array
    origin: Array
    """Nonperiodic: the state that the pinned prefix ends in. Periodic: the gain of a lap."""
    coupled: Array
    """Periodic: the old states and inputs that the first steps must stay near. Else empty."""
    coupling: float


class Solution(NamedTuple):
    solved: bool
    steps: Array
    """A row of state and input for each free step."""
    duals: Array
    iterations: int


class Problem:
    def __init__(
        self,
        vehicle: Vehicle,
        steps: int,
        planes: int,
        periodic: bool,
        coupled_steps: int,
        lag: float | None,
        effort: float,
    ) -> None:
        self._vehicle, self._steps, self._periodic = vehicle, steps, periodic
        states, dimension = vehicle.states, len(vehicle.position)
        self._width = states + vehicle.inputs
        variables = ca.SX.sym("r", self._width, steps)
        x, u = variables[:states, :], variables[states:, :]
        targets, weights = ca.SX.sym("c", dimension, steps), ca.SX.sym("m", steps)
        normals, limits = ca.SX.sym("n", dimension, planes * steps), ca.SX.sym("b", planes, steps)
        ends = ca.SX.sym("e", planes, steps)
        origin, coupled = ca.SX.sym("o", states), ca.SX.sym("old", self._width, coupled_steps)

        rest = vehicle.rest(np.zeros(dimension), 0.0)
        self._rest = np.append(rest, vehicle.brake(rest))
        self.low, self.high = self._bounds(effort)
        row, span = ca.SX.sym("r", self._width), np.maximum(-vehicle.input_low, vehicle.input_high)
        charge = _INPUT_WEIGHT * ca.sumsqr((row - self._rest)[states:] / span)
        self.effort = Kernel.of("effort", [row], charge)
        """(state and input) -> what the objective charges beside the distance from the target."""
        cost, rows = 0, []
        for k in range(steps):
            position = x[vehicle.position, k]
            cost += weights[k] * ca.sumsqr(position - targets[:, k])
            cost += self.effort.function(variables[:, k])
            facing = normals[:, k * planes : (k + 1) * planes].T
            extent = facing @ position
            if lag is not None:
                extent += ends[:, k] * (facing @ vehicle.reach.function(x[:, k], lag))
            grip: Symbolic = vehicle.model.grip(x[:, k], u[:, k])
            before = vehicle.step.function(x[:, k - 1], u[:, k - 1])
            if k == 0:
                before = before - origin if periodic else origin
            # A period of one step is a steady state, which the bounds already say.
            dynamics = ca.SX(0, 1) if periodic and steps == 1 else x[:, k] - before
            grip = ca.SX(0, 1) if grip is None else grip
            rows.append(ca.vertcat(dynamics, extent - limits[:, k], grip))
        row_low = [0.0] * dynamics.numel() + [-np.inf] * planes + [-1.0] * grip.numel()
        row_high = [0.0] * dynamics.numel() + [0.0] * planes + [1.0] * grip.numel()
        self._row_low, self._row_high = np.tile(row_low, steps), np.tile(row_high, steps)
        self._coupled = coupled_steps > 0
        if self._coupled:
            rows.append(ca.sumsqr(variables[:, :coupled_steps] - coupled))

        parameters = ca.veccat(targets, weights, normals, ends, limits, origin, coupled)
        program = {"x": ca.vec(variables), "p": parameters, "f": cost, "g": ca.vertcat(*rows)}
        options = _CASADI | {"oracle_options": {"cse": True}, "ipopt": _IPOPT | _COLD}
        self._cold = ca.nlpsol("cold", "ipopt", program, options)
        shared = {n: self._cold.get_function(f"nlp_{m}") for n, m in _DERIVATIVES.items()}
        self._warm = ca.nlpsol(
            "warm", "ipopt", program, options | shared | {"ipopt": _IPOPT | _WARM}
        )

    def solve(self, data: Data, guess: Array, duals: Array | None, first: Array | None) -> Solution:
        """With `duals` this is a warm start. `first` fixes the first state."""
        solver = self._cold if duals is None else self._warm
        lowest, highest = self.low.ravel().copy(), self.high.ravel().copy()
        if first is not None:
            lowest[: len(first)] = highest[: len(first)] = first
        low, high = self._row_low, self._row_high
        arguments = {"x0": guess.ravel(), "p": np.concatenate([a.ravel() for a in data[:-1]])}
        if self._coupled:
            low, high = np.append(low, -np.inf), np.append(high, data.coupling**2)
        if duals is not None:
            arguments["lam_x0"] = duals[:, : self._width].ravel()
            arguments["lam_g0"] = np.append(duals[:, self._width :], [0.0] * self._coupled)
        result = solver(lbg=low, ubg=high, lbx=lowest, ubx=highest, **arguments)
        stats = solver.stats()
        steps, on_bounds, on_rows = (
            np.array(result[key].nonzeros()) for key in ("x", "lam_x", "lam_g")
        )
        on_rows = on_rows[: len(self._row_low)]
        duals = np.hstack([on_bounds.reshape(self._steps, -1), on_rows.reshape(self._steps, -1)])
        solved = bool(stats["success"] and np.isfinite(steps).all() and np.isfinite(duals).all())
        return Solution(solved, steps.reshape(self._steps, -1), duals, int(stats["iter_count"]))

    def _bounds(self, effort: float) -> tuple[Array, Array]:
        """The paper's interior sets: every limit drawn towards rest, which so stays feasible."""
        vehicle = self._vehicle
        # The tracker needs its reserve in the inputs, and only a little in the states.
        shares = np.repeat([1 - (1 - effort) / 4, effort], [vehicle.states, vehicle.inputs])
        limits = np.array(
            [
                np.append(vehicle.state_low, vehicle.input_low),
                np.append(vehicle.state_high, vehicle.input_high),
            ]
        )
        low, high = np.tile(
            (self._rest + shares * (limits - self._rest))[:, None], (self._steps, 1)
        )
        if not self._periodic or self._steps == 1:
            # The steady state in the model's own terms. As x = f(x, u) it would be degenerate.
            still = np.ones(self._width, bool)
            still[vehicle.position] = False
            if vehicle.model.heading is not None:
                still[vehicle.model.heading] = False
            low[-1, still] = high[-1, still] = self._rest[still]
        return low, high

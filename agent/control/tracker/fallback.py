"""The tracker in CasADi alone. It needs no compiler, and is the oracle for the acados one."""

import time

import casadi as ca
import numpy as np

from covey.agent.control.tracker.problem import (
    SLACK_LINEAR,
    SLACK_QUADRATIC,
    Solution,
    Tracker,
    TrackingProblem,
)
from covey.common.arrays import Array
from covey.models.kernel import Kernel


class CasadiTracker(Tracker):
    """The same Gauss-Newton step as acados takes, condensed onto the inputs and solved by DAQP.

    IPOPT is no choice here: its linear solver must not run on two threads of one process.
    """

    name = "casadi"

    def __init__(self, problem: TrackingProblem, reason: str) -> None:
        super().__init__(problem)
        self.reason = reason
        vehicle = problem.vehicle
        x, u = ca.SX.sym("x", vehicle.states), ca.SX.sym("u", vehicle.inputs)
        planes = ca.SX.sym("planes", problem.excess.size1_in(1))
        following, excess = problem.step(x, u), problem.excess(x, planes)
        row = ca.vertcat(x, u)
        self._dynamics = Kernel.of("f", [row], ca.horzcat(following, ca.jacobian(following, row)).T)
        self._excess = Kernel.of("h", [x, planes], ca.horzcat(excess, ca.jacobian(excess, x)).T)
        self._solvers: dict[int, ca.Function] = {}

    def solve(self, state: Array, reference: Array, planes: Array, guess: Array) -> Solution | None:
        began = time.perf_counter()
        if not all(np.isfinite(array).all() for array in (state, reference, planes, guess)):
            return None
        problem, vehicle = self.problem, self.problem.vehicle
        horizon, nx, nu = problem.horizon, vehicle.states, vehicle.inputs
        dynamics = self._dynamics.each(guess[:-1]).reshape(horizon, nx, -1)
        excess = self._excess.each(guess[1:, :nx], planes[1:]).reshape(horizon, -1, 1 + nx)

        # Each step's change is affine in the inputs' changes: change[k] @ (1, inputs).
        change = np.zeros((horizon + 1, nx + nu, 1 + horizon * nu))
        change[0, :nx, 0] = state - guess[0, :nx]
        change[:-1, nx:, 1:] = np.eye(horizon * nu).reshape(horizon, nu, -1)
        for k in range(horizon):
            change[k + 1, :nx] = dynamics[k, :, 1:] @ change[k]
            change[k + 1, :nx, 0] += dynamics[k, :, 0] - guess[k + 1, :nx]
        errors = change.copy()
        errors[..., 0] += guess - reference
        errors[-1, nx:] = 0.0
        errors *= np.sqrt(problem.weights)[:, None]
        rows = excess[..., 1:] @ change[1:, :nx]
        rows[..., 0] += excess[..., 0]

        inputs = self._minimise(
            errors.reshape(-1, change.shape[2]),
            rows.reshape(-1, change.shape[2]),
            (problem.input_low - guess[:-1, nx:]).ravel(),
            (problem.input_high - guess[:-1, nx:]).ravel(),
        )
        if inputs is None:
            return None
        steps = guess + change @ np.append(1.0, inputs)
        return Solution(steps, 1e3 * (time.perf_counter() - began))

    def _minimise(self, errors: Array, rows: Array, low: Array, high: Array) -> Array | None:
        """Least squares under soft rows. Few rows matter, so they are added as they are broken."""
        count = len(low)
        hessian, gradient = errors[:, 1:].T @ errors[:, 1:], errors[:, 1:].T @ errors[:, 0]
        inputs = np.linalg.solve(hessian, -gradient)
        chosen = np.zeros(len(rows), bool)
        bounded = bool(((inputs >= low) & (inputs <= high)).all())
        while True:
            broken = (rows[:, 0] + rows[:, 1:] @ inputs.clip(low, high) > 1e-9) & ~chosen
            if bounded and not broken.any():
                return np.asarray(inputs) if np.isfinite(inputs).all() else None
            chosen |= broken
            slacks = int(chosen.sum())
            full = np.diag(np.full(count + slacks, SLACK_QUADRATIC))
            full[:count, :count] = hessian
            solver = self._solver(count, slacks)
            result = solver(
                h=full,
                g=np.append(gradient, np.full(slacks, SLACK_LINEAR)),
                a=np.hstack([rows[chosen, 1:], -np.eye(slacks)]),
                uba=-rows[chosen, 0],
                lbx=np.append(low, np.zeros(slacks)),
                ubx=np.append(high, np.full(slacks, np.inf)),
            )
            if not solver.stats()["success"]:
                return None
            inputs, bounded = np.array(result["x"].nonzeros()[:count]), True

    def _solver(self, inputs: int, slacks: int) -> ca.Function:
        if slacks not in self._solvers:
            size = inputs + slacks
            shapes = {"h": ca.Sparsity.dense(size, size), "a": ca.Sparsity.dense(slacks, size)}
            self._solvers[slacks] = ca.conic("qp", "daqp", shapes, {"error_on_fail": False})
        return self._solvers[slacks]

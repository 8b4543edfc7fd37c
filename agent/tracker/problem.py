"""The tracking problem, stated once for both solvers."""

from abc import ABC, abstractmethod
from typing import Literal, NamedTuple

import casadi as ca
import numpy as np

from hardware.vehicles import Vehicle
from protocol.arrays import Array, Symbolic

# Cells and state limits are soft, so that a disturbance leaves the problem solvable.
# The guard, not the tracker, has the last word on them.
SLACK_LINEAR = 30.0
SLACK_QUADRATIC = 1e4
DEPTH_MAX = 1e3
"""acados bounds every row from both sides. No plane may be further from the vehicle than this."""


class Prediction(NamedTuple):
    steps: Array
    """A row of state and input for each of N + 1 ticks. The last row's input is not used."""
    solve_ms: float


class TrackingProblem:
    """A stage's parameters are its planes: all their normals, then all their limits."""

    def __init__(self, vehicle: Vehicle, horizon: int, lag: float | None) -> None:
        self.vehicle, self.horizon, self._lag = vehicle, horizon, lag
        dimension = len(vehicle.position)
        self.planes = dimension + 1
        self.weights = np.append(vehicle.model.state_weights, vehicle.model.input_weights)
        x = ca.SX.sym("x", vehicle.states)
        normals, limits = ca.SX.sym("n", dimension, self.planes), ca.SX.sym("b", self.planes)
        rows = [normals.T @ point - limits for point in self.ends(x)]
        for state, (low, high) in enumerate(vehicle.model.state_bounds):
            rows += [low - x[state]] * (low > -np.inf) + [x[state] - high] * (high < np.inf)
        self.excess = ca.Function("excess", [x, ca.veccat(normals, limits)], [ca.vertcat(*rows)])
        """(state, planes) -> values that should not be positive."""

    def ends(self, state: Symbolic) -> list[Symbolic]:
        """The position, and where there are footprints, the stopping point."""
        position = state[self.vehicle.position]
        if self._lag is None:
            return [position]
        return [position, position + self.vehicle.reach.function(state, self._lag)]

    def value(self, steps: Array, reference: Array) -> float:
        """The paper's cost J, which at the optimum is its value function V."""
        return float((((steps - reference)[:-1] ** 2) @ self.weights).sum())


class Tracker(ABC):
    """Keeps nothing from one solve to the next, so that a bad one cannot spoil another."""

    name: Literal["acados", "casadi"]
    reason = ""
    """Why this is not the acados tracker."""

    def __init__(self, problem: TrackingProblem) -> None:
        self.problem = problem

    @abstractmethod
    def solve(
        self, state: Array, reference: Array, planes: Array, guess: Array
    ) -> Prediction | None:
        """One real-time iteration from `guess`, or None if it fails.

        `reference`, `planes` and `guess` have a row for each of N + 1 ticks.
        """

"""The tracking problem, stated once for both solvers. Numbers are the paper's.

Over the inputs u of steps k = 0 … N − 1, for a reference of states xʳ and inputs uʳ:

    minimise    Σ |x[k] − xʳ[k]|²_Q + |u[k] − uʳ[k]|²_R   (14), (15)  `weights`
    subject to  x[0] = the estimate                       (17b)
                x[k+1] = f(x[k], u[k])                    (17c)  `step`
                u[k] in U                                 (17d)  `input_low`, `input_high`
                x[k] in X                                 (17d)  the rows `limits` of `excess`
                n · p[k] ≤ b, for the nearest planes      (17e)  the rows `cells` of `excess`

covey adds the stopping point to `cells`, weighs x[N] too, and makes `excess` soft.
"""

from abc import ABC, abstractmethod
from typing import Literal, NamedTuple

import casadi as ca
import numpy as np

from covey.common.arrays import Array, Symbolic
from covey.models import Vehicle
from covey.models.weights import POSITION_WEIGHT, tracker_units, tracker_weights

# Cells and state limits are soft, so that a disturbance leaves the problem solvable.
# The safety filter, not the tracker, has the last word on them.
SLACK_LINEAR = 30.0
SLACK_QUADRATIC = 1e4
DEPTH_MAX = 1e3
"""acados bounds every row from both sides. No plane may be further from the vehicle than this."""


class Solution(NamedTuple):
    steps: Array
    """A row of state and input for each of N + 1 ticks. The last row's input is not used."""
    solve_ms: float


class TrackingProblem:
    """It is posed in `units`, as are a `Tracker`'s arguments and its result.

    A stage's parameters are its planes: all their normals, then all their limits.
    """

    def __init__(self, vehicle: Vehicle, horizon: int, lag: float | None) -> None:
        self.vehicle, self.horizon, self._lag = vehicle, horizon, lag
        dimension = len(vehicle.position)
        self.planes = dimension + 1
        self.units = tracker_units(vehicle, horizon)
        """Of each state and input."""
        self.length_m: float = self.units.item(vehicle.position[0])
        weights = tracker_weights(vehicle, self.units) * self.units**2
        self._value_unit = float(weights[vehicle.position].max()) / POSITION_WEIGHT
        self.weights: Array = weights / self._value_unit
        of_states, of_inputs = np.split(self.units, [vehicle.states])
        self.input_low, self.input_high = np.array(vehicle.model.input_bounds).T / of_inputs

        x, u = ca.SX.sym("x", vehicle.states), ca.SX.sym("u", vehicle.inputs)
        following = vehicle.step.function(x * of_states, u * of_inputs) / of_states
        self.step = ca.Function("step", [x, u], [following])
        normals, offsets = ca.SX.sym("n", dimension, self.planes), ca.SX.sym("b", self.planes)
        cells = [normals.T @ point / self.length_m - offsets for point in self.ends(x * of_states)]
        limits = []
        for state, (low, high) in enumerate(vehicle.model.state_bounds / of_states[:, None]):
            if low > -np.inf:
                limits.append(low - x[state])
            if high < np.inf:
                limits.append(x[state] - high)
        planes = ca.veccat(normals, offsets)
        self.excess = ca.Function("excess", [x, planes], [ca.vertcat(*cells, *limits)])
        """(state, planes) -> values that should not be positive."""

    def ends(self, state: Symbolic) -> list[Symbolic]:
        """In metres: the position, and where there are footprints, the stopping point."""
        position = state[self.vehicle.position]
        if self._lag is None:
            return [position]
        return [position, position + self.vehicle.reach.function(state, self._lag)]

    def value(self, steps: Array, reference: Array) -> float:
        """The paper's cost J, which at the optimum is its value function V."""
        return self._value_unit * float((((steps - reference)[:-1] ** 2) @ self.weights).sum())


class Tracker(ABC):
    """Keeps nothing from one solve to the next, so that a bad one cannot spoil another."""

    name: Literal["acados", "casadi"]
    origin = ""
    """For acados: its version, and where it is from."""
    reason = ""
    """Why this is not the acados tracker."""

    def __init__(self, problem: TrackingProblem) -> None:
        self.problem = problem

    @abstractmethod
    def solve(self, state: Array, reference: Array, planes: Array, guess: Array) -> Solution | None:
        """One real-time iteration from `guess`, or None if it fails.

        `reference`, `planes` and `guess` have a row for each of N + 1 ticks.
        """

"""The ticks at which a plan's input may change. Few of them make a small problem."""

import math

import casadi as ca
import numpy as np
from scipy.spatial.distance import pdist

from covey.common.arrays import Array, Indices
from covey.coordinator.geometry.walls import steps_at
from covey.models import Vehicle
from covey.scenario import Scenario
from covey.scenario.control import USUAL_EFFORT
from covey.scenario.rates import longest_hold

_NODES_MIN = 8


def hold_ticks_for(scenario: Scenario, vehicle: Vehicle) -> int:
    """The ticks for which an input stands. A shifted plan must fall on the same grid."""
    if _may_peak_unseen(vehicle):
        return 1
    planner = scenario.planner
    shifts = math.gcd(planner.every, planner.horizon if planner.mode == "periodic" else 0)
    free = planner.horizon - scenario.longest_tracker_horizon
    longest = max(1, min(longest_hold(scenario.manoeuvre_ticks), free // _NODES_MIN))
    return max(hold_ticks for hold_ticks in range(1, longest + 1) if shifts % hold_ticks == 0)


def eager_ticks(scenario: Scenario, vehicle: Vehicle) -> float:
    """For how long after time 0 a plan may use the whole of each limit.

    A simulated vehicle sets out exactly on its plan, so its tracker needs no reserve yet, unless
    another is near enough to get in its way.
    """
    if scenario.hardware or scenario.planner.effort < USUAL_EFFORT:
        return 0.0
    apart_m = pdist([agent.start for agent in scenario.agents]).min(initial=np.inf)
    has_room = apart_m > 1.5 * vehicle.model.speed_max * vehicle.stopping_time_s
    return float(has_room) * (vehicle.stopping_time_s / vehicle.dt - 1e-6)


def _may_peak_unseen(vehicle: Vehicle) -> bool:
    """Under a steady input, a state that depends on no other only rises or only falls."""
    x, u = ca.SX.sym("x", vehicle.states), ca.SX.sym("u", vehicle.inputs)
    rates, states = vehicle.model.dynamics(x, u), range(vehicle.states)
    bounded = np.flatnonzero(np.isfinite(vehicle.state_low) | np.isfinite(vehicle.state_high))
    return any(ca.depends_on(rates[i], x[j]) for i in bounded.tolist() for j in states if i != j)


class InputGrid:
    """A plan has a node every `hold_ticks` free steps. Cells are checked there, and midway."""

    def __init__(self, steps: int, hold_ticks: int, periodic: bool) -> None:
        self.steps, self.hold_ticks, self.periodic = steps, hold_ticks, periodic
        self.nodes = np.arange(0, steps, hold_ticks)
        self.offsets = sorted({0, hold_ticks // 2})
        checks = (self.nodes[:, None] + self.offsets).ravel()
        self.checks = self._within(checks)
        ends = np.array(
            [checks[-1] - hold_ticks * len(self.nodes), *checks, hold_ticks * len(self.nodes)]
        )
        around = checks[:, None] + np.arange(-hold_ticks, hold_ticks)
        self._around = self._within(around.clip(ends[:-2, None] + 1, ends[2:, None] - 1))
        self._held = self._within(self.nodes[:, None] + np.arange(hold_ticks))

    def least(self, values: Array) -> Array:
        """For each check, the least of the values between the check before and the one after."""
        return np.asarray(values[self._around].min(axis=1))

    def held(self, values: Array) -> Array:
        """For each node, the mean of the values up to the next."""
        return np.asarray(values[self._held].mean(axis=1))

    def spread(self, values: Array) -> Array:
        """For each step, the value of its node."""
        return values.repeat(self.hold_ticks, axis=0)[: self.steps]

    def padded(self, values: Array) -> Array:
        """The first steps' values, then zeros until every node has `hold_ticks` of them."""
        whole = np.zeros((self.hold_ticks * len(self.nodes), *values.shape[1:]))
        whole[: len(values)] = values
        return whole

    def _within(self, steps: Indices) -> Indices:
        return steps_at(steps, 0, self.steps, self.periodic)

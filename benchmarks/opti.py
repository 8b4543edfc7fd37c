"""The nonperiodic planner (paper, eq. 30) as a textbook would write it with CasADi's `Opti`."""

import casadi as ca
import numpy as np

from covey.agent.planning import PlanJob
from covey.agent.planning.program.bounds import Bounds
from covey.agent.planning.program.problem import PlanningProblem
from covey.agent.world.margins import margins_for
from covey.common.arrays import Array
from covey.models import build_vehicles
from covey.scenario import Scenario


class OptiPlanner:
    """Built once. Every step is a variable, every half-plane a constraint, and IPOPT is as it
    comes. It is spared the degenerate forms, with which a third of the solves fail: the prefix is
    pinned by its first state and its inputs, and the steady state is zero speed and input."""

    def __init__(self, scenario: Scenario, pinned: int, planes: int, ours: PlanningProblem) -> None:
        """`ours` gives the limits and the charge for effort, so that these cannot differ."""
        self._vehicle = vehicle = build_vehicles(scenario)[0]
        self._margins, self._pinned = margins_for(scenario, vehicle), pinned
        horizon = scenario.planner.horizon
        free, dimension = horizon - pinned, len(vehicle.position)

        self._opti = opti = ca.Opti()
        self._x = x = opti.variable(vehicle.states, horizon)
        self._u = u = opti.variable(vehicle.inputs, horizon)
        self._parameters = start, prefix, targets, weights, normals, limits = (
            opti.parameter(vehicle.states),
            opti.parameter(vehicle.inputs, pinned),
            opti.parameter(dimension, free),
            opti.parameter(free),
            opti.parameter(dimension, planes * free),
            opti.parameter(2 * planes, free),
        )
        opti.subject_to(x[:, 0] == start)
        opti.subject_to(ca.vec(u[:, :pinned] - prefix) == 0)
        for k in range(horizon - 1):
            opti.subject_to(x[:, k + 1] == vehicle.step.function(x[:, k], u[:, k]))
        cost = 0
        for step, k in enumerate(range(pinned, horizon)):
            position = x[vehicle.position, k]
            cost += weights[step] * ca.sumsqr(position - targets[:, step])
            cost += ours.effort.function(ca.vertcat(x[:, k], u[:, k]))
            facing = normals[:, step * planes : (step + 1) * planes].T
            reach = vehicle.reach.function(x[:, k], self._margins.plan_lag_s)
            if step:  # The first is pinned.
                ends = ca.vertcat(facing @ position, facing @ (position + reach))
                opti.subject_to(ends <= limits[:, step])
        for row in np.flatnonzero(np.isfinite(ours.low[0])).tolist():
            values = ca.vertcat(x, u)[row, pinned:]
            opti.subject_to(opti.bounded(ours.low[0, row], values, ours.high[0, row]))
            rests = int(ours.grid.nodes[-1])
            opti.subject_to(values[rests : rests + 1 if row < vehicle.states else free] == 0)
        opti.minimize(cost)
        # Expanding takes one option and makes it much quicker, so the peer gets that too.
        opti.solver("ipopt", {"expand": True, "print_time": False}, {"print_level": 0, "sb": "yes"})

    def solve(self, job: PlanJob, targets: Array, weights: Array) -> tuple[Array, Array] | None:
        """States and inputs, starting from the shifted plan. None if IPOPT gives up."""
        opti, old, pinned = self._opti, job.old, self._pinned
        cells = job.cells.at(slice(pinned, None))
        limits = Bounds(self._vehicle, self._margins, job, pinned).limits
        normals = cells.normals.reshape(-1, targets.shape[1])
        values = (old.states[0], old.inputs[:pinned], targets, weights, normals, limits)
        for parameter, value in zip(self._parameters, values, strict=True):
            opti.set_value(parameter, value.T)
        opti.set_initial(self._x, old.states.T)
        opti.set_initial(self._u, old.inputs.T)
        try:
            solution = opti.solve()
        except RuntimeError:
            return None
        return solution.value(self._x).T, solution.value(self._u).T

"""covey's own planning problem, handed to IPOPT through CasADi's `Opti` instead."""

from typing import Any
from unittest import mock

import casadi as ca
import numpy as np

from covey.agent.planning import Planner
from covey.agent.planning.program import problem
from covey.agent.planning.program.ipopt import TOLERANCES, Answer
from covey.agent.planning.program.stages import Stage
from covey.common.arrays import Array
from covey.coordinator.demand import build_density
from covey.scenario import Scenario

_UNBOUNDED = 1e20  # To IPOPT. Opti takes no infinite parameter.


def matched_planner(scenario: Scenario) -> Planner:
    """The same grid, planes, units, tolerances and starts, and the same work around each solve."""
    with (
        mock.patch.object(problem, "assemble", lambda *parts: (parts, {})),
        mock.patch.object(problem, "Ipopt", MatchedOpti),
    ):
        return Planner(scenario, 0, build_density(scenario))


class MatchedOpti:
    """Built once and expanded, with simple bounds passed to IPOPT as such."""

    def __init__(
        self, parts: tuple[Stage, int, Any, Any], _: object, start: dict[str, Any], __: object
    ) -> None:
        stage, count, of_terms, of_variables = parts
        self._opti = opti = ca.Opti()
        self._x = x = opti.variable(stage.variables.numel() * count)
        sizes = {"p": stage.parameters.numel() * count}
        sizes |= dict.fromkeys(("lbx", "ubx"), x.numel())
        sizes |= dict.fromkeys(("lbg", "ubg"), of_terms.size1())
        self._given = given = {name: opti.parameter(size) for name, size in sizes.items()}
        each = ca.Function("stage", list(stage[:2]), list(stage[2:]), {"cse": True}).map(count)
        costs, terms = each(ca.reshape(x, -1, count), ca.reshape(given["p"], -1, count))
        rows = of_terms @ ca.vec(terms) + of_variables @ x
        opti.minimize(ca.sum2(costs))
        opti.subject_to(opti.bounded(given["lbx"], x, given["ubx"]))
        opti.subject_to(opti.bounded(given["lbg"], rows, given["ubg"]))
        options = {"expand": True, "print_time": False, "detect_simple_bounds": True}
        opti.solver("ipopt", options, {"print_level": 0, "sb": "yes"} | TOLERANCES | start)

    def solve(self, arguments: dict[str, Array]) -> Answer:
        opti = self._opti
        for name, parameter in self._given.items():
            opti.set_value(parameter, arguments[name].ravel().clip(-_UNBOUNDED, _UNBOUNDED))
        opti.set_initial(self._x, arguments["x0"].ravel())
        if "lam_x0" in arguments:
            opti.set_initial(opti.lam_g, np.append(arguments["lam_x0"], arguments["lam_g0"]))
        try:
            solution = opti.solve()
        except RuntimeError:
            solution = opti.debug
        stats, duals = opti.stats(), np.split(solution.value(opti.lam_g), [self._x.numel()])
        return Answer(stats["success"], stats["iter_count"], solution.value(self._x), *duals)

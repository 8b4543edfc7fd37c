"""The tracker as acados's own examples would drive it: a Python call for each stage and field."""

import contextlib
import io
import os
import sys
import tempfile
import warnings
from pathlib import Path
from unittest import mock

import numpy as np

from covey.agent.control.tracker import Solution, Tracker, TrackingProblem, generate, toolchain
from covey.common.arrays import Array


class StockTracker(Tracker):
    """The very same problem and options as covey's, with every inequality at every tick."""

    def __init__(self, problem: TrackingProblem) -> None:
        super().__init__(problem)
        install = next(filter(toolchain.Install.is_whole, toolchain.installs()))
        toolchain.load_acados(install)
        with (
            tempfile.TemporaryDirectory() as scratch,
            contextlib.chdir(scratch),
            contextlib.redirect_stdout(io.StringIO()),
            warnings.catch_warnings(action="ignore"),
            mock.patch.dict(os.environ, toolchain.template_environment(install, Path(scratch))),
            mock.patch.object(sys, "path", [str(install.template.parent), *sys.path]),
        ):
            from acados_template import AcadosOcpSolver

            ocp = generate.describe(toolchain.describe(problem) | {"name": "stock"})
            ocp.solver_options.ext_fun_compile_flags = "-O2"
            self._solver = AcadosOcpSolver(ocp, "ocp.json", verbose=False)

    def solve(self, state: Array, reference: Array, planes: Array, guess: Array) -> Solution | None:
        solver, last, states = self._solver, self.problem.horizon, len(state)
        solver.set(0, "lbx", state)
        solver.set(0, "ubx", state)
        for stage in range(last + 1):
            solver.set(stage, "yref", reference[stage] if stage < last else reference[-1, :states])
            solver.set(stage, "p", planes[stage])
            solver.set(stage, "x", guess[stage, :states])
            if stage < last:
                solver.set(stage, "u", guess[stage, states:])
        if solver.solve():
            return None
        steps = np.array(guess)
        for stage in range(last + 1):
            steps[stage, :states] = solver.get(stage, "x")
            if stage < last:
                steps[stage, states:] = solver.get(stage, "u")
        return Solution(steps, 1e3 * float(np.sum(solver.get_stats("time_tot"))))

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
from covey.models.kernel import Kernel


class FullTracker(Tracker):
    """One of covey's two generated problems, behind `AcadosOcpSolver`: by default the whole QP."""

    def __init__(self, problem: TrackingProblem, is_free: bool = False) -> None:
        super().__init__(problem)
        install, self._is_free = (
            next(filter(toolchain.Install.is_whole, toolchain.installs())),
            is_free,
        )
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

            ocp = generate.describe(toolchain.describe(problem) | {"name": "stock"}, is_free)
            ocp.solver_options.ext_fun_compile_flags = "-O2"
            self._solver = AcadosOcpSolver(ocp, "ocp.json", verbose=False)

    def solve(self, state: Array, reference: Array, planes: Array, guess: Array) -> Solution | None:
        solver, last, states = self._solver, self.problem.horizon, len(state)
        solver.set(0, "lbx", state)
        solver.set(0, "ubx", state)
        for stage in range(last + 1):
            solver.set(stage, "yref", reference[stage] if stage < last else reference[-1, :states])
            if not self._is_free:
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


class StockTracker(Tracker):
    """The very same two solves as covey's, one after the other where the first will not do."""

    def __init__(self, problem: TrackingProblem) -> None:
        super().__init__(problem)
        self._free, self._full = FullTracker(problem, is_free=True), FullTracker(problem)
        self._breach = Kernel(generate.breach(toolchain.describe(problem) | {"name": "stock"}))

    def solve(self, state: Array, reference: Array, planes: Array, guess: Array) -> Solution | None:
        if free := self._free.solve(state, reference, planes, guess):
            breach = self._breach.each(guess[:, : len(state)], free.steps, planes)
            if max(breach[1:, 0].max(), breach[:-1, 1].max()) <= 0:
                return free
        return self._full.solve(state, reference, planes, guess)

"""The tracker on acados: SQP_RTI with HPIPM."""

import ctypes
import weakref

import numpy as np

from covey.agent.control.tracker.problem import Solution, Tracker, TrackingProblem
from covey.agent.control.tracker.toolchain import load_solver
from covey.common.arrays import Array
from covey.system.compiler import ToolchainError


class AcadosTracker(Tracker):
    name = "acados"

    def __init__(self, problem: TrackingProblem) -> None:
        super().__init__(problem)
        library, self.origin = load_solver(problem)
        library.covey_create.restype = ctypes.c_void_p
        self._capsule = ctypes.c_void_p(library.covey_create())
        if not self._capsule:
            raise ToolchainError("acados could not create its solver")
        weakref.finalize(self, library.covey_free, self._capsule)
        self._solve = library.covey_solve
        self._solve.restype = ctypes.c_double

        stages, row = problem.horizon + 1, len(problem.weights)
        sizes = [problem.vehicle.states, stages * row, stages * problem.excess.size1_in(1)]
        self._data = np.zeros(sum(sizes) + stages * row)
        self._pointer = ctypes.c_void_p(self._data.ctypes.data)
        self._steps = self._data[sum(sizes) :].reshape(stages, row)

    def solve(self, state: Array, reference: Array, planes: Array, guess: Array) -> Solution | None:
        np.concatenate([state, reference, planes, guess], axis=None, out=self._data)
        seconds = self._solve(self._capsule, self._pointer)
        return Solution(self._steps.copy(), 1e3 * seconds) if seconds >= 0 else None

"""Solves the planning problem for one job, and checks the plan without trusting the solver."""

from typing import NamedTuple

import numpy as np

from covey.agent.planning.job import Aim, PlanJob
from covey.agent.planning.program.bounds import Bounds, Selection
from covey.agent.planning.program.grid import InputGrid, eager_ticks, hold_ticks_for
from covey.agent.planning.program.problem import Data, PlanningProblem
from covey.agent.world.margins import margins_for
from covey.agent.world.trajectory import Trajectory
from covey.common.arrays import Array, dot
from covey.models import Vehicle
from covey.models.weights import coupling_units
from covey.scenario import Scenario
from covey.system.background import BackgroundThread

_ATTEMPTS = 3
_TOLERANCE_UNITS, _WARM_WITHIN_UNITS = 1e-5, 0.02  # In the problem's units.


class Found(NamedTuple):
    plan: Trajectory
    duals: Array


class Work(NamedTuple):
    """A job, and what its solves share."""

    job: PlanJob
    bounds: Bounds
    selection: Selection
    iterations: list[int]


class PlanSolver:
    def __init__(
        self,
        scenario: Scenario,
        vehicle: Vehicle,
        overlap: int,
        tuned: bool,
        background: BackgroundThread | None,
    ) -> None:
        """`overlap` counts the first steps, which are tied to the old plan: N + 1, as a rule."""
        settings = scenario.planner
        self.vehicle, self.tuned, self.periodic = vehicle, tuned, settings.mode == "periodic"
        self.margins = margins_for(scenario, vehicle)
        hold_ticks = hold_ticks_for(scenario, vehicle) if tuned else 1
        self.pinned = 0 if self.periodic else overlap + -overlap % hold_ticks
        """Steps that equal the old plan's (30d). An input begun among them is held on."""
        self.coupled = overlap if self.periodic else 0
        """Steps that stay near the old plan's (25c)."""
        self.steps = settings.horizon - self.pinned
        """The free ones."""
        grid = InputGrid(self.steps, hold_ticks, self.periodic)
        coupling = coupling_units(vehicle, overlap - 1) if self.coupled else None
        lag = self.margins.plan_lag_s
        self.problem = PlanningProblem(vehicle, grid, coupling, lag, settings.effort, background)
        # The coupling constraint lets a plan jump by more than a car can follow. Keeping its first
        # state avoids that, unless every round would then keep the same one.
        self._seamless = tuned and self.coupled > 0 and settings.every % settings.horizon > 0
        self.eager_ticks = tuned * eager_ticks(scenario, vehicle)

    def work(self, job: PlanJob, aim: Aim, spent: list[int], redrawn: slice = slice(0)) -> Work:
        bounds = Bounds(self.vehicle, self.margins, job, self.pinned, redrawn)
        selection = Selection(bounds, self.problem.grid, aim.targets, self.problem.planes)
        return Work(job, bounds, selection, spent)

    def optimise(
        self, work: Work, aim: Aim, guess: Trajectory, duals: Array | None
    ) -> Found | None:
        """Solve with the few bounds that seem to matter, and again if others turn out to."""
        job, bounds, selection, spent = work
        grid = self.problem.grid
        selection.loosen()
        old_rows = np.hstack([job.old.states, job.old.inputs])
        rows = np.hstack([guess.states, guess.inputs])[self.pinned :]
        is_fixed = self._seamless or not self.periodic
        first = job.old.states[self.pinned] if is_fixed else None
        waiting, eager = (self.nodes_before(tick, job.old) for tick in (0, self.eager_ticks))
        loop = (guess.lap, old_rows[: self.coupled], job.coupling, aim.outruns_reverse)
        for _ in range(_ATTEMPTS):
            normals, ends, limits = selection.tightest(waiting * len(grid.offsets) + is_fixed)
            data = Data(
                aim.targets,
                aim.weights,
                normals,
                ends,
                limits,
                first,
                waiting,
                eager,
                *loop,
                job.pace,
            )
            solution = self.problem.solve(data, rows, duals)
            spent.append(solution.iterations)
            if not solution.solved:
                break
            whole = np.vstack([old_rows[: self.pinned], solution.steps])
            states, inputs = np.hsplit(whole, [self.vehicle.states])
            plan = Trajectory(job.old.start, states, inputs, guess.lap)
            reached = bounds.along(plan)
            excess = (reached - bounds.limits).max() / self.vehicle.unit_m
            if excess < _TOLERANCE_UNITS:
                return Found(plan, solution.duals) if self._is_drivable(plan) else None
            selection.learn(reached)
            rows, duals = solution.steps, solution.duals if excess < _WARM_WITHIN_UNITS else None
        return None

    def misses(self, plan: Trajectory, aim: Aim) -> Array:
        """Untuned, these are the paper's cost alone, so that every accepted plan lowers that."""
        miss = plan.states[self.pinned :, self.vehicle.position] - aim.targets
        return (aim.weights if self.tuned else aim.masses) * dot(miss, miss)

    def cost(self, plan: Trajectory, aim: Aim) -> float:
        rows = np.hstack([plan.states, plan.inputs])[self.pinned :]
        effort = self.problem.effort.each(rows).sum() if self.tuned else 0.0
        reversing = self.problem.reversing.each(rows).sum() if aim.outruns_reverse else 0.0
        return float(self.misses(plan, aim).sum() + effort + reversing)

    def nodes_before(self, tick: float, plan: Trajectory) -> int:
        """Never the last, at which the plan rests, and none of a loop, which comes round again."""
        ticks = plan.start + self.pinned + self.problem.grid.nodes[:-1]
        return 0 if self.periodic else int((ticks < tick).sum())

    def _is_drivable(self, plan: Trajectory) -> bool:
        """Checks the dynamics and limits again, without trusting the solver."""
        rows = np.hstack([plan.states, plan.inputs])[self.pinned :]
        following = plan.window(plan.start + 1, len(plan)).states
        units, stepped = self.problem.units, self.vehicle.step.each(plan.states, plan.inputs)
        defect = (np.abs(stepped - following) / units[: self.vehicle.states]).max()
        limits = self.problem.limits(self.nodes_before(self.eager_ticks, plan))
        low, high = map(self.problem.grid.spread, limits)
        excess = (np.maximum(low - rows, rows - high) / units).max()
        return bool(defect < _TOLERANCE_UNITS and excess < _TOLERANCE_UNITS)

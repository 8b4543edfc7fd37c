"""Turns a job into a plan that is feasible and better than the old one, or keeps the old one."""

import math
import os
import time
from collections.abc import Iterator
from typing import Literal

import numpy as np

from agent.margins import margins_for
from agent.planner.guess import Pursuit
from agent.planner.job import PlanJob, PlanResult
from agent.planner.problem import INPUT_WEIGHT, Data, Problem, Solution, smooth_extent
from agent.trajectory import Trajectory, footprints_of
from coordinator.densities import Density, build_density
from coordinator.footprints import Footprints
from coordinator.voronoi import voronoi_cells
from hardware.vehicles import build_fleet
from protocol.arrays import Array, dot
from protocol.scenario import Scenario

_OVERSHOOT = float(
    os.environ.get("OS", 1.6)
)  # Lloyd's step creeps. Any factor under 2 still descends.
_WEIGHT_FLOOR = {True: float(os.environ.get("WF", 0.2)), False: 1e-3}
_ATTEMPTS = 3
_TOLERANCE = 1e-5


class Planner:
    """For one kind of vehicle and one tracker horizon. Only one thread may use it."""

    def __init__(
        self, scenario: Scenario, index: int, density: Density, offline: bool = False
    ) -> None:
        """`offline` drops the coupling to a tracker, which leaves Algorithm 1's problem."""
        settings = scenario.planner
        self._scenario, self._density, self._tuned = scenario, density, settings.tuned
        self._vehicle = vehicle = build_fleet(scenario)[index]
        self._margins = margins_for(scenario, vehicle)
        self._walls = scenario.arena.walls()
        self._periodic = settings.mode == "periodic"
        overlap = 0 if offline else scenario.tracker_horizon(index) + 1
        self._pinned, self._coupled = (0, overlap) if self._periodic else (overlap, 0)
        self._steps = settings.horizon - self._pinned
        self._planes = scenario.arena.dimension + 1
        self._problem = Problem(
            vehicle,
            self._steps,
            self._planes,
            self._periodic,
            self._coupled,
            self._margins.plan_lag,
            settings.effort,
        )
        # The coupling constraint lets a plan jump by more than a car can follow. Keeping its first
        # state avoids that, unless every round would then keep the same one.
        self._seamless = (
            self._tuned and self._coupled > 0 and settings.every % settings.horizon > 0
        )
        self._pursuit = Pursuit(vehicle, self._steps)

    def solve(self, job: PlanJob) -> PlanResult:
        began = time.perf_counter()
        targets, weights = self.aim(job)
        best, duals = job.old, None
        least = self._cost(job.old, targets, weights)
        outcome: Literal["improved", "no better", "failed"] = "failed"
        iterations = 0
        for guess, warm in self._guesses(job, targets):
            plan, solution = self._optimise(job, guess, warm, targets, weights)
            iterations += solution.iterations
            if plan is None:
                continue
            if (cost := self._cost(plan, targets, weights)) < least:
                best, duals, least, outcome = plan, solution.duals, cost, "improved"
            elif outcome == "failed":
                duals, outcome = solution.duals, "no better"
        plan_ms = 1e3 * (time.perf_counter() - began)
        return PlanResult(outcome, best, duals, iterations, iterations * self._steps, plan_ms)

    def aim(self, job: PlanJob) -> tuple[Array, Array]:
        """The target and weight of each free step: its cell's centroid and mass (paper, eq. 7)."""
        density = build_density(self._scenario, job.demand) if job.demand else self._density
        times = (
            job.old.start + np.arange(self._pinned, len(job.old), dtype=float)
        ) * self._vehicle.dt
        cells = voronoi_cells(job.sites[self._pinned :], job.slot, self._walls)
        moments = density.moments(cells, times)
        # A cell that is empty now must still be followed, or its agent falls behind for good.
        weights = np.exp(moments.log_mass - moments.log_mass.max())
        weights = np.maximum(weights, _WEIGHT_FLOOR[self._tuned])
        step = moments.centroid - cells.sites
        if self._tuned:
            step *= _OVERSHOOT
        return cells.sites + step, weights

    def _guesses(self, job: PlanJob, targets: Array) -> Iterator[tuple[Trajectory, Array | None]]:
        yield job.old, job.duals
        if not job.explore or self._steps == 1:
            return
        old, states = job.old, self._vehicle.states
        first = self._pinned or self._coupled
        rows = self._pursuit.rows(old.states[first], np.roll(targets, -self._coupled, axis=0))
        if rows is None:
            return
        rows = np.vstack([np.hstack([old.states, old.inputs])[:first], rows])[: len(old)]
        lap, heading = old.lap, self._vehicle.model.heading
        if lap is not None and heading is not None:
            # No solver can change how often a loop turns, so the guess has to propose it.
            lap = np.zeros_like(lap)
            lap[heading] = math.tau * round((rows[-1, heading] - rows[0, heading]) / math.tau)
        yield Trajectory(old.start, rows[:, :states], rows[:, states:], lap), None

    def _optimise(
        self, job: PlanJob, guess: Trajectory, duals: Array | None, targets: Array, weights: Array
    ) -> tuple[Trajectory | None, Solution]:
        """Solve with the few planes that seem to matter, and again if others turn out to."""
        vehicle, margins, free = self._vehicle, self._margins, slice(self._pinned, None)
        cells = job.cells.at(free)
        old = footprints_of(vehicle, job.old.states[free], margins.plan_lag)
        # Raised where the old plan needs it, so that the problem is always feasible.
        limits = cells.extent + cells.room - margins.planner
        limits = np.maximum(limits, self._extent(old, cells.normals))
        allowed = np.maximum(cells.limits(0.0), old.against_planes().extent(cells.normals))
        cells = cells._replace(extent=limits, room=np.zeros_like(limits))
        slack = limits - self._extent(old, cells.normals)
        slack = np.minimum(slack, limits - dot(targets[:, None], cells.normals) + slack / 2)

        old_rows = np.hstack([job.old.states, job.old.inputs])
        rows = np.hstack([guess.states, guess.inputs])[free]
        origin = job.old.states[self._pinned] if guess.lap is None else guess.lap
        iterations = 0
        for _ in range(_ATTEMPTS):
            near = cells.tightest(slack, self._planes)
            coupled = old_rows[: self._coupled]
            data = Data(
                targets, weights, near.normals, near.limits(0.0), origin, coupled, job.coupling
            )
            first = job.old.states[0] if self._seamless else None
            solution = self._problem.solve(data, rows, duals, first)
            iterations += solution.iterations
            if not solution.solved:
                break
            whole = np.vstack([old_rows[: self._pinned], solution.steps])
            states, inputs = np.hsplit(whole, [vehicle.states])
            plan = Trajectory(job.old.start, states, inputs, guess.lap)
            new = footprints_of(vehicle, states[free], margins.plan_lag)
            excess = self._extent(new, cells.normals) - limits
            if excess.max() < _TOLERANCE:
                inside = new.against_planes().extent(cells.normals) < allowed + _TOLERANCE
                sound = inside.all() and self._is_drivable(plan)
                return plan if sound else None, solution._replace(iterations=iterations)
            slack = np.where(excess > -_TOLERANCE, np.minimum(slack, 0.0) - 1 - excess, slack)
            rows, duals = solution.steps, solution.duals
        return None, solution._replace(iterations=iterations)

    def _extent(self, footprints: Footprints, normals: Array) -> Array:
        positions, reaches = footprints.against_planes()
        return np.asarray(smooth_extent(dot(positions, normals), dot(reaches, normals)))

    def _is_drivable(self, plan: Trajectory) -> bool:
        """Checks the dynamics and limits again, without trusting the solver."""
        rows = np.hstack([plan.states, plan.inputs])[self._pinned :]
        following = plan.window(plan.start + 1, len(plan)).states
        defect = np.abs(self._vehicle.step.each(plan.states, plan.inputs) - following).max()
        excess = np.maximum(self._problem.low - rows, rows - self._problem.high).max()
        return bool(defect < _TOLERANCE and excess < _TOLERANCE)

    def _cost(self, plan: Trajectory, targets: Array, weights: Array) -> float:
        miss = plan.states[self._pinned :, self._vehicle.position] - targets
        effort = plan.inputs[self._pinned :] * self._problem.input_scale
        return float(weights @ dot(miss, miss) + self._tuned * INPUT_WEIGHT * (effort**2).sum())

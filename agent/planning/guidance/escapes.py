"""Ways out of a poor local minimum. Each solves again, from another guess or for other targets."""

import math
from dataclasses import replace

import numpy as np

from covey.agent.planning.guidance.guess import Pursuit
from covey.agent.planning.job import Aim, PlanJob
from covey.agent.planning.obstacles import Obstacles
from covey.agent.planning.program.solver import Found, PlanSolver, Work
from covey.agent.planning.route import Route
from covey.agent.world.trajectory import Trajectory, backing, footprints_of
from covey.common.arrays import Array

_POOR = 0.04  # Of the cost, the share that a better plan could avoid.
_PROMISING = 4.0  # A fresh guess that costs more than this times the plan is not worth a solve.
_IMPATIENCE = 3.0
_INCH_RADII = 1.5


class Escapes:
    def __init__(self, solver: PlanSolver, manoeuvre_ticks: int) -> None:
        self._solver, self._vehicle = solver, solver.vehicle
        self._pursuit = Pursuit(solver.vehicle, solver.steps, manoeuvre_ticks // 2)

    def find(self, work: Work, aim: Aim, plan: Trajectory, has_failed: bool) -> Found | None:
        """A plan to take in place of `plan`, the best so far."""
        job = work.job
        escape = self._manoeuvre(work, aim, job.progress.route) if job.progress.route else None
        if escape is None and job.explore:
            escape = self._explore(work, aim, plan)
        if escape is None and job.obstacles:
            escape = self._skirt(work, aim, plan, job.obstacles)
        if escape is None and has_failed:
            escape = self._retreat(work, aim) or self._inch(work, aim)
        return escape

    def _manoeuvre(self, work: Work, aim: Aim, route: Route) -> Found | None:
        """No solver finds a turn in several moves. So a new route that has one is the guess."""
        solver, old = self._solver, work.job.old
        turns = np.flatnonzero(np.diff(route.senses[1:])) + 1
        is_new = route.start == old.start + solver.pinned
        if solver.periodic or solver.steps == 1 or not (is_new and len(turns)):
            return None
        last = route.along_m.searchsorted(route.along_m[turns[-1]] + route.gait.turning_m)
        ticks = np.arange(solver.steps) + min(route.start, 0)
        speed_m = old.states[solver.pinned, 3] * self._vehicle.dt
        due = route.schedule(speed_m).searchsorted(ticks).clip(max=min(last, len(route.points) - 1))
        speeds = np.gradient(route.along_m[due]) * route.senses[due] / self._vehicle.dt
        states = old.states.copy()
        states[solver.pinned :, :4] = np.c_[route.points[due], route.headings[due], speeds]
        aim = aim._replace(targets=route.points[due])
        work = solver.work(work.job, aim, work.iterations)
        found = solver.optimise(work, aim, replace(old, states=states), None)
        return found if found and solver.cost(found.plan, aim) < solver.cost(old, aim) else None

    def _explore(self, work: Work, aim: Aim, plan: Trajectory) -> Found | None:
        """A plan from a fresh guess, if `plan` is poor and that one is better."""
        if not self._is_poor(plan, aim):
            return None
        guess, cost = self._fresh_guess(work.job, aim.targets), self._solver.cost(plan, aim)
        # Within one horizon turning round never quite pays, so a car would trail backwards for
        # ever. It may spend on the turn as much as trailing has cost it so far.
        route = work.job.progress.route
        is_meant = route and route.senses[route.passed :].min() < 0
        trailing = self._solver.tuned and not is_meant and self._trails(plan)
        budget = cost * (1 + trailing * _IMPATIENCE * work.job.backing / self._solver.steps)
        if guess is None or self._solver.cost(guess, aim) > _PROMISING * budget:
            return None
        found = self._solver.optimise(work, aim, guess, None)
        if found is None:
            return None
        allowed = cost if self._trails(found.plan) else budget
        return found if self._solver.cost(found.plan, aim) < allowed else None

    def _skirt(self, work: Work, aim: Aim, plan: Trajectory, obstacles: Obstacles) -> Found | None:
        """No solver moves a loop across an obstacle. So draw the planes round a fresh guess."""
        if not self._is_poor(plan, aim):
            return None
        job, margins = work.job, self._solver.margins
        guess = self._fresh_guess(job, obstacles.cleared(aim.centroids, 2 * margins.planner_m))
        if guess is None:
            return None
        footprints = footprints_of(self._vehicle, guess.states, margins.plan_lag_s)
        job = replace(job, cells=obstacles.refitted(job.cells, footprints))
        work = self._solver.work(job, aim, work.iterations, obstacles.columns)
        found = self._solver.optimise(work, aim, guess, None)
        return (
            found
            if found and self._solver.cost(found.plan, aim) < self._solver.cost(plan, aim)
            else None
        )

    def _retreat(self, work: Work, aim: Aim) -> Found | None:
        """Wedged against a wall or a neighbour, a vehicle must first back away from its targets."""
        retreat = work.bounds.retreat()
        if retreat is None or not self._solver.tuned:
            return None
        return self._solver.optimise(work, aim._replace(targets=retreat), work.job.old, None)

    def _inch(self, work: Work, aim: Aim) -> Found | None:
        """A long way may meet more bounds than the solver is given. A short one meets few."""
        old, solver = work.job.old, self._solver
        if not solver.tuned:
            return None
        positions = old.states[solver.pinned :, self._vehicle.position]
        ways, inch_m = aim.targets - positions, _INCH_RADII * self._vehicle.radius
        lengths_m = np.linalg.norm(ways, axis=1, keepdims=True)
        near = aim._replace(targets=positions + ways * inch_m / np.maximum(lengths_m, inch_m))
        found = solver.optimise(solver.work(work.job, near, work.iterations), near, old, None)
        return found if found and solver.cost(found.plan, aim) < solver.cost(old, aim) else None

    def _is_poor(self, plan: Trajectory, aim: Aim) -> bool:
        # The end of a nonperiodic plan always lags, as it has to come to rest.
        judged = slice(None if self._solver.periodic else 2 * self._solver.steps // 3 + 1)
        unavoidable = float(aim.weights[judged] @ aim.spreads[judged]) + self._vehicle.noise_m**2
        return bool(self._solver.misses(plan, aim)[judged].sum() >= _POOR * unavoidable)

    def _trails(self, plan: Trajectory) -> bool:
        return bool(backing(self._vehicle, plan.states[self._solver.pinned :]).mean() > 0.6)

    def _fresh_guess(self, job: PlanJob, targets: Array) -> Trajectory | None:
        if self._solver.steps == 1:
            return None
        old, states = job.old, self._vehicle.states
        waiting = self._solver.nodes_before(0, old) * self._solver.problem.grid.hold_ticks
        first = (self._solver.pinned or self._solver.coupled) + waiting
        targets = np.roll(targets, -self._solver.coupled - waiting, axis=0)
        rows = self._pursuit.rows(old.states[first], targets)
        if rows is not None and self._solver.periodic and not self._solver.coupled:
            # The first state is free. So take a second lap, by which the vehicle has turned round.
            rows = self._pursuit.rows(rows[-1, :states], targets)
        if rows is None:
            return None
        rows = np.vstack([np.hstack([old.states, old.inputs])[:first], rows])[: len(old)]
        lap, heading = old.lap, self._vehicle.model.heading
        if lap is not None and heading is not None:
            # No solver can change how often a loop turns, so the guess has to propose it.
            lap = np.zeros_like(lap)
            lap[heading] = math.tau * round((rows[-1, heading] - rows[0, heading]) / math.tau)
        return Trajectory(old.start, rows[:, :states], rows[:, states:], lap)

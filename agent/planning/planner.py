"""Turns a job into a plan that is feasible and better than the old one, or keeps the old one.

The paper's method is `Planner.aim`, which gives the cost (7) its masses and centroids, and then one
call of `PlanSolver.optimise`. Everything from `guidance` only changes the targets or the guess.
"""

import functools
import math
import time
from dataclasses import replace

import numpy as np

from covey.agent.planning.guidance.allocation import Allocator
from covey.agent.planning.guidance.errands import errand_for
from covey.agent.planning.guidance.escapes import Escapes
from covey.agent.planning.guidance.goals import Goals
from covey.agent.planning.guidance.guide import Guidance, Guide
from covey.agent.planning.guidance.search import Crowd
from covey.agent.planning.job import Aim, PlanJob, PlanResult, Progress
from covey.agent.planning.learning import Learner
from covey.agent.planning.program.solver import PlanSolver
from covey.agent.world.margins import terrain_for
from covey.agent.world.trajectory import Trajectory, slow_reverse
from covey.common.arrays import Array, dot
from covey.coordinator.demand import Density, build_density
from covey.coordinator.geometry.voronoi import voronoi_cells
from covey.models import build_vehicles
from covey.scenario import Scenario
from covey.system.background import BackgroundThread

_OVERSHOOT = 1.6  # Lloyd's step creeps. Any factor under 2 still descends.
_REVISIONS = 3  # A step that fewer later rounds can correct overshoots less.
_WEIGHT_FLOOR = {True: 0.2, False: 1e-3}  # Tuned, and as written.
_SETTLED_TICKS = 3  # A plan that moved less than this much travel gives a useful warm start.
_SETTLED = 1e-3  # A plan that could save less than this share of the cost is not solved again.
_NOBODY = Crowd.of(())


class Planner:
    """For one kind of vehicle and one tracker horizon. Only one thread may use it."""

    def __init__(
        self,
        scenario: Scenario,
        index: int,
        density: Density,
        offline: bool = False,
        background: BackgroundThread | None = None,
        prompt: bool = False,
    ) -> None:
        """`offline` drops the coupling and the tuning, which leaves Algorithm 1's problem.

        A `prompt` plan keeps next to none of the old one. At level 2 safety does not rest on that.
        """
        settings, vehicles = scenario.planner, build_vehicles(scenario)
        self._density, self._walls = density, scenario.arena.walls()
        self._tuned, self._periodic = settings.tuned and not offline, settings.mode == "periodic"
        self._vehicle = vehicle = vehicles[index]
        overlap = 0 if offline else 1 if prompt else scenario.tracker_horizon(index) + 1
        self.solver = solver = PlanSolver(scenario, vehicle, overlap, self._tuned, background)
        self._pinned = solver.pinned
        revisions = math.inf if self._periodic else max(solver.steps / settings.every - 1, 0.0)
        self._overshoot = 1 + self._tuned * (_OVERSHOOT - 1) * min(revisions / _REVISIONS, 1.0)
        self._may_hurry = self._tuned and scenario.safety.level == 2 and not self._periodic
        self._prompt = functools.cache(
            functools.partial(Planner, scenario, index, density, background=background, prompt=True)
        )
        self._terrain = terrain_for(scenario, vehicle)
        self._escapes = Escapes(solver, scenario.manoeuvre_ticks)
        self._guide = Guide(scenario, vehicles, index, self._pinned) if self._tuned else None
        self._goals = None if scenario.has_exact_moments else Goals(scenario, self._pinned)
        self._density_of = functools.lru_cache(1)(functools.partial(build_density, scenario))
        self._learner = (
            Learner(scenario, vehicle, density) if scenario.sensing and not prompt else None
        )
        self._allocator = Allocator(scenario, vehicles, self._pinned)

    def solve(self, job: PlanJob) -> PlanResult:
        if not (self._learner and job.study):
            return self._solve(job, self._density)
        began = time.perf_counter()
        finding, density = self._learner.study(job)
        result = self._solve(job, density)
        return replace(result, finding=finding, plan_ms=1e3 * (time.perf_counter() - began))

    def _solve(self, job: PlanJob, density: Density) -> PlanResult:
        self._density = density
        if job.is_urgent and self._may_hurry:  # Its multipliers are for other steps.
            result = self._prompt()._solve(replace(job, duals=None, is_urgent=False), density)
            return replace(result, duals=None)
        began = time.perf_counter()
        positions = job.old.states[:, self._vehicle.position]
        people = self._guide.bystanders(job) if self._guide and job.leaving else _NOBODY
        errand = errand_for(job, self._terrain, positions, self._vehicle.radius / 4, people)
        job = replace(job, sent_to=errand.place) if errand else job
        if self._guide and job.old.lap is None and self._vehicle.speeds.any():
            job = replace(job, pace=self._guide.pace(job))
        aim, progress, exchange = self._guidance(job)
        progress = progress._replace(hindrance=errand.hindrance) if errand else progress
        job = replace(job, progress=progress, explore=job.explore or progress.is_stuck)
        may_rest = self._tuned and not progress.route and not self._is_too_fast(job)
        if may_rest and self._is_settled(job.old, aim):
            result = PlanResult("no better", job.old, job.duals, 0, 0, 0.0)
        else:
            result = self._improve(job, aim)
        if self._guide:
            progress = self._guide.concluded(progress, result.plan)
        move = job.search and self._allocator.search(
            self._density_for(job), job.old.start, job.sites, job.search, job.outlines
        )
        plan_ms = 1e3 * (time.perf_counter() - began)
        return replace(result, plan_ms=plan_ms, progress=progress, move=move or exchange)

    def aim(self, job: PlanJob) -> Aim:
        if job.sent_to is not None:
            goals, ones = np.tile(job.sent_to, (self.solver.steps, 1)), np.ones(self.solver.steps)
            return Aim(goals, ones, goals, ones, 0 * ones, outruns_reverse=False)
        ground = self._guide.ground(job) if self._guide else None
        if self._goals:
            goals, masses, spreads = self._goals.stepped(job, self._density_for(job), ground)
            weights = np.maximum(masses, _WEIGHT_FLOOR[self._tuned])
            return Aim(goals, weights, goals, masses, spreads, self._outruns_reverse(goals))
        steps = np.arange(self._pinned, len(job.old), dtype=float)
        cells = voronoi_cells(job.sites[self._pinned :], job.slot, self._walls)
        times = (job.old.start + steps) * self._vehicle.dt
        moments = self._density_for(job).moments(cells, times)
        # A cell that is empty now must still be followed, or its agent falls behind for good.
        masses = np.exp(moments.log_mass - moments.log_mass.max())
        weights = np.maximum(masses, _WEIGHT_FLOOR[self._tuned])
        step = moments.centroid - cells.sites
        targets = cells.sites + step * self._overshoot
        spreads = moments.spread - dot(step, step)
        centroids = ground.nearest(moments.centroid) if ground else moments.centroid
        return Aim(targets, weights, centroids, masses, spreads, self._outruns_reverse(centroids))

    def _guidance(self, job: PlanJob) -> Guidance:
        aim = self.aim(job)
        if self._guide is None:
            return Guidance(aim, Progress())
        guidance = self._guide.guide(job, aim)
        if not job.disabled or job.sent_to is not None:
            return guidance
        return self._guide.hindered(job, guidance, self.aim(replace(job, disabled=())))

    def _improve(self, job: PlanJob, aim: Aim) -> PlanResult:
        solver = self.solver
        work = solver.work(job, aim, spent := list[int]())
        found = solver.optimise(work, aim, job.old, job.duals)
        if found is None and job.duals is not None:
            found = solver.optimise(work, aim, job.old, None)
        better = found is not None and (
            self._is_too_fast(job) or solver.cost(found.plan, aim) < solver.cost(job.old, aim)
        )
        kept = found.plan if found and better else job.old
        escape = self._escapes.find(work, aim, kept, has_failed=found is None)
        if escape is not None:
            found, kept, better = escape, escape.plan, True

        moved = (kept.states - job.old.states)[self._pinned :, self._vehicle.position]
        settled = _SETTLED_TICKS * self._vehicle.model.speed_max * self._vehicle.dt
        return PlanResult(
            outcome="improved" if better else "no better" if found else "failed",
            plan=kept,
            duals=found.duals if found and dot(moved, moved).mean() < settled**2 else None,
            iterations=sum(spent),
            work=sum(spent) * (solver.steps + 3 * len(solver.problem.grid.nodes)) // 4,
            plan_ms=0.0,
        )

    def _is_too_fast(self, job: PlanJob) -> bool:
        free = job.old.states[self._pinned :]
        return job.pace < 1 and self.solver.problem.pace_of(free) > 1.01 * job.pace

    def _is_settled(self, plan: Trajectory, aim: Aim) -> bool:
        miss = plan.states[self._pinned :, self._vehicle.position] - aim.targets
        return bool((dot(miss, miss) < _SETTLED * aim.spreads).all())

    def _density_for(self, job: PlanJob) -> Density:
        return self._density_of(job.demand) if job.demand else self._density

    def _outruns_reverse(self, centroids: Array) -> bool:
        """A car that reverses after faster centroids lags, and the others close in on it until it
        has no room left to turn round. So that must be avoided from the first plan on."""
        vehicle = self._vehicle
        limits = -vehicle.state_low[slow_reverse(vehicle)]
        if not (self._tuned and self._periodic and limits.size):
            return False
        steps = np.roll(centroids, -1, axis=0) - centroids
        return bool(np.sqrt(dot(steps, steps)).mean() > limits.min() * vehicle.dt)

"""Turns a job into a plan that is feasible and better than the old one, or keeps the old one."""

import functools
import math
import time
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from agent.margins import margins_for
from agent.planner.allocation import Allocator
from agent.planner.backroom import Backroom
from agent.planner.bounds import Bounds, Selection
from agent.planner.grid import Grid, eager_ticks, hold_for
from agent.planner.guess import Pursuit
from agent.planner.job import Aim, PlanJob, PlanResult, Progress
from agent.planner.obstacles import Obstacles
from agent.planner.pathing import FloorNavigator
from agent.planner.posts import Posts
from agent.planner.problem import Data, Problem
from agent.planner.progress import Navigator
from agent.tracker.weights import coupling_units
from agent.trajectory import Trajectory, backing, footprints_of, slow_reverse
from coordinator.densities import Density, build_density
from coordinator.voronoi import voronoi_cells
from hardware.vehicles import build_fleet
from protocol.arrays import Array, dot
from protocol.scenario import Scenario

_OVERSHOOT = 1.6  # Lloyd's step creeps. Any factor under 2 still descends.
_REVISIONS = 3  # A step that fewer later rounds can correct overshoots less.
_WEIGHT_FLOOR = {True: 0.2, False: 1e-3}
_POOR = 0.04  # Of the cost, the share that a better plan could avoid.
_PROMISING = 4.0  # A fresh guess that costs more than this times the plan is not worth a solve.
_IMPATIENCE = 3.0
_SETTLED_TICKS = 3  # A plan that moved less than this much travel gives a useful warm start.
_SETTLED = 1e-3  # A plan that could save less than this share of the cost is not solved again.
_ATTEMPTS = 3
_TOLERANCE, _WARM_WITHIN = 1e-5, 0.02  # In the problem's units.


class _Found(NamedTuple):
    plan: Trajectory
    duals: Array


class _Work(NamedTuple):
    """A job, and what its solves share."""

    job: PlanJob
    bounds: Bounds
    selection: Selection
    iterations: list[int]


class Planner:
    """For one kind of vehicle and one tracker horizon. Only one thread may use it."""

    def __init__(
        self,
        scenario: Scenario,
        index: int,
        density: Density,
        offline: bool = False,
        backroom: Backroom | None = None,
        prompt: bool = False,
    ) -> None:
        """`offline` drops the coupling and the tuning, which leaves Algorithm 1's problem.

        A `prompt` plan keeps next to none of the old one. At level 2 safety does not rest on that.
        """
        settings = scenario.planner
        self._density = density
        self._tuned = settings.tuned and not offline
        fleet = build_fleet(scenario)
        self._vehicle = vehicle = fleet[index]
        self._margins = margins_for(scenario, vehicle)
        self._walls = scenario.arena.walls()
        self._periodic = settings.mode == "periodic"
        overlap = 0 if offline else 1 if prompt else scenario.tracker_horizon(index) + 1
        hold = hold_for(scenario, vehicle) if self._tuned else 1
        pinned = overlap + -overlap % hold  # An input begun in the prefix is held on.
        self._pinned, self._coupled = (0, overlap) if self._periodic else (pinned, 0)
        self._steps = settings.horizon - self._pinned
        revisions = math.inf if self._periodic else max(self._steps / settings.every - 1, 0.0)
        self._overshoot = 1 + self._tuned * (_OVERSHOOT - 1) * min(revisions / _REVISIONS, 1.0)
        grid = Grid(self._steps, hold, self._periodic)
        coupling = coupling_units(vehicle, overlap - 1) if self._coupled else None
        lag = self._margins.plan_lag
        self._problem = Problem(vehicle, grid, coupling, lag, settings.effort, backroom)
        # The coupling constraint lets a plan jump by more than a car can follow. Keeping its first
        # state avoids that, unless every round would then keep the same one.
        self._seamless = self._tuned and self._coupled > 0 and settings.every % settings.horizon > 0
        self._eager_ticks = self._tuned * eager_ticks(scenario, vehicle)
        self._may_hurry = self._tuned and scenario.safety.level == 2 and not self._periodic
        self._prompt = functools.cache(
            functools.partial(Planner, scenario, index, density, backroom=backroom, prompt=True)
        )
        self._pursuit = Pursuit(vehicle, self._steps, scenario.manoeuvre_ticks // 2)
        self._navigator: Navigator | FloorNavigator = Navigator(scenario, vehicle, self._pinned)
        if self._tuned and not scenario.arena.is_plain:
            self._navigator = FloorNavigator(scenario, fleet, index, self._pinned)
        self._posts = None if scenario.arena.has_convex_cells else Posts(scenario, self._pinned)
        self._density_of = functools.lru_cache(1)(functools.partial(build_density, scenario))
        self._allocator = Allocator(scenario, fleet, self._pinned)

    def solve(self, job: PlanJob) -> PlanResult:
        if job.is_urgent and self._may_hurry:  # Its multipliers are for other steps.
            result = self._prompt().solve(replace(job, duals=None, is_urgent=False))
            return replace(result, duals=None)
        began = time.perf_counter()
        aim = self._navigator.guided(job, self.aim(job))
        if self._tuned and self._is_settled(job.old, aim):
            result = PlanResult("no better", job.old, job.duals, 0, 0, 0.0)
        else:
            result = self._improve(job, aim)
        progress, exchange = Progress(), None
        if self._tuned:
            progress, exchange = self._navigator.review(job, aim, result.plan)
        wrecks = job.others and job.others.wrecks(self._margins.planner)
        move = job.survey and self._allocator.search(
            self._density_for(job), job.old.start, job.sites, job.survey, wrecks
        )
        plan_ms = 1e3 * (time.perf_counter() - began)
        return replace(result, plan_ms=plan_ms, progress=progress, move=move or exchange)

    def _is_settled(self, plan: Trajectory, aim: Aim) -> bool:
        miss = plan.states[self._pinned :, self._vehicle.position] - aim.targets
        return bool((dot(miss, miss) < _SETTLED * aim.spreads).all())

    def _density_for(self, job: PlanJob) -> Density:
        return self._density_of(job.demand) if job.demand else self._density

    def _improve(self, job: PlanJob, aim: Aim) -> PlanResult:
        work = self._work(job, aim, spent := list[int]())
        found = self._optimise(work, aim, job.old, job.duals)
        if found is None and job.duals is not None:
            found = self._optimise(work, aim, job.old, None)
        better = found is not None and self._cost(found.plan, aim) < self._cost(job.old, aim)
        kept = found.plan if found and better else job.old
        is_routed = job.progress.errand and job.progress.errand.route
        escape = self._explore(work, aim, kept) if job.explore and not is_routed else None
        if escape is None and job.obstacles:
            escape = self._skirt(work, aim, kept, job.obstacles)
        if found is None and escape is None:
            escape = self._retreat(work, aim)
        if escape is not None:
            found, kept, better = escape, escape.plan, True

        moved = (kept.states - job.old.states)[self._pinned :, self._vehicle.position]
        settled = _SETTLED_TICKS * self._vehicle.model.speed_max * self._vehicle.dt
        return PlanResult(
            outcome="improved" if better else "no better" if found else "failed",
            plan=kept,
            duals=found.duals if found and dot(moved, moved).mean() < settled**2 else None,
            iterations=sum(spent),
            work=sum(spent) * (self._steps + 3 * len(self._problem.grid.nodes)) // 4,
            plan_ms=0.0,
        )

    def _work(self, job: PlanJob, aim: Aim, spent: list[int], redrawn: slice = slice(0)) -> _Work:
        bounds = Bounds(self._vehicle, self._margins, job, self._pinned, redrawn)
        selection = Selection(bounds, self._problem.grid, aim.targets, self._problem.planes)
        return _Work(job, bounds, selection, spent)

    def aim(self, job: PlanJob) -> Aim:
        ground = self._navigator.ground(job)
        if self._posts:
            posts, masses, spreads = self._posts.stepped(job, self._density_for(job), ground)
            weights = np.maximum(masses, _WEIGHT_FLOOR[self._tuned])
            return Aim(posts, weights, posts, masses, spreads, self._outruns_reverse(posts))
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

    def _outruns_reverse(self, centroids: Array) -> bool:
        """A car that reverses after faster centroids lags, and the others close in on it until it
        has no room left to turn round. So that must be avoided from the first plan on."""
        vehicle = self._vehicle
        limits = -vehicle.state_low[slow_reverse(vehicle)]
        if not (self._tuned and self._periodic and limits.size):
            return False
        steps = np.roll(centroids, -1, axis=0) - centroids
        return bool(np.sqrt(dot(steps, steps)).mean() > limits.min() * vehicle.dt)

    def _explore(self, work: _Work, aim: Aim, plan: Trajectory) -> _Found | None:
        """A plan from a fresh guess, if `plan` is poor and that one is better."""
        if not self._is_poor(plan, aim):
            return None
        guess, cost = self._fresh_guess(work.job, aim.targets), self._cost(plan, aim)
        # Within one horizon turning round never quite pays, so a car would trail backwards for
        # ever. It may spend on the turn as much as trailing has cost it so far.
        trailing = self._tuned and self._trails(plan)
        budget = cost * (1 + trailing * _IMPATIENCE * work.job.backing / self._steps)
        if guess is None or self._cost(guess, aim) > _PROMISING * budget:
            return None
        found = self._optimise(work, aim, guess, None)
        if found is None:
            return None
        allowed = cost if self._trails(found.plan) else budget
        return found if self._cost(found.plan, aim) < allowed else None

    def _skirt(
        self, work: _Work, aim: Aim, plan: Trajectory, obstacles: Obstacles
    ) -> _Found | None:
        """No solver moves a loop across an obstacle. So draw the planes round a fresh guess."""
        if not self._is_poor(plan, aim):
            return None
        job, margins = work.job, self._margins
        guess = self._fresh_guess(job, obstacles.cleared(aim.centroids, 2 * margins.planner))
        if guess is None:
            return None
        footprints = footprints_of(self._vehicle, guess.states, margins.plan_lag)
        job = replace(job, cells=obstacles.refitted(job.cells, footprints))
        work = self._work(job, aim, work.iterations, obstacles.columns)
        found = self._optimise(work, aim, guess, None)
        return found if found and self._cost(found.plan, aim) < self._cost(plan, aim) else None

    def _is_poor(self, plan: Trajectory, aim: Aim) -> bool:
        # The end of a nonperiodic plan always lags, as it has to come to rest.
        judged = slice(None if self._periodic else 2 * self._steps // 3 + 1)
        unavoidable = float(aim.weights[judged] @ aim.spreads[judged]) + self._vehicle.noise_m**2
        return bool(self._misses(plan, aim)[judged].sum() >= _POOR * unavoidable)

    def _trails(self, plan: Trajectory) -> bool:
        return bool(backing(self._vehicle, plan.states[self._pinned :]).mean() > 0.6)

    def _retreat(self, work: _Work, aim: Aim) -> _Found | None:
        """Wedged against a wall or a neighbour, a vehicle must first back away from its targets."""
        retreat = work.bounds.retreat()
        if retreat is None or not self._tuned:
            return None
        return self._optimise(work, aim._replace(targets=retreat), work.job.old, None)

    def _fresh_guess(self, job: PlanJob, targets: Array) -> Trajectory | None:
        if self._steps == 1:
            return None
        old, states = job.old, self._vehicle.states
        waiting = self._nodes_before(0, old) * self._problem.grid.hold
        first = (self._pinned or self._coupled) + waiting
        targets = np.roll(targets, -self._coupled - waiting, axis=0)
        rows = self._pursuit.rows(old.states[first], targets)
        if rows is not None and self._periodic and not self._coupled:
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

    def _nodes_before(self, tick: float, plan: Trajectory) -> int:
        """Never the last, at which the plan rests, and none of a loop, which comes round again."""
        ticks = plan.start + self._pinned + self._problem.grid.nodes[:-1]
        return 0 if self._periodic else int((ticks < tick).sum())

    def _optimise(
        self, work: _Work, aim: Aim, guess: Trajectory, duals: Array | None
    ) -> _Found | None:
        """Solve with the few bounds that seem to matter, and again if others turn out to."""
        job, bounds, selection, spent = work
        grid = self._problem.grid
        selection.loosen()
        old_rows = np.hstack([job.old.states, job.old.inputs])
        rows = np.hstack([guess.states, guess.inputs])[self._pinned :]
        is_fixed = self._seamless or not self._periodic
        first = job.old.states[self._pinned] if is_fixed else None
        waiting, eager = (self._nodes_before(tick, job.old) for tick in (0, self._eager_ticks))
        loop = (guess.lap, old_rows[: self._coupled], job.coupling, aim.outruns_reverse)
        for _ in range(_ATTEMPTS):
            normals, ends, limits = selection.tightest(waiting * len(grid.offsets) + is_fixed)
            data = Data(
                aim.targets, aim.weights, normals, ends, limits, first, waiting, eager, *loop
            )
            solution = self._problem.solve(data, rows, duals)
            spent.append(solution.iterations)
            if not solution.solved:
                break
            whole = np.vstack([old_rows[: self._pinned], solution.steps])
            states, inputs = np.hsplit(whole, [self._vehicle.states])
            plan = Trajectory(job.old.start, states, inputs, guess.lap)
            reached = bounds.along(plan)
            excess = (reached - bounds.limits).max() / self._vehicle.unit_m
            if excess < _TOLERANCE:
                return _Found(plan, solution.duals) if self._is_drivable(plan) else None
            selection.learn(reached)
            rows, duals = solution.steps, solution.duals if excess < _WARM_WITHIN else None
        return None

    def _is_drivable(self, plan: Trajectory) -> bool:
        """Checks the dynamics and limits again, without trusting the solver."""
        rows = np.hstack([plan.states, plan.inputs])[self._pinned :]
        following = plan.window(plan.start + 1, len(plan)).states
        units, stepped = self._problem.units, self._vehicle.step.each(plan.states, plan.inputs)
        defect = (np.abs(stepped - following) / units[: self._vehicle.states]).max()
        limits = self._problem.limits(self._nodes_before(self._eager_ticks, plan))
        low, high = map(self._problem.grid.spread, limits)
        excess = (np.maximum(low - rows, rows - high) / units).max()
        return bool(defect < _TOLERANCE and excess < _TOLERANCE)

    def _misses(self, plan: Trajectory, aim: Aim) -> Array:
        """Untuned, these are the paper's cost alone, so that every accepted plan lowers that."""
        miss = plan.states[self._pinned :, self._vehicle.position] - aim.targets
        return (aim.weights if self._tuned else aim.masses) * dot(miss, miss)

    def _cost(self, plan: Trajectory, aim: Aim) -> float:
        rows = np.hstack([plan.states, plan.inputs])[self._pinned :]
        effort = self._problem.effort.each(rows).sum() if self._tuned else 0.0
        reversing = self._problem.reversing.each(rows).sum() if aim.outruns_reverse else 0.0
        return float(self._misses(plan, aim).sum() + effort + reversing)

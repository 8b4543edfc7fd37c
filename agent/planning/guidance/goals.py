"""Lloyd's step on samples: among obstacles, and for a cost that is not the squared distance.

The goal is a point without dynamics, which stays where its vehicle fits and can get to.
"""

import math

import numpy as np

from covey.agent.planning.job import PlanJob
from covey.common.arrays import Array, dot
from covey.coordinator.coverage.floor_placement import FloorSampler, FloorSamples, Step
from covey.coordinator.demand import Density
from covey.scenario import Scenario
from covey.scenario.floor import Floor

_SAMPLES_MIN, _SAMPLES_PER_AGENT = 1000, 40
_STEPS = 2  # In each round. In the open, where all step from their plans, two would swing.


class Goals:
    """Works at a few instants of a plan, the same from round to round, and joins them up."""

    def __init__(self, scenario: Scenario, pinned: int) -> None:
        self._scenario, self._dt, self._pinned = scenario, scenario.tracker.dt, pinned
        self._period = scenario.planner.horizon if scenario.planner.mode == "periodic" else None
        # In the open no route takes up the slack, so a goal must follow a curve more closely.
        is_fine = self._period or scenario.arena.has_convex_cells
        self._stride = max(scenario.manoeuvre_ticks // (2 if is_fine else 1), 1)
        self._count = max(_SAMPLES_MIN, _SAMPLES_PER_AGENT * len(scenario.agents))
        self._count *= scenario.arena.dimension - 1
        self._steps = (
            _STEPS if scenario.planner.tuned and not scenario.arena.has_convex_cells else 1
        )
        self._near_m2 = 1e-6 * scenario.arena.floor.shape.area
        self._sampler: FloorSampler | None = None

    def stepped(
        self, job: PlanJob, density: Density, ground: Floor | None
    ) -> tuple[Array, Array, Array]:
        """For each free step: the new goal, the share of the greatest mass, and the spread."""
        if self._sampler is None or self._sampler.density is not density:
            self._sampler = FloorSampler(density, self._scenario, self._count)
        ticks = job.old.start + np.arange(self._pinned, len(job.old))
        instants, found = self._instants(ticks.item(0), ticks.item(-1)), list[Step]()
        before: tuple[FloorSamples, Array] | None = None
        for tick in instants.tolist():
            samples, step = self._sampler.at(tick * self._dt), tick - job.old.start
            step = step % self._period if self._period else min(max(step, 0), len(job.old) - 1)
            sites = job.sites[step]
            if before and before[0] is samples and self._is_same(before[1], sites):
                found.append(found[-1])
                continue
            before, sites = (samples, sites), sites.copy()
            for _ in range(self._steps):
                result = samples.step(sites, job.slot, ground)
                if np.array_equal(sites[job.slot], result.place):
                    break
                sites[job.slot] = result.place
            found.append(result)
        rows = np.array([[*step.place, step.mass, step.spread] for step in found])
        *axes, masses, spreads = (
            np.interp(ticks, instants, c, period=self._period) for c in rows.T
        )
        masses = masses / masses.max() if masses.max() > 0 else np.ones(len(masses))
        return np.column_stack(axes), masses, spreads

    def _instants(self, first: int, last: int) -> np.ndarray:
        if self._period:
            count = math.ceil(self._period / self._stride)
            return np.arange(count) * self._period // count
        return self._stride * np.arange(first // self._stride, -(-last // self._stride) + 1)

    def _is_same(self, sites: Array, others: Array) -> bool:
        return bool(dot(sites - others, sites - others).max() < self._near_m2)

"""The density, cost and cells for the live page. Each may be slow, so a thread runs this."""

import time
from collections.abc import Sequence
from functools import partial
from types import SimpleNamespace

import numpy as np

from covey.common.arrays import Array
from covey.common.errors import InputError
from covey.coordinator.coverage.cost import arena_cost
from covey.coordinator.demand import Density, build_density
from covey.coordinator.learning.estimate import Estimate
from covey.report.cells import CellTracer, Rings
from covey.report.scene import Json, Pixels, packed, packed_lines
from covey.scenario import Scenario
from covey.scenario.densities import DensityTerm, LiveTerm

_COST_SHARE, _CELLS_SHARE = 0.05, 0.1  # Of one core, at the most.
_COST_EVERY_S = 0.15


class DensityImager:
    def __init__(self, scenario: Scenario) -> None:
        self._scenario = scenario
        self._pixels = Pixels(scenario.arena, 28**2 if scenario.arena.height else 80**2)
        self._terms: Sequence[LiveTerm] | None = None
        self._density: Density | InputError | None = None
        self._highest = 0.0
        self._cost: float | None = None
        self._cost_due = self._cells_due = 0.0
        self._tracer = CellTracer(scenario.arena) if scenario.arena.is_walked else None
        self._origin = scenario.arena.outline().min(axis=0)
        self._cells: Json | None = None
        prior = scenario.sensing and scenario.sensing.prior
        self._prior = self._build(prior) if prior else None

    def paint(
        self,
        terms: Sequence[LiveTerm] | None,
        at: float,
        sites: Array,
        estimate: Estimate | None = None,
    ) -> Json:
        """`terms` is the live density: empty for the scenario's, None for one that we lack.

        `sites` has a row for each agent, which is NaN if it is not heard.
        """
        placed = np.isfinite(sites[:, 0])
        if self._tracer and (began := time.monotonic()) >= self._cells_due:
            traced = iter(self._tracer.cells(sites[placed]))
            cells = [next(traced) if is_placed else Rings() for is_placed in placed]
            self._cells = packed_lines([cells], self._origin)
            self._cells_due = began + (time.monotonic() - began) / _CELLS_SHARE
        shown = {"cells": self._cells, "estimate": estimate and self._believed(estimate, at)}
        return shown | self._demand(terms, at, sites[placed])

    def _believed(self, estimate: Estimate, at: float) -> Json | None:
        if isinstance(prior := self._prior, InputError):
            return None
        values = self._pixels.of(SimpleNamespace(values=partial(estimate.values, prior)), at)
        return packed(values / (values.max() or 1.0), 1)

    def _demand(self, terms: Sequence[LiveTerm] | None, at: float, sites: Array) -> Json:
        if terms is None:
            return {"note": "Another operator has set the demand, so this page cannot show it."}
        if terms != self._terms:
            self._terms, self._highest, self._density = terms, 0.0, self._build(terms)
            self._cost = None
        try:
            if not isinstance(self._density, Density):
                raise InputError(str(self._density))
            values = self._pixels.of(self._density, at)
            self._update_cost(self._density, at, sites)
        except InputError as error:
            return {"note": f"The demand is not shown, because {error}"}
        self._highest = max(self._highest, values.max())
        return {"density": packed(values / (self._highest or 1.0), 1), "cost": self._cost}

    def _build(self, terms: Sequence[DensityTerm]) -> Density | InputError:
        try:
            return build_density(self._scenario, terms)
        except InputError as error:
            return error

    def _update_cost(self, density: Density, at: float, sites: Array) -> None:
        if (began := time.monotonic()) < self._cost_due:
            return
        self._cost = None
        if len(sites):
            self._cost = float(arena_cost(density, sites[None], np.array([at]), self._scenario)[0])
        self._cost_due = began + max(_COST_EVERY_S, (time.monotonic() - began) / _COST_SHARE)

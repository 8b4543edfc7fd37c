"""The density and the cost for the live page. Either may be slow, so this runs on a thread."""

import time
from collections.abc import Sequence

import numpy as np

from coordinator.densities import Density, build_density, coverage_cost
from covey.report.scene import Json, Pixels, packed
from protocol.arrays import Array
from protocol.errors import InputError
from protocol.scenario import Scenario
from protocol.scenario.densities import LiveTerm

_COST_SHARE = 0.05  # Of one core, at the most.
_COST_EVERY_S = 0.15


class Painter:
    def __init__(self, scenario: Scenario) -> None:
        self._scenario = scenario
        self._pixels = Pixels(scenario.arena, 28**2 if scenario.arena.height else 80**2)
        self._terms: Sequence[LiveTerm] | None = None
        self._density: Density | InputError | None = None
        self._highest = 0.0
        self._cost: float | None = None
        self._cost_due = 0.0

    def paint(self, terms: Sequence[LiveTerm] | None, at: float, sites: Array) -> Json:
        """`terms` is the live density: empty for the scenario's, None for one that we lack."""
        if terms is None:
            return {"note": "Another operator has set the demand, so this page cannot show it."}
        if terms != self._terms:
            self._terms, self._highest, self._density = terms, 0.0, self._build(terms)
        try:
            if not isinstance(self._density, Density):
                raise InputError(str(self._density))
            values = self._pixels.of(self._density, at)
            self._update_cost(self._density, at, sites)
        except InputError as error:
            return {"note": f"The demand is not shown, because {error}"}
        self._highest = max(self._highest, values.max())
        return {"density": packed(values / (self._highest or 1.0), 1), "cost": self._cost}

    def _build(self, terms: Sequence[LiveTerm]) -> Density | InputError:
        try:
            return build_density(self._scenario, terms)
        except InputError as error:
            return error

    def _update_cost(self, density: Density, at: float, sites: Array) -> None:
        if (began := time.monotonic()) < self._cost_due:
            return
        walls, self._cost = self._scenario.arena.walls(), None
        if len(sites):
            self._cost = float(coverage_cost(density, sites[None], np.array([at]), walls)[0])
        self._cost_due = began + max(_COST_EVERY_S, (time.monotonic() - began) / _COST_SHARE)

"""A virtual run whose ground truth stays in memory."""

import contextlib
from typing import Self

import numpy as np

from covey.common.arrays import Array
from covey.models import build_vehicles
from covey.results.trace import Trace, trace_of, trace_row
from covey.scenario import Scenario
from covey.sim.harness.audit import Audit
from covey.sim.virtual import Recorder, VirtualFleet


class Recording:
    def __init__(
        self, scenario: Scenario, record: Recorder = lambda index, record: None, audits: bool = True
    ) -> None:
        self._dt, self._columns = scenario.tracker.dt, scenario.arena.dimension + 2
        self.vehicles = build_vehicles(scenario)
        self.states: list[list[Array]] = []
        """By tick and agent."""
        self.audit = Audit(scenario, self.vehicles)
        self.driver = VirtualFleet(
            scenario,
            record,
            lambda _, states: self.states.append(states),
            audit=self.audit.accepted if audits else lambda order: None,
        )

    @classmethod
    def whole(cls, scenario: Scenario, record: Recorder = lambda index, record: None) -> Self:
        """The run of `covey sim --fast`, in this process and without its logs."""
        run = cls(scenario, record, audits=False)
        with contextlib.closing(run.driver):
            while run.driver.step():
                pass
        return run

    def trace(self, first: int = 0, after: int | None = None) -> Trace:
        """Of these ticks, as far as they have been run."""
        rows = [list(map(trace_row, self.vehicles, states)) for states in self.states[first:after]]
        table = np.array(rows).reshape(len(rows), len(self.vehicles), self._columns)
        return trace_of((first + np.arange(len(rows), dtype=float)) * self._dt, table)

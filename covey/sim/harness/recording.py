"""A virtual run whose ground truth stays in memory."""

import numpy as np

from covey.results.trace import Trace, trace_of, trace_row
from covey.sim.virtual import Recorder, VirtualFleet
from hardware.vehicles import build_fleet
from protocol.arrays import Array
from protocol.scenario import Scenario


class Recording:
    def __init__(self, scenario: Scenario, record: Recorder = lambda index, record: None) -> None:
        self._dt, self._columns = scenario.tracker.dt, scenario.arena.dimension + 2
        self.fleet = build_fleet(scenario)
        self.states: list[list[Array]] = []
        """By tick and agent."""
        self.driver = VirtualFleet(scenario, record, lambda _, states: self.states.append(states))

    def trace(self, first: int = 0, after: int | None = None) -> Trace:
        """Of these ticks, as far as they have been run."""
        rows = [list(map(trace_row, self.fleet, states)) for states in self.states[first:after]]
        table = np.array(rows).reshape(len(rows), len(self.fleet), self._columns)
        return trace_of((first + np.arange(len(rows), dtype=float)) * self._dt, table)

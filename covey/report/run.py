"""A finished run as a report shows it. Of a long one that is only every so many ticks."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np

from covey.common.arrays import Array, Indices
from covey.common.errors import InputError
from covey.coordinator.demand import Density
from covey.models import Vehicle, build_vehicles
from covey.report.history import GONE, History, read_history, running
from covey.report.routes import Intentions
from covey.results.demand import DemandHistory
from covey.results.folder import RunFolder
from covey.results.gaps import known_gaps
from covey.results.summary import Summary
from covey.results.trace import Trace, TraceStore
from covey.scenario import Scenario

_POSES_MAX, _ROWS_MIN = 40_000, 2000


@dataclass(frozen=True)
class Run:
    folder: RunFolder
    scenario: Scenario
    vehicles: list[Vehicle]
    histories: list[History]
    store: TraceStore
    ticks: range
    """Those that are shown. Arrays have a row for each."""
    summary: Summary
    ground_truth: bool = True
    """False where the trace is what the agents logged of themselves."""
    is_plan: bool = False
    """True where the trace is one period from `covey plan`, which no agent has driven."""
    has_models: bool = True
    """False where a user's model is gone, and `vehicles` only look like the real ones."""

    @classmethod
    def of(
        cls,
        folder: RunFolder,
        scenario: Scenario,
        summary: Summary,
        store: TraceStore | None = None,
        vehicles: list[Vehicle] | None = None,
    ) -> Self:
        store = store or TraceStore.read(folder.trace_file, scenario)
        ticks = _few_of(store.ticks, len(scenario.agents))
        histories = [read_history(folder.logs(name), ticks, scenario) for name in scenario.names]
        vehicles = vehicles or build_vehicles(scenario)
        return cls(folder, scenario, vehicles, histories, store, ticks, summary)

    def during(self, ticks: range, in_full: bool) -> Self:
        """A stretch of it, at every tick or at as many as a report shows."""
        scenario = self.scenario
        ticks = ticks if in_full else _few_of(ticks, len(scenario.agents))
        logs = map(self.folder.logs, scenario.names)
        return replace(
            self, ticks=ticks, histories=[read_history(x, ticks, scenario) for x in logs]
        )

    @cached_property
    def trace(self) -> Trace:
        """NaN where nobody knows."""
        return self.store.at(self.ticks)

    @property
    def dt(self) -> float:
        return self.scenario.tracker.dt

    @property
    def row_s(self) -> float:
        return self.ticks.step * self.dt

    @cached_property
    def gaps(self) -> Array:
        """The least between two bodies from each row to the next, by every tick."""
        least, shown = np.full(len(self.ticks), np.nan), self.ticks
        for ticks, stretch in self.store.stretches(overlap=1):
            every = np.arange(ticks.stop - len(stretch.times), ticks.stop)
            if (within := (every >= shown.start) & (every < shown.stop)).any():
                gaps = known_gaps(stretch.positions, self.scenario.radii)
                np.fmin.at(least, (every[within] - shown.start) // shown.step, gaps[within])
        return least

    @property
    def unlogged(self) -> list[str]:
        pairs = zip(self.scenario.names, self.histories, strict=True)
        return [name for name, history in pairs if not len(history.ticks)]

    @property
    def judged(self) -> bool:
        """Whether enough is known to call the run safe."""
        return len(self.trace.times) > 0 and (self.ground_truth or not self.unlogged)

    @cached_property
    def density(self) -> Density | None:
        """None if it cannot be built here. The summary's notes then say why."""
        demands = (demand for history in self.histories for demand in history.demands)
        try:
            return DemandHistory(self.scenario, demands)
        except InputError:
            return None

    @cached_property
    def intentions(self) -> list[Intentions]:
        return [Intentions(history, self.scenario.planner) for history in self.histories]

    @cached_property
    def modes(self) -> Indices:
        """(ticks, agents), as places in `history.MODES`."""
        modes = np.full(self.trace.speeds.shape, GONE)
        for index, history in enumerate(self.histories):
            rows, own = running(history, self.ticks, self.dt)
            modes[rows, index] = history.modes[own]
        return modes

    @cached_property
    def references(self) -> Array:
        """Where each agent planned to be. NaN at a tick that it has not logged."""
        references = np.full(self.trace.positions.shape, np.nan)
        for index, history in enumerate(self.histories):
            rows, late = np.divmod(history.ticks - self.ticks.start, self.ticks.step)
            if (on_time := late == 0).any():
                references[rows[on_time], index] = history.references[on_time]
        return references

    @property
    def meant_positions(self) -> Array:
        """The references, and at a tick that an agent has not logged, where it was."""
        return np.where(np.isnan(self.references), self.trace.positions, self.references)


def _few_of(ticks: range, agents: int) -> range:
    return ticks[:: 1 + max(len(ticks) - 1, 0) // max(_POSES_MAX // agents, _ROWS_MIN)]

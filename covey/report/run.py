"""All that is known about a finished run, on one axis of ticks."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from covey.common.arrays import Array, Indices
from covey.common.errors import InputError
from covey.coordinator.demand import Density
from covey.models import Vehicle, build_vehicles
from covey.report.history import GONE, History, read_history, running
from covey.report.routes import Intentions
from covey.results.demand import DemandHistory
from covey.results.folder import RunFolder
from covey.results.summary import Summary
from covey.results.trace import Trace, read_trace
from covey.scenario import Scenario


@dataclass(frozen=True)
class Run:
    folder: RunFolder
    scenario: Scenario
    vehicles: list[Vehicle]
    histories: list[History]
    trace: Trace
    """NaN where nobody knows."""
    summary: Summary
    ground_truth: bool = True
    """False where the trace is what the agents logged of themselves."""
    is_plan: bool = False
    """True where the trace is one period from `covey plan`, which no agent has driven."""
    has_models: bool = True
    """False where a user's model is gone, and `vehicles` only look like the real ones."""

    @classmethod
    def of(cls, folder: RunFolder, scenario: Scenario, summary: Summary) -> "Run":
        """A simulation that has just ended."""
        histories = [read_history(folder.logs(name)) for name in scenario.names]
        trace = read_trace(folder.trace_file, scenario)
        return cls(folder, scenario, build_vehicles(scenario), histories, trace, summary)

    @property
    def dt(self) -> float:
        return self.scenario.tracker.dt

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
            ticks, rows = running(history, len(modes), self.dt)
            modes[ticks, index] = history.modes[rows]
        return modes

    @cached_property
    def references(self) -> Array:
        """Where each agent planned to be. NaN at a tick that it has not logged."""
        references = np.full(self.trace.positions.shape, np.nan)
        for index, history in enumerate(self.histories):
            if (within := history.ticks < len(references)).any():
                references[history.ticks[within], index] = history.references[within]
        return references

    @property
    def meant_positions(self) -> Array:
        """The references, and at a tick that an agent has not logged, where it was."""
        return np.where(np.isnan(self.references), self.trace.positions, self.references)

"""One pass over a run's trace and logs together, a stretch of time at once."""

import math
from collections.abc import Iterator

import numpy as np

from covey.models import Vehicle
from covey.protocol.log.files import read_logs
from covey.protocol.log.records import (
    RECORDS,
    DemandRecord,
    EstimateRecord,
    PlanRecord,
    Record,
    TickRecord,
)
from covey.results.conduct import Tally
from covey.results.coverage import judged_ticks
from covey.results.demand import DemandsInForce
from covey.results.folder import RunFolder
from covey.results.gaps import known_gaps
from covey.results.learning import Estimates
from covey.results.safety.observer import Observer
from covey.results.safety.violation import Violation
from covey.results.trace import Trace, TraceStore
from covey.scenario import Scenario

_TOPICS = frozenset(kind.topic for kind in RECORDS) - {PlanRecord.topic}
_OVERLAP_TICKS = 2  # The observer takes a direction of travel from the ticks on both sides.
_AHEAD_TICKS = 256  # A log is read so far past a stretch, in case its clock jumps there and back.


class Reading:
    """Its memory does not grow with the length of the run."""

    def __init__(
        self,
        folder: RunFolder,
        scenario: Scenario,
        vehicles: list[Vehicle],
        store: TraceStore,
        is_truth: bool,
    ) -> None:
        """Unless it `is_truth`, the trace is what the agents logged, and has gaps."""
        dt, self._scenario, self._is_truth = scenario.tracker.dt, scenario, is_truth
        self._observer, self._found = Observer(scenario, vehicles), dict[str, Violation]()
        self._judged = np.array(judged_ticks(store.ticks, scenario), np.intp)
        self._held = np.array([agent.start for agent in scenario.agents])
        self._first = self._held
        self.tallies = [Tally(store.ticks.stop - 1, dt, vehicle.radius) for vehicle in vehicles]
        self.times = (self._judged.astype(float) * dt).round(9)
        """Those at which the coverage is judged."""
        self.positions = np.zeros((len(self.times), *self._held.shape))
        """At those times. A vehicle that is not placed stands where it last was."""
        self.demands = DemandsInForce(self.times.tolist())
        self.estimates, self.least_gap = Estimates(), math.nan
        self.strayed_m, self.unplaced_s = np.zeros(len(vehicles)), np.zeros(len(vehicles))

        logs = dict(enumerate(read_logs(folder.logs(name), _TOPICS) for name in scenario.names))
        for ticks, stretch in store.stretches(_OVERLAP_TICKS):
            is_last = ticks.stop >= store.ticks.stop
            until = math.inf if is_last else ticks.stop
            logs = {index: log for index, log in logs.items() if self._read(index, log, until)}
            if not is_last:
                self._observer.agreement.settle(ticks.stop, logs.keys())
            self._judge(stretch)
            self._measure(ticks, stretch, is_first=ticks.start == store.ticks.start)
        for index, log in logs.items():
            self._read(index, log, math.inf)

    @property
    def violations(self) -> list[Violation]:
        """The first of each, in order of time."""
        return sorted([*self._found.values(), *self._observer.log_violations()])

    def _read(self, index: int, log: Iterator[Record], until: float) -> bool:
        """Returns whether there is more."""
        ahead = 0
        for record in log:
            self._observer.record(index, record)
            self.tallies[index].add(record)
            if isinstance(record, DemandRecord):
                self.demands.add(record)
            elif isinstance(record, EstimateRecord):
                self.estimates.add(record)
            ahead += isinstance(record, TickRecord) and record.tick >= until
            if ahead == _AHEAD_TICKS:
                return True
        return False

    def _judge(self, stretch: Trace) -> None:
        observer = self._observer
        judge = observer.trace_violations if self._is_truth else observer.estimate_violations
        for violation in sorted(judge(stretch)):
            self._found.setdefault(violation.text, violation)
        gaps = known_gaps(stretch.positions, self._scenario.radii)
        self.least_gap = float(np.fmin.reduce(gaps, initial=self.least_gap))

    def _measure(self, ticks: range, stretch: Trace, is_first: bool) -> None:
        positions = np.vstack([self._held[None], stretch.positions[-len(ticks) :]])
        known = np.isfinite(positions[..., 0])
        latest = np.maximum.accumulate(np.where(known, np.arange(len(known))[:, None], 0))
        positions = positions[latest, np.arange(known.shape[1])][1:]
        self._held, self._first = positions[-1], positions[0] if is_first else self._first
        self.unplaced_s += (~known).sum(axis=0) * self._scenario.tracker.dt
        strayed_m = np.linalg.norm(positions - self._first, axis=2).max(axis=0)
        self.strayed_m = np.maximum(self.strayed_m, strayed_m)
        within = (self._judged >= ticks.start) & (self._judged < ticks.stop)
        self.positions[within] = positions[self._judged[within] - ticks.start]

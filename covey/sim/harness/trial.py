"""One virtual run under the observer, with no files: is it safe, and does it recover?"""

import contextlib
from typing import NamedTuple

import numpy as np

from covey.results.gaps import least_gaps
from covey.results.trace import trace_of, trace_row
from covey.sim.harness.observer import Observer
from covey.sim.harness.signals import timetable
from covey.sim.harness.violation import Violation
from covey.sim.virtual import RESTART_S, VirtualFleet
from hardware.vehicles import build_fleet
from protocol.arrays import Array
from protocol.records import Record, SolveRecord, TickRecord, VoteRecord
from protocol.scenario import Scenario

_RECOVERED_COMMITS = 2


class Trial(NamedTuple):
    violations: list[Violation]
    least_gap: float
    duration: float
    """When the run ended: once the fleet had recovered, or else at the scenario's duration."""


def faults_end(scenario: Scenario) -> float:
    return max((fault.until or fault.at for fault in scenario.faults), default=0.0)


def recovery_time(scenario: Scenario) -> float:
    """A generous bound: a restart, a lease and a stop, and then rounds at their slowest."""
    planner, stop = scenario.planner, max(v.stopping_time for v in build_fleet(scenario))
    slowest_round = max(planner.every, planner.horizon) * scenario.tracker.dt
    return RESTART_S + 2 * (scenario.safety.lease + stop) + 8 * slowest_round


class _Recovery:
    """Every survivor drives, plans and commits again, among exactly the survivors."""

    def __init__(self, scenario: Scenario) -> None:
        alive = dict.fromkeys(range(len(scenario.agents)), True)
        for _, action, agent in timetable(scenario):
            if action in ("kill", "start"):
                alive[agent] = action == "start"
        self.survivors = [agent for agent in alive if alive[agent]]
        self._names, self._after = scenario.names, faults_end(scenario)
        self._members = [scenario.names[agent] for agent in self.survivors]
        self._commits = dict.fromkeys(self.survivors, 0)
        self._planning: set[int] = set()

    def record(self, index: int, record: Record) -> None:
        if record.time <= self._after or index not in self._commits:
            return
        if isinstance(record, TickRecord) and record.mode != "driving":
            self._commits[index] = 0
            self._planning.discard(index)
        elif isinstance(record, SolveRecord) and record.outcome in ("improved", "no better"):
            self._planning.add(index)
        elif isinstance(record, VoteRecord) and record.members == self._members:
            self._commits[index] += index in self._planning

    def laggards(self) -> list[str]:
        return [self._names[i] for i, count in self._commits.items() if count < _RECOVERED_COMMITS]


def run_trial(scenario: Scenario) -> Trial:
    fleet = build_fleet(scenario)
    observer, recovery = Observer(scenario, fleet), _Recovery(scenario)
    rows: list[list[list[float]]] = []

    def record(index: int, record: Record) -> None:
        observer.record(index, record)
        recovery.record(index, record)

    def sample(tick: int, states: list[Array]) -> None:
        rows.append([trace_row(*pair) for pair in zip(fleet, states, strict=True)])

    # A plan made during the faults is driven after them, so watch for half a horizon more.
    earliest = faults_end(scenario) + scenario.planner.horizon * scenario.tracker.dt / 2
    with contextlib.closing(VirtualFleet(scenario, record, sample)) as driver:
        while driver.step() and (driver.time() < earliest or recovery.laggards()):
            pass
    trace = trace_of(np.arange(len(rows), dtype=float) * scenario.tracker.dt, np.array(rows))
    violations, duration = observer.violations(trace), float(trace.times[-1])
    if laggards := recovery.laggards():
        text = f"{', '.join(laggards)} never got back to covering"
        violations.append(Violation(duration, "recovery", text))
    radii = np.array([vehicle.radius for vehicle in fleet])
    return Trial(violations, float(least_gaps(trace.positions, radii).min()), duration)

"""What a user should know of a run besides whether it was safe, in plain sentences."""

import itertools
import math
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from covey.agent.reasons import Reason
from covey.common.arrays import Array
from covey.models import Vehicle
from covey.protocol.log.records import EventRecord, Record, SolveRecord, TickRecord
from covey.results.coverage import Coverage
from covey.results.trace import Trace
from covey.scenario import Scenario
from covey.scenario.faults import (
    AgentFault,
    Delay,
    Fault,
    Kill,
    Mishap,
    Partition,
    Push,
)

_LISTED_MAX = 8
_GOOD, _POOR = 1.1, 1.5  # Cost over ideal.
_MISSED_SHARE_MAX = 0.1
_LATE_PLANS_MAX = 0.1
_REST_S = 2.0  # A shorter one at the end may be a brake that would have been released.
_JUST_BEFORE_S = 1.0
_SHUTDOWN_S = 10.0  # After Ctrl-C the world outlasts the agents, while their vehicles brake.


class Conduct(NamedTuple):
    """What an agent's logs say of how it fared."""

    ticks_s: Array
    """The time of each tick that it logged."""
    missed_ticks: int
    stall: str
    """Why it gets nowhere, if it has said so and has got nowhere since."""
    resting_since_s: float | None
    """Since when it has not driven, if it was not driving at its last tick."""
    resting_reason: str
    late_plans: float = 0.0
    """The share of its solves that missed their round."""
    was_slowed: bool = False
    """Whether it has driven more slowly, for an overloaded computer."""

    @classmethod
    def of(cls, records: Sequence[Record], radius_m: float, dt: float) -> "Conduct":
        ticks = [r for r in records if isinstance(r, TickRecord) and r.tick >= 0]
        resting = list(itertools.takewhile(lambda tick: tick.mode != "driving", reversed(ticks)))
        events = (r for r in reversed(records) if isinstance(r, EventRecord))
        late = [r.outcome == "late" for r in records if isinstance(r, SolveRecord)]
        return cls(
            np.array([tick.tick * dt for tick in ticks]),
            sum(tick.missed for tick in ticks),
            _stall(records, radius_m),
            resting[-1].tick * dt if resting else None,
            next((event.text for event in events if event.kind in ("braked", "parked")), ""),
            sum(late) / max(len(late), 1),
            any(isinstance(r, EventRecord) and r.reason == Reason.OVERLOADED.code for r in records),
        )


class Review:
    def __init__(
        self,
        scenario: Scenario,
        vehicles: list[Vehicle],
        trace: Trace,
        conducts: list[Conduct],
        alive: list[bool],
    ) -> None:
        self._scenario, self._vehicles, self._trace = scenario, vehicles, trace
        self._conducts = dict(zip(scenario.names, conducts, strict=True))
        self._alive = dict(zip(scenario.names, alive, strict=True))
        self._end_s = float(trace.times[-1]) if len(trace.times) else 0.0

    def unchecked(self) -> list[str]:
        """Where a log is missing or ends early, and no fault of the scenario accounts for it."""
        if not len(self._trace.times):
            return []
        silent = [n for n in self._alive if self._ends_early(n) and not self._was_silenced(n)]
        unlogged = [name for name in silent if not len(self._conducts[name].ticks_s)]
        lost = "commands and the agreement on walls could not be checked"
        lines = [f"There is no log of {listed(unlogged)}, so {lost}."] if unlogged else []
        if ended := [name for name in silent if name not in unlogged]:
            first_s = min(self._conducts[name].ticks_s[-1] for name in ended)
            lines.append(
                f"The log of {listed(ended)} ends early, from {first_s:.1f} s: the agent ended, "
                f"or the disk was full. After that, {lost}."
            )
        return lines

    def warnings(self, coverage: Coverage) -> list[str]:
        if not len(self._trace.times):
            return []
        return [
            *self._about_vehicles(coverage),
            *self._about_coverage(coverage),
            *self._about_faults(),
            *self._about_ticks(),
        ]

    def notes(self, coverage: Coverage) -> list[str]:
        if (coverage.over_ideal or 0.0) > _POOR and not self._could_settle():
            return [
                "The run is too short to judge its coverage: the fleet may still be on its way."
            ]
        return []

    def _could_settle(self) -> bool:
        """Whether the slowest vehicle could cross the arena before the last third of the run."""
        across_m = math.hypot(*np.ptp(self._scenario.arena.outline(), axis=0))
        crossings_s = (across_m / v.model.speed_max + v.stopping_time_s for v in self._vehicles)
        return 2 * self._end_s / 3 > max(crossings_s)

    def _about_vehicles(self, coverage: Coverage) -> Iterator[str]:
        planner, dt = self._scenario.planner, self._scenario.tracker.dt
        had_time = self._end_s > _REST_S + 2 * planner.every * dt
        had_cause = (coverage.over_ideal or 0.0) > _GOOD
        positions, unmoved = self._trace.positions, []
        strayed_m = np.linalg.norm(positions - positions[0], axis=2).max(axis=0)
        resting: dict[str, list[str]] = {}
        for index, (name, conduct) in enumerate(self._conducts.items()):
            if not self._alive[name]:
                continue
            since_s = math.inf if conduct.resting_since_s is None else conduct.resting_since_s
            if conduct.stall:
                yield f"{name} is stalled: {conduct.stall}."
            elif self._end_s - since_s > _REST_S:
                resting.setdefault(conduct.resting_reason, []).append(name)
            elif had_time and had_cause and strayed_m[index] < self._vehicles[index].radius / 4:
                unmoved.append(name)
        for reason, names in list(resting.items())[:_LISTED_MAX]:
            since_s = max(self._conducts[name].resting_since_s or 0.0 for name in names)
            because = f": {reason.rstrip('.')}" if reason else ""
            yield f"{listed(names)} did not drive from {since_s:.1f} s to the end{because}."
        if unmoved:
            yield f"{listed(unmoved)} never moved."

    def _about_coverage(self, coverage: Coverage) -> Iterator[str]:
        if coverage.cost is not None and coverage.over_ideal is None:
            yield "There is no demand in the arena in the last third of the run: nothing to cover."
        if (coverage.over_ideal or 0.0) > _POOR and self._could_settle():
            late = max(conduct.late_plans for conduct in self._conducts.values())
            cause = (
                f"Up to {late:.0%} of an agent's plans came late, so its computer is too slow."
                if late > _LATE_PLANS_MAX
                else "The fleet may be too slow for this demand, hindered, or in need of more time."
            )
            ratio = f"{coverage.over_ideal:.2f}"
            yield f"Coverage is poor: the cost is {ratio} times the ideal. {cause}"

    def _about_faults(self) -> Iterator[str]:
        has_all_logs = not self.unchecked()
        for number, fault in enumerate(self._scenario.faults):
            # One that lies after the scenario's own end is among the doubts about the scenario.
            if fault.at < self._scenario.duration and (why := self._why_never(fault, has_all_logs)):
                yield f"faults[{number}], {fault.kind} at {fault.at:g} s, never happened: {why}."

    def _why_never(self, fault: Fault, has_all_logs: bool) -> str:
        if fault.at > self._end_s:
            return f"the run ended at {self._end_s:.1f} s"
        if isinstance(fault, Mishap) and not fault.probability:
            return "its probability is 0"
        if isinstance(fault, Push) or not fault.at or not has_all_logs:
            return ""
        begin, end = fault.at - _JUST_BEFORE_S, fault.until or math.inf
        present = [
            name
            for name, conduct in self._conducts.items()
            if ((conduct.ticks_s >= begin) & (conduct.ticks_s <= end)).any()
        ]
        if isinstance(fault, AgentFault):
            # The cameras and the guardian go on without the agent.
            outlives_it = fault.kind in ("restart", "lost_pose")
            outlives_it |= isinstance(fault, Kill) and fault.guardian
            return "" if outlives_it or fault.agent in present else f"{fault.agent} was not running"
        assert isinstance(fault, Mishap | Delay | Partition)
        links = itertools.permutations(present, 2)
        return "" if any(fault.covers(*link) for link in links) else "no message went that way"

    def _about_ticks(self) -> Iterator[str]:
        if any(isinstance(fault, AgentFault) for fault in self._scenario.faults):
            return  # Many of these make an agent miss ticks.
        missed = sum(conduct.missed_ticks for conduct in self._conducts.values())
        made = sum(len(conduct.ticks_s) for conduct in self._conducts.values())
        if missed > _MISSED_SHARE_MAX * (missed + made):
            yield (
                f"{missed / (missed + made):.0%} of ticks were missed: the computer is too slow "
                "for this fleet in real time. Raise tracker.dt, or simulate with --fast."
            )
        if slowed := [name for name, conduct in self._conducts.items() if conduct.was_slowed]:
            yield f"{listed(slowed)} drove more slowly at times, since the computer was overloaded."

    def _ends_early(self, name: str) -> bool:
        last_s = self._conducts[name].ticks_s.max(initial=-math.inf)
        return bool(self._end_s - last_s > (_SHUTDOWN_S if self._alive[name] else _JUST_BEFORE_S))

    def _was_silenced(self, name: str) -> bool:
        return any(
            fault.kind in ("kill", "restart", "freeze", "sleep", "overload", "clock")
            and name in fault.names()
            and fault.at <= self._end_s
            for fault in self._scenario.faults
        )


def listed(names: list[str]) -> str:
    if len(names) > _LISTED_MAX:
        names = [*names[: _LISTED_MAX - 1], f"{len(names) - _LISTED_MAX + 1} more"]
    return " and ".join(filter(None, [", ".join(names[:-1]), names[-1]]))


def _stall(records: Sequence[Record], radius_m: float) -> str:
    """What the agent has said, if it says so still or its vehicle has got nowhere since."""
    stall, first, last, is_said = "", None, None, False
    for record in records:
        if isinstance(record, EventRecord) and record.kind == "stalled":
            stall, first = record.text, None
        elif isinstance(record, EventRecord) and record.kind == "status":
            is_said = record.reason == Reason.STALLED.code
        elif isinstance(record, TickRecord):
            first, last = first or record.position, record.position
    return stall if is_said or (first and last and math.dist(first, last) < 2 * radius_m) else ""

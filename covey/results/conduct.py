"""What an agent's logs say of how it fared, gathered a record at a time in bounded memory."""

import math
from array import array
from collections import Counter
from dataclasses import dataclass, field
from typing import Literal

import numpy as np
from pydantic import BaseModel

from covey.agent.reasons import Reason
from covey.protocol.log.records import (
    INSIDE_A_ZONE,
    EstimateRecord,
    EventRecord,
    GoalRecord,
    HealthRecord,
    PeopleRecord,
    Record,
    SampleRecord,
    SolveRecord,
    StartRecord,
    TickRecord,
    VoteRecord,
    ZonesRecord,
)

_PAUSE_S = 0.5
_SAMPLE_MAX = 3 * 2**13


class Timing(BaseModel):
    mean: float = 0.0
    std: float = 0.0
    p99: float = 0.0
    max: float = 0.0


class AgentSummary(BaseModel):
    tracker: Literal["acados", "casadi"] | None
    """None for an agent that left no log."""
    ticks: int
    missed_ticks: int
    commits: int
    aborts: int
    tick_ms: Timing
    solve_ms: Timing
    """The tracker's solver alone."""
    plan_ms: Timing
    solves: dict[str, int]
    """The planner's solves, by outcome."""
    brakes: int
    """How often the safety filter refused to drive on."""
    alive: bool = False
    """Whether it was running when the run ended."""
    dropped: dict[str, int]
    bytes_sent: int
    memory_mb: float | None


@dataclass
class Conduct:
    spans_s: list[list[float]] = field(default_factory=list)
    """The first and the last time of each stretch in which it logged ticks."""
    ticks: int = 0
    missed_ticks: int = 0
    stall: str = ""
    """Why it gets nowhere, if it has said so and has got nowhere since."""
    resting_since_s: float | None = None
    """Since when it has not driven, if it was not driving at its last tick."""
    resting_reason: str = ""
    late_plans: float = 0.0
    """The share of its solves that missed their round."""
    was_slowed: bool = False
    """Whether it has driven more slowly, for an overloaded computer."""
    lacks_beginning: bool = False
    """Whether the first parts of its log are gone."""
    sendings: int = 0
    arrivals: int = 0
    goal: GoalRecord | None = None
    """Its last word on a goal of its own."""
    hindered: GoalRecord | None = None
    """The first goal that was taken from it while it said that it could not get there."""
    alarm: EventRecord | None = None
    """The first time that it stopped the fleet itself."""
    stopped_s: float = math.inf
    """When it first took a stop from elsewhere."""
    is_in_a_zone: bool = False
    tracker_stops: int = 0
    """How often it stopped driving for want of a report of people."""
    samples: Counter[str] = field(default_factory=Counter)
    """By their flaw, or as "used"."""
    sensor_trouble: str = ""
    looked_until_s: float = -math.inf
    diverted_until_s: float = -math.inf
    """Until when it had a goal, a closed zone or people to mind."""

    @property
    def last_s(self) -> float:
        return max((last for _, last in self.spans_s), default=-math.inf)

    def ran_within(self, begin_s: float, end_s: float) -> bool:
        return any(first <= end_s and last >= begin_s for first, last in self.spans_s)


class _Durations:
    """Of very many, the percentile is that of an even sample."""

    def __init__(self) -> None:
        self._sample, self._stride, self._count = array("d"), 1, 0
        self._sum = self._squares = self._most = 0.0

    def add(self, ms: float) -> None:
        if self._count % self._stride == 0:
            self._sample.append(ms)
            if len(self._sample) == _SAMPLE_MAX:
                self._sample, self._stride = self._sample[::3], 3 * self._stride
        self._count, self._most = self._count + 1, max(self._most, ms)
        self._sum, self._squares = self._sum + ms, self._squares + ms * ms

    def timing(self) -> Timing:
        if not self._count:
            return Timing()
        mean = self._sum / self._count
        std = math.sqrt(max(self._squares / self._count - mean**2, 0.0))
        figures = np.round([mean, std, np.percentile(self._sample, 99), self._most], 3).tolist()
        return Timing(**dict(zip(Timing.model_fields, figures, strict=True)))


class Tally:
    def __init__(self, last_tick: int, dt: float, radius_m: float) -> None:
        """The figures of the summary leave out what comes after `last_tick`."""
        self._last_tick, self._dt, self._radius_m = last_tick, dt, radius_m
        self._conduct, self._counts, self._solves = Conduct(), Counter[str](), Counter[str]()
        self._tick_ms, self._solve_ms, self._plan_ms = _Durations(), _Durations(), _Durations()
        self._tracker: Literal["acados", "casadi"] | None = None
        self._healths: dict[int, HealthRecord] = {}
        """The last totals of each life."""
        self._mode, self._says_stalled = "", False
        self._has_zones = self._has_arrived = False
        self._since_stall: list[list[float]] = []
        """Its first position, and its latest."""

    def add(self, record: Record) -> None:
        match record:
            case TickRecord():
                self._tick(record)
            case VoteRecord() if 0 <= record.switch <= self._last_tick:
                self._counts["commits" if record.committed else "aborts"] += 1
            case SolveRecord():
                self._solves[record.outcome] += 1
                self._plan_ms.add(record.plan_ms)
            case EventRecord():
                self._event(record)
            case SampleRecord():
                self._conduct.samples[record.flaw or "used"] += 1
            case EstimateRecord() if record.look:
                self._conduct.looked_until_s = record.time
            case GoalRecord():
                self._goal(record)
            case ZonesRecord():
                self._has_zones = bool(record.zones)
            case PeopleRecord() if record.names:
                self._conduct.diverted_until_s = record.time
            case HealthRecord():
                self._healths[self._counts["lives"]] = record
            case StartRecord():
                self._conduct.lacks_beginning |= bool(record.part)
                self._counts["lives"] += 1
                self._tracker = self._tracker or record.tracker

    def conduct(self) -> Conduct:
        conduct, way = self._conduct, self._since_stall
        if not (self._says_stalled or (way and math.dist(way[0], way[-1]) < 2 * self._radius_m)):
            conduct.stall = ""
        conduct.late_plans = self._solves["late"] / max(self._solves.total(), 1)
        return conduct

    def summary(self) -> AgentSummary:
        counts, lives = self._counts, self._healths.values()
        return AgentSummary(
            tracker=self._tracker,
            ticks=counts["ticks"],
            missed_ticks=counts["missed"],
            commits=counts["commits"],
            aborts=counts["aborts"],
            tick_ms=self._tick_ms.timing(),
            solve_ms=self._solve_ms.timing(),
            plan_ms=self._plan_ms.timing(),
            solves=self._solves,
            brakes=counts["brakes"],
            dropped=sum((Counter(life.dropped) for life in lives), Counter()),
            bytes_sent=sum(life.bytes_sent for life in lives),
            memory_mb=max(filter(None, (life.memory_mb for life in lives)), default=None),
        )

    def _tick(self, record: TickRecord) -> None:
        self._since_stall[1:] = [record.position]
        if record.tick < 0:
            return
        conduct, time, drives = self._conduct, record.tick * self._dt, record.mode == "driving"
        if self._has_zones or (conduct.goal and conduct.goal.goal):
            conduct.diverted_until_s = time
        conduct.ticks += 1
        conduct.missed_ticks += record.missed
        if conduct.spans_s and 0 <= time - conduct.spans_s[-1][1] <= max(_PAUSE_S, 2 * self._dt):
            conduct.spans_s[-1][1] = time
        else:
            conduct.spans_s.append([time, time])
        if drives or conduct.resting_since_s is None:
            conduct.resting_since_s = None if drives else time
        if record.tick <= self._last_tick:
            self._counts["ticks"] += 1
            self._counts["missed"] += record.missed
            self._counts["brakes"] += (self._mode, record.mode) == ("driving", "parked")
            self._mode = record.mode
            self._tick_ms.add(record.tick_ms)
            if drives:
                self._solve_ms.add(record.solve_ms)

    def _goal(self, record: GoalRecord) -> None:
        conduct, before = self._conduct, self._conduct.goal
        if before is None or before.goal != record.goal:
            if before and before.hindrance and not self._has_arrived:
                conduct.hindered = conduct.hindered or before
            conduct.sendings += record.goal is not None
            self._has_arrived = False
        conduct.arrivals += record.arrived and not self._has_arrived
        conduct.goal, self._has_arrived = record, self._has_arrived or record.arrived

    def _event(self, event: EventRecord) -> None:
        self._conduct.was_slowed |= event.reason == Reason.OVERLOADED.code
        self._counts["brakes"] += (
            event.kind == "braked" and event.time <= self._last_tick * self._dt
        )
        self._conduct.tracker_stops += (
            event.kind == "braked" and event.reason == Reason.NO_PEOPLE.code
        )
        if event.kind == "errand" and "closed zone" in event.text:
            self._conduct.is_in_a_zone = event.text == INSIDE_A_ZONE
        if event.kind in ("braked", "parked"):
            self._conduct.resting_reason = event.text
        elif event.kind == "sensor" and "failed" in event.text:
            self._conduct.sensor_trouble = f"At {event.time:.0f} s {event.text}"
        elif event.kind == "stalled":
            self._conduct.stall, self._since_stall = event.text, []
        elif event.kind == "status":
            self._says_stalled = event.reason == Reason.STALLED.code
            if event.reason in (Reason.STOPPED.code, Reason.NO_PEOPLE.code):
                self._conduct.resting_reason = event.text
        elif event.kind == "latch" and event.text.startswith("stopped, since"):
            self._conduct.alarm = self._conduct.alarm or event
        elif event.kind == "latch" and event.text == "stopped" and event.time > 0:
            self._conduct.stopped_s = min(self._conduct.stopped_s, event.time)

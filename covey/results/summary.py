"""`summary.json`: the verdict on a run, worked out from its trace and its logs."""

import itertools
from collections import Counter
from collections.abc import Iterable
from typing import Literal

import numpy as np
from pydantic import BaseModel

from covey.checks.doubts import doubts_about
from covey.common.errors import InputError
from covey.models import build_vehicles
from covey.protocol.log.files import read_log
from covey.protocol.log.records import (
    RECORDS,
    DemandRecord,
    EventRecord,
    HealthRecord,
    PlanRecord,
    Record,
    SolveRecord,
    StartRecord,
    TickRecord,
    VoteRecord,
)
from covey.results.coverage import Coverage, late_coverage
from covey.results.demand import DemandHistory
from covey.results.folder import RunFolder
from covey.results.gaps import least_gap
from covey.results.inputs import left_out
from covey.results.safety.observer import Observer
from covey.results.trace import Trace, read_trace
from covey.results.warnings import Conduct, Review
from covey.scenario import Scenario

_TOPICS = frozenset(kind.topic for kind in RECORDS) - {PlanRecord.topic}
_GONE_S = 1.0


class Timing(BaseModel):
    mean: float = 0.0
    std: float = 0.0
    p99: float = 0.0
    max: float = 0.0

    @classmethod
    def of(cls, values: list[float]) -> "Timing":
        if not values:
            return cls()
        figures = np.array([np.mean(values), np.std(values), *np.percentile(values, [99, 100])])
        return cls(**dict(zip(cls.model_fields, np.round(figures, 3).tolist(), strict=True)))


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


class Summary(BaseModel):
    format: Literal[1] = 1
    safe: bool
    finished: bool
    duration: float
    cost: float | None
    """The mean locational cost H over the last third of the run, of the agents then alive."""
    cost_over_ideal: float | None = None
    """That cost over the least that so many agents could have, if they jumped to their places."""
    least_gap: float | None
    """Between two bodies, in metres, between ticks too. None for a lone agent."""
    violations: list[str]
    checked: bool = True
    """False if a log that should be there is not. `warnings` then says what was not checked."""
    warnings: list[str] = []
    notes: list[str] = []
    agents: dict[str, AgentSummary]

    @property
    def assurance(self) -> str:
        """What may be said of a run that is `safe`."""
        return "Safe" if self.checked else "Safe as far as could be checked"


def summarise(folder: RunFolder, scenario: Scenario, trace: Trace | None = None) -> Summary:
    """`trace` stands in for the folder's own, where there is none."""
    vehicles, trace = build_vehicles(scenario), trace or read_trace(folder.trace_file, scenario)
    observer, last_tick = Observer(scenario, vehicles), len(trace.times) - 1
    agents, demands, last_seen, conducts = {}, [], {}, []
    for index, name in enumerate(scenario.names):
        records = [record for log in folder.logs(name) for record in read_log(log, _TOPICS)]
        for record in records:
            observer.record(index, record)
        demands += [record for record in records if isinstance(record, DemandRecord)]
        agents[name] = _summarise_agent(records, last_tick, scenario.tracker.dt)
        conducts.append(Conduct.of(records, vehicles[index].radius, scenario.tracker.dt))
        last_seen[name] = max((r.tick for r in records if isinstance(r, TickRecord)), default=-1)
    # After Ctrl-C the world runs on while the cars brake, so the end is when the agents ended.
    end = last_tick if last_tick >= scenario.ticks else max(last_seen.values())
    for name, tick in last_seen.items():
        agents[name].alive = tick >= 0 and (end - tick) * scenario.tracker.dt < _GONE_S
    violations = observer.violations(trace)
    alive = [agent.alive for agent in agents.values()]
    coverage, notes, doubts = judge_coverage(scenario, demands, trace, alive, whole=False)
    review = Review(scenario, vehicles, trace, conducts, alive)
    unchecked = review.unchecked()
    return Summary(
        safe=not violations,
        finished=last_tick >= scenario.ticks,
        duration=max(last_tick, 0) * scenario.tracker.dt,
        cost=coverage.cost,
        cost_over_ideal=coverage.over_ideal,
        least_gap=least_gap(trace.positions, scenario.radii),
        violations=list(map(str, violations)),
        checked=not unchecked,
        warnings=[*unchecked, *doubts, *review.warnings(coverage), *left_out(folder.path)],
        notes=[*notes, *review.notes(coverage)],
        agents=agents,
    )


def judge_coverage(
    scenario: Scenario, demands: Iterable[Record], trace: Trace, alive: list[bool], whole: bool
) -> tuple[Coverage, list[str], list[str]]:
    """With the notes on the density, and the doubts about the scenario."""
    try:
        density = DemandHistory(scenario, demands)
        coverage = late_coverage(density, scenario.arena, trace, alive, whole)
        return coverage, density.notes(), doubts_about(scenario)
    except InputError as error:  # The verdict on safety does not need the density.
        return Coverage(), [], [f"There is no cost, because {error}"]


def _summarise_agent(records: list[Record], last_tick: int, dt: float) -> AgentSummary:
    ticks = [r for r in records if isinstance(r, TickRecord) and 0 <= r.tick <= last_tick]
    votes = [r for r in records if isinstance(r, VoteRecord) and 0 <= r.switch <= last_tick]
    solves = [r for r in records if isinstance(r, SolveRecord)]
    events = [r for r in records if isinstance(r, EventRecord) and r.time <= last_tick * dt]
    health = list(_final_health(records))
    commits = sum(vote.committed for vote in votes)
    modes = itertools.pairwise(tick.mode for tick in ticks)
    parked_at_once = sum(pair == ("driving", "parked") for pair in modes)
    return AgentSummary(
        tracker=next((r.tracker for r in records if isinstance(r, StartRecord)), None),
        ticks=len(ticks),
        missed_ticks=sum(tick.missed for tick in ticks),
        commits=commits,
        aborts=len(votes) - commits,
        tick_ms=Timing.of([tick.tick_ms for tick in ticks]),
        solve_ms=Timing.of([tick.solve_ms for tick in ticks if tick.mode == "driving"]),
        plan_ms=Timing.of([solve.plan_ms for solve in solves]),
        solves=Counter(solve.outcome for solve in solves),
        brakes=sum(event.kind == "braked" for event in events) + parked_at_once,
        dropped=sum((Counter(life.dropped) for life in health), Counter()),
        bytes_sent=sum(life.bytes_sent for life in health),
        memory_mb=max(filter(None, (life.memory_mb for life in health)), default=None),
    )


def _final_health(records: list[Record]) -> Iterable[HealthRecord]:
    """The last totals of each of an agent's lives."""
    lives: dict[int, HealthRecord] = {}
    life = 0
    for record in records:
        life += isinstance(record, StartRecord)
        if isinstance(record, HealthRecord):
            lives[life] = record
    return lives.values()

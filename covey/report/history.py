"""What one agent's logs say, as arrays. The records themselves would not fit a large fleet's."""

import math
from array import array
from collections import Counter
from collections.abc import Hashable, Iterable, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple, get_args

import numpy as np

from covey.common.arrays import Array, Indices
from covey.protocol.log.files import read_logs
from covey.protocol.log.records import (
    DemandRecord,
    EstimateRecord,
    EventRecord,
    GoalRecord,
    PeopleRecord,
    PlanRecord,
    SolveRecord,
    TickRecord,
    VoteRecord,
    ZonesRecord,
)
from covey.protocol.wire.messages import ModeLabel
from covey.results.demand import DemandsInForce
from covey.scenario import Scenario
from covey.scenario.fields import HORIZON_MAX

MODES = (*get_args(ModeLabel), "gone")
DRIVING, BRAKING, PARKED, GONE = range(len(MODES))
_EVENTS_MAX = 1000  # Of each kind.
_DEMANDS_MAX, _SIGHTINGS_MAX = 2400, 4000
_BEFORE = HORIZON_MAX  # A plan from that long ago may still be in force.


class LoggedPlan(NamedTuple):
    time: float
    switch: int
    positions: Array


@dataclass(frozen=True)
class History:
    ticks: Indices
    """The first that it logged from each that is shown. The next three have a row for each."""
    modes: Indices
    references: Array
    tick_ms: Array
    partitions: frozenset[str]
    """Those that it obeyed. In a long run, only at some ticks."""
    plans: list[LoggedPlan]
    solves: list[SolveRecord]
    votes: list[VoteRecord]
    events: list[EventRecord]
    demands: list[DemandRecord]
    flaws: list[str]
    """What is wrong with the log files themselves."""
    events_left_out: int = 0
    goals: Sequence[GoalRecord] = ()
    zones: Sequence[ZonesRecord] = ()
    people: Sequence[PeopleRecord] = ()
    estimates: Sequence[EstimateRecord] = ()


def read_history(logs: Iterable[Path], shown: range, scenario: Scenario) -> History:
    """`logs` are in order. What is kept grows with the ticks that are `shown`, not with the run."""
    dt, slot = scenario.tracker.dt, slot_ticks(shown, scenario)
    rows: dict[int, tuple[int, int, array[float], float]] = {}
    partitions, flaws, plans = set[str](), list[str](), dict[int, LoggedPlan]()
    solves, votes = dict[Hashable, SolveRecord](), dict[Hashable, VoteRecord]()
    events, kinds, members = list[EventRecord](), Counter[str](), list[str]()
    demands = DemandsInForce((np.array(shown[:: 1 + len(shown) // _DEMANDS_MAX]) * dt).tolist())

    goals, zones, people = (
        dict[int, GoalRecord](),
        dict[int, ZonesRecord](),
        dict[int, PeopleRecord](),
    )

    estimates = dict[int, EstimateRecord]()

    def instant_of(time: float, most: int) -> int:
        """The last record within each is kept."""
        share = (time / dt - shown.start) / max(shown.stop - shown.start, 1)
        return math.ceil(most * min(max(share, 0.0), 1.0))

    def slot_of(tick: float) -> int:
        """Each ends with a tick that is shown. All before and all after those is one more each."""
        return math.ceil((min(max(tick, shown.start - _BEFORE), shown.stop) - shown.start) / slot)

    for record in read_logs(logs, on_flaw=flaws.append):
        match record:
            case TickRecord() if shown.start <= record.tick < shown.stop:
                row, tick = (record.tick - shown.start) // shown.step, record.tick
                kept = rows.get(row)  # A clock that has jumped back logs some ticks twice.
                if kept is None or kept[0] >= tick:
                    values = array("d", record.reference)
                    rows[row] = tick, MODES.index(record.mode), values, record.tick_ms
                elif record.tick_ms > kept[3]:
                    rows[row] = *kept[:3], record.tick_ms
                partitions.update(record.obeyed if tick % slot == 0 else ())
            case PlanRecord():
                positions = np.array(record.positions)
                plans[slot_of(record.switch)] = LoggedPlan(record.time, record.switch, positions)
            case SolveRecord():
                at = slot_of(record.time / dt)
                slowest = solves.get((at, "slowest"), record)
                solves[at] = record
                solves[at, "slowest"] = max(record, slowest, key=lambda solve: solve.plan_ms)
            case VoteRecord():
                is_news = record.committed and record.members != members
                kinds["votes"] += is_news
                is_kept = is_news and kinds["votes"] <= _EVENTS_MAX
                votes[slot_of(record.switch), record.committed, is_kept * kinds["votes"]] = record
                members = record.members if record.committed else members
            case EventRecord():
                kinds[record.kind] += 1
                events += [record] * (kinds[record.kind] <= _EVENTS_MAX)
            case DemandRecord():
                demands.add(record)
            case EstimateRecord():
                estimates[instant_of(record.time, _SIGHTINGS_MAX // len(scenario.agents))] = record
            case GoalRecord():
                goals[instant_of(record.time, _EVENTS_MAX)] = record
            case ZonesRecord():
                zones[instant_of(record.time, _EVENTS_MAX)] = record
            case PeopleRecord() if (
                not (scenario.people and scenario.people.file) or scenario.hardware
            ):
                people[instant_of(record.time, _SIGHTINGS_MAX // len(scenario.agents))] = record
    kept_rows = sorted(rows.values(), key=lambda row: row[0])
    ticks, modes, references, tick_ms = (np.array([row[i] for row in kept_rows]) for i in range(4))
    return History(
        ticks=ticks.astype(np.intp),
        modes=modes,
        references=references,
        tick_ms=tick_ms,
        partitions=frozenset(partitions),
        plans=sorted(plans.values(), key=lambda plan: plan.time),
        solves=sorted({id(s): s for s in solves.values()}.values(), key=lambda solve: solve.time),
        votes=sorted(votes.values(), key=lambda vote: vote.switch),
        events=events,
        demands=list(demands),
        flaws=flaws,
        events_left_out=kinds.total() - kinds["votes"] - len(events),
        goals=[*goals.values()],
        zones=[*zones.values()],
        people=[*people.values()],
        estimates=[*estimates.values()],
    )


def slot_ticks(shown: range, scenario: Scenario) -> int:
    """Of the rounds within so many ticks, one is kept."""
    return 1 if shown.step == 1 else shown.step * scenario.planner.every


def running(history: History, shown: range, dt: float) -> tuple[Indices, Indices]:
    """The rows of those shown at which the agent ran, and the row of its history for each.

    Skipping a few ticks is being late, not being gone.
    """
    if not len(history.ticks):
        return history.ticks, history.ticks
    logged = (history.ticks - shown.start) // shown.step
    rows = np.arange(logged[0], logged[-1] + 1)
    own = np.searchsorted(logged, rows, side="right") - 1
    pauses = np.diff(history.ticks, append=history.ticks[-1])[own] * dt
    ran = (logged[own] == rows) | (pauses <= pause_s_max(dt))
    return rows[ran], own[ran]


def pause_s_max(dt: float) -> float:
    return max(0.25, 2.5 * dt)

"""What one agent's logs say, as arrays. The records themselves would not fit a large fleet's."""

from collections.abc import Iterable
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple, get_args

import numpy as np

from covey.common.arrays import Array, Indices
from covey.protocol.log.files import read_log
from covey.protocol.log.records import (
    DemandRecord,
    EventRecord,
    PlanRecord,
    SolveRecord,
    TickRecord,
    VoteRecord,
)
from covey.protocol.wire.messages import ModeLabel

MODES = (*get_args(ModeLabel), "gone")
DRIVING, BRAKING, PARKED, GONE = range(len(MODES))


class LoggedPlan(NamedTuple):
    time: float
    switch: int
    positions: Array


@dataclass(frozen=True)
class History:
    ticks: Indices
    """Rising, and from 0 on. The next four have a row for each."""
    modes: Indices
    states: Array
    references: Array
    tick_ms: Array
    partitions: frozenset[str]
    """Every one that it obeyed."""
    plans: list[LoggedPlan]
    solves: list[SolveRecord]
    votes: list[VoteRecord]
    events: list[EventRecord]
    demands: list[DemandRecord]
    flaws: list[str]
    """What is wrong with the log files themselves."""


def read_history(logs: Iterable[Path]) -> History:
    """`logs` are the agent's lives, in order."""
    rows: dict[int, tuple[int, list[float], list[float], float]] = {}
    partitions: set[str] = set()
    plans, solves, votes, events, demands = [], [], [], [], []
    flaws: list[str] = []
    for log in logs:
        for record in read_log(log, on_flaw=flaws.append):
            match record:
                case TickRecord() if record.tick >= 0:
                    mode = MODES.index(record.mode)
                    rows[record.tick] = (mode, record.state, record.reference, record.tick_ms)
                    partitions.update(record.obeyed)
                case PlanRecord():
                    plans.append(LoggedPlan(record.time, record.switch, np.array(record.positions)))
                case SolveRecord():
                    solves.append(record)
                case VoteRecord():
                    votes.append(record)
                case EventRecord():
                    events.append(record)
                case DemandRecord():
                    demands.append(record)
    ticks = sorted(rows)  # A clock that has jumped back logs some ticks twice.
    modes, states, references, tick_ms = (
        np.array([rows[tick][column] for tick in ticks]) for column in range(4)
    )
    return History(
        ticks=np.array(ticks, np.intp),
        modes=modes,
        states=states,
        references=references,
        tick_ms=tick_ms,
        partitions=frozenset(partitions),
        plans=sorted(plans, key=lambda plan: plan.time),
        solves=solves,
        votes=votes,
        events=events,
        demands=demands,
        flaws=flaws,
    )


def running(history: History, count: int, dt: float) -> tuple[Indices, Indices]:
    """Of the first `count` ticks, those at which the agent ran, and its latest row at each.

    Skipping a few ticks is being late, not being gone.
    """
    if not len(history.ticks):
        return history.ticks, history.ticks
    ticks = np.arange(history.ticks[0], min(count, history.ticks[-1] + 1))
    rows = np.searchsorted(history.ticks, ticks, side="right") - 1
    pauses = np.diff(history.ticks, append=history.ticks[-1])[rows] * dt
    ran = (history.ticks[rows] == ticks) | (pauses <= max(0.25, 2.5 * dt))
    return ticks[ran], rows[ran]

"""Faults that wait for a moment in the agents' logs, and then become ordinary timed ones."""

import math
from collections.abc import Iterable
from typing import Literal, NamedTuple

from covey.protocol.log.records import EventRecord, PlanRecord, Record, StartRecord
from covey.scenario.faults import Fault

Moment = Literal["plan", "members", "start"]


class Trigger(NamedTuple):
    moment: Moment
    """A plan goes out, so a vote is under way; partners are given up or taken back; a birth."""
    agents: frozenset[int]
    """Any of these may log it."""
    earliest_s: float
    latest_s: float
    """The faults strike then if the moment has not come."""
    faults: tuple[Fault, ...]
    """Their times count from the moment. None is a push, which the observer must know of."""


class Triggers:
    def __init__(self, aims: Iterable[Trigger]) -> None:
        self.waiting = list(aims)

    def due(self, index: int, record: Record, time: float) -> list[Fault]:
        """The faults that this record sets off. All begin after `time`."""
        moment, faults = _moment(record), list[Fault]()
        for aim in tuple(self.waiting):
            has_come = moment == aim.moment and index in aim.agents and time >= aim.earliest_s
            if has_come or time >= aim.latest_s:
                self.waiting.remove(aim)
                faults += [delayed(f, math.floor(1e4 * time + 2) / 1e4) for f in aim.faults]
        return faults


def delayed(fault: Fault, seconds: float) -> Fault:
    until = fault.until and round(fault.until + seconds, 4)
    return fault.model_copy(update={"at": round(fault.at + seconds, 4), "until": until})


def _moment(record: Record) -> Moment | None:
    if isinstance(record, EventRecord) and record.kind == "members":
        return "members"
    if isinstance(record, PlanRecord):
        return "plan"
    return "start" if isinstance(record, StartRecord) else None

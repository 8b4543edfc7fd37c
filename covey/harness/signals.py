"""The faults that happen to processes, as a timetable."""

from typing import Literal, NamedTuple

from protocol.scenario import Scenario
from protocol.scenario.faults import Kill, Outage

Action = Literal["kill", "kill guardian", "start", "freeze", "thaw"]


class Signal(NamedTuple):
    time: float
    action: Action
    agent: int


def timetable(scenario: Scenario) -> list[Signal]:
    signals = []
    for fault in scenario.faults:
        steps: list[tuple[float | None, Action]] = []
        if isinstance(fault, Kill):
            steps += [(fault.at, "kill"), (fault.at if fault.guardian else None, "kill guardian")]
            steps += [(fault.until or (fault.at if fault.kind == "restart" else None), "start")]
        elif isinstance(fault, Outage) and fault.kind == "freeze":
            steps += [(fault.at, "freeze"), (fault.until, "thaw")]
        signals += [
            Signal(time, action, scenario.names.index(fault.names()[0]))
            for time, action in steps
            if time is not None
        ]
    return sorted(signals, key=lambda signal: signal.time)

"""The faults that happen to processes, as a timetable."""

import math
from typing import Literal, NamedTuple

from covey.scenario import Scenario
from covey.scenario.faults import Fault, Kill, Outage

Action = Literal["kill", "kill guardian", "start", "freeze", "thaw"]


class Signal(NamedTuple):
    time: float
    action: Action
    agent: int


def absent_at_first(scenario: Scenario) -> set[int]:
    """The agents that are not started with the others."""
    return {scenario.names.index(f.names()[0]) for f in scenario.faults if _prevents_start(f)}


def timetable(scenario: Scenario) -> list[Signal]:
    pauses = [f for f in scenario.faults if isinstance(f, Outage) and f.kind in ("freeze", "sleep")]
    signals = []
    for fault in scenario.faults:
        steps: list[tuple[float, Action]] = []
        if isinstance(fault, Kill):
            if not _prevents_start(fault):
                steps += [(fault.at, "kill")]
                steps += [(fault.at if fault.guardian else math.inf, "kill guardian")]
            back = fault.until or (fault.at if fault.kind == "restart" else math.inf)
            # A computer that sleeps starts nothing.
            sleeps = [p for p in pauses if (p.kind, p.agent) == ("sleep", fault.agent)]
            steps += [(_first_time_outside(sleeps, back), "start")]
        elif isinstance(fault, Outage) and fault in pauses:
            own = [pause for pause in pauses if pause.agent == fault.agent]
            steps += [(fault.at, "freeze"), (_first_time_outside(own, fault.at), "thaw")]
        signals += [
            Signal(time, action, scenario.names.index(fault.names()[0]))
            for time, action in steps
            if time < math.inf
        ]
    return sorted(signals, key=lambda signal: signal.time)


def survivors(scenario: Scenario) -> list[int]:
    """The agents that are running once every signal has been sent."""
    dead = absent_at_first(scenario)
    for _, action, agent in timetable(scenario):
        if action == "kill":
            dead.add(agent)
        elif action == "start":
            dead.discard(agent)
    return [agent for agent in range(len(scenario.agents)) if agent not in dead]


def _prevents_start(fault: Fault) -> bool:
    return fault.kind == "kill" and fault.at == 0


def _first_time_outside(pauses: list[Outage], time: float) -> float:
    for pause in sorted(pauses, key=lambda pause: pause.at):
        if pause.active(time):
            time = pause.until or math.inf
    return time

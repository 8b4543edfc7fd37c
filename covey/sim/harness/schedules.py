"""Seeded random fault schedules, within what covey claims to survive."""

import math
import random
from typing import Any

from pydantic import TypeAdapter

from protocol.scenario import Scenario
from protocol.scenario.faults import Fault

FAULTS_BEGIN_S, FAULTS_END_S = 1.2, 4.0
"""In ticks of 0.033 s; a slower tracker stretches them."""
_PUSH_M_MAX = 0.015
_MESSAGE_KINDS = ("drop", "delay", "duplicate", "reorder", "corrupt", "partition")
_AGENT_KINDS = (
    "kill",
    "restart",
    "freeze",
    "overload",
    "slow_planner",
    "planner_failure",
    "tracker_failure",
    "clock",
    "lost_pose",
    "push",
)
_FAULTS = TypeAdapter(tuple[Fault, ...])


def random_faults(scenario: Scenario, seed: int) -> tuple[Fault, ...]:
    """Up to six faults, which may overlap. All end, except the death of a minority."""
    rng, names = random.Random(f"{seed} schedule"), list(scenario.names)
    stretch = scenario.tracker.dt / 0.033
    # Level 1 makes no claim about vehicles that stop.
    kinds = _MESSAGE_KINDS + (_AGENT_KINDS if scenario.safety.level == 2 else ("slow_planner",))
    may_die, faults = (len(names) - 1) // 2, []
    for _ in range(rng.randint(1, 6)):
        kind = rng.choice(kinds if len(names) > 1 else kinds[len(_MESSAGE_KINDS) :])
        at = rng.uniform(FAULTS_BEGIN_S, FAULTS_END_S - 0.1)
        until = min(at + rng.choice((0.1, 0.5, 3.0)) * rng.uniform(0.5, 1), FAULTS_END_S)
        fault = {"kind": kind, "at": round(at * stretch, 3), "until": round(until * stretch, 3)}
        fault |= _details(kind, rng, names, scenario.arena.dimension)
        faults.append(fault)
    # Once every agent has lost its memory the fleet must start afresh, and a start needs them all.
    if {fault["agent"] for fault in faults if fault["kind"] in ("kill", "restart")} != set(names):
        for fault in [fault for fault in faults if fault["kind"] == "kill"][:may_die]:
            del fault["until"]
    return _FAULTS.validate_python(faults)


def _details(kind: str, rng: random.Random, names: list[str], dimension: int) -> dict[str, Any]:
    def between(low: float, high: float) -> float:
        return round(rng.uniform(low, high), 4)

    if kind == "partition":
        shuffled, cut = rng.sample(names, len(names)), rng.randint(1, len(names) - 1)
        return {"groups": [shuffled[:cut], shuffled[cut:]], "one_way": rng.random() < 0.4}
    if kind in _MESSAGE_KINDS:
        details: dict[str, Any] = {
            end: rng.choice(names) for end in ("sender", "receiver") if rng.random() < 0.3
        }
        if kind == "delay":
            return details | {"delay": between(0.01, 0.3), "jitter": between(0, 0.1)}
        return details | {"probability": between(0.05, 0.9)}
    details = {"agent": rng.choice(names)}
    if kind == "slow_planner":
        details["delay"] = between(0.05, 1.5)
    elif kind == "overload":
        details["delay"] = between(0.005, 0.05)
    elif kind == "clock":
        details["offset"] = rng.choice((0, 0.05, 2.0)) * between(-1, 1)
        details["drift"] = between(-0.002, 0.002)
    elif kind == "push":  # A larger one can put a vehicle where nobody can avoid it.
        details["by"] = [
            between(-1, 1) * _PUSH_M_MAX / math.sqrt(dimension) for _ in range(dimension)
        ]
    return details

"""Faults at an agent's edges. Both drivers use these, and the agent's core never knows."""

import dataclasses
import math
import random
from collections.abc import Callable, Sequence
from typing import Literal

import numpy as np

from covey.agent.control.tracker import Solution, Tracker
from covey.agent.planning import PlanResult
from covey.agent.runtime.hooks import Hooks
from covey.common.arrays import Array
from covey.hardware.interfaces.people import PeopleTracker
from covey.hardware.interfaces.sensor import Sensor
from covey.hardware.sensors.own import OwnSensor
from covey.scenario import Scenario
from covey.scenario.faults import (
    AgentFault,
    ClockError,
    Delay,
    Fault,
    Mishap,
    OrderFault,
    Partition,
    Slowness,
)
from covey.sim.faults.people import SimulatedPeople
from covey.sim.faults.sensor import SimulatedSensor

_OVERTAKING_TICKS = 4


class FaultHooks(Hooks):
    def __init__(self, scenario: Scenario, index: int, run_time: Callable[[], float]) -> None:
        """`run_time` gives the true seconds since the run began, or minus infinity."""
        self._run_time, self._dt = run_time, scenario.tracker.dt
        self._random = random.Random(f"{scenario.seed} faults {index}")
        self._names, self._name = scenario.names, scenario.agents[index].name
        self._scenario, self._index = scenario, index
        self.set_faults(scenario.faults)

    def people(self) -> PeopleTracker | None:
        people = self._scenario.people
        is_tracked = people and people.has_tracker
        return SimulatedPeople(self._scenario, self._run_time) if is_tracked else None

    def sensor(self) -> Sensor | None:
        """Without a truth to sample, a simulation takes the user's own class."""
        if not self._scenario.sensing:
            return None
        if not self._scenario.density:
            return OwnSensor(self._scenario, self._index)
        return SimulatedSensor(self._scenario, self._index, self._run_time)

    def set_faults(self, faults: Sequence[Fault]) -> None:
        self._own = [f for f in faults if isinstance(f, AgentFault) and f.agent == self._name]
        self._on_links = [f for f in faults if isinstance(f, Mishap | Delay | Partition)]
        self._links: dict[int, list[Mishap | Delay | Partition]] = {}
        self._sleeps = sorted((f.at, f.until or math.inf) for f in self._own if f.kind == "sleep")
        self._slow = [fault for fault in self._own if isinstance(fault, Slowness)]
        self._exchange = [fault for fault in self._own if isinstance(fault, OrderFault)]
        self._clocks = [fault for fault in self._own if isinstance(fault, ClockError)]

    def clock_error(self) -> float:
        error = 0.0
        for fault in self._clocks:
            time = self._run_time()
            error += fault.offset * fault.active(time)
            error += fault.drift * max(min(time, fault.until or math.inf) - fault.at, 0.0)
        counted_until = 0.0  # Sleeps may overlap.
        for began, ends in self._sleeps:
            ended = min(self._run_time(), ends)
            error -= max(ended - max(began, counted_until), 0.0)
            counted_until = max(counted_until, ended)
        return error

    def stall(self) -> float:
        longest = self._slowness("overload")
        return longest and self._random.uniform(0, longest)

    def arrivals(self, source: int, data: bytes) -> list[tuple[float, bytes]]:
        if source not in self._links:
            ends = self._names[source], self._name
            self._links[source] = [fault for fault in self._on_links if fault.covers(*ends)]
        copies = [(0.0, data)]
        for fault in self._links[source]:
            if not fault.active(self._run_time()):
                continue
            if isinstance(fault, Partition):
                return []
            if isinstance(fault, Delay):
                extra = max(fault.delay + self._random.uniform(-1, 1) * fault.jitter, 0.0)
                copies = [(delay + extra, data) for delay, data in copies]
            elif self._random.random() < fault.probability:
                copies = [after for copy in copies for after in self._mishap(fault.kind, *copy)]
        return copies

    def passage(self, kind: Literal["orders", "reports"]) -> float | None:
        delay = 0.0
        for fault in self._exchange:
            if fault.kind == kind and fault.active(self._run_time()):
                if self._random.random() < fault.loss:
                    return None
                delay += max(fault.delay + self._random.uniform(-1, 1) * fault.jitter, 0.0)
        return delay

    def solved(self, result: PlanResult) -> tuple[float, PlanResult]:
        if self._suffers("planner_failure"):
            spoiled = dataclasses.replace(result.plan, states=result.plan.states * np.nan)
            result = dataclasses.replace(result, plan=spoiled)
        return self._slowness("slow_planner"), result

    def tracker(self, tracker: Tracker) -> Tracker:
        return _FailingTracker(tracker, lambda: self._suffers("tracker_failure"))

    def _slowness(self, kind: str) -> float:
        return sum(f.delay for f in self._slow if f.kind == kind and f.active(self._run_time()))

    def _suffers(self, kind: str) -> bool:
        return any(f.kind == kind and f.active(self._run_time()) for f in self._own)

    def _mishap(self, kind: str, delay: float, data: bytes) -> list[tuple[float, bytes]]:
        later = delay + self._random.uniform(0, _OVERTAKING_TICKS * self._dt)
        if kind == "corrupt":
            damaged = bytearray(data)
            damaged[self._random.randrange(len(data))] ^= self._random.randrange(1, 256)
            return [(delay, bytes(damaged))]
        outcomes = {"duplicate": [(delay, data), (later, data)], "reorder": [(later, data)]}
        return outcomes.get(kind, [])


class _FailingTracker(Tracker):
    def __init__(self, tracker: Tracker, failing: Callable[[], bool]) -> None:
        super().__init__(tracker.problem)
        self._tracker, self._failing = tracker, failing
        self.name, self.reason = tracker.name, tracker.reason

    def solve(self, state: Array, reference: Array, planes: Array, guess: Array) -> Solution | None:
        spoiled = reference * np.nan if self._failing() else reference
        return self._tracker.solve(state, spoiled, planes, guess)

"""Judges a run from outside the agents: from the ground truth, and from what each one obeyed."""

import itertools
from collections import defaultdict
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from covey.results.trace import Trace
from hardware.vehicles import Vehicle
from protocol.arrays import Array, dot
from protocol.records import Record, StartRecord, TickRecord
from protocol.scenario import Scenario

_SPEED_SLACK = 1.05  # The tracker's bound on speed is soft.


class Violation(NamedTuple):
    time: float
    kind: str
    """"collision", "wall", "limit", "partition" or, in a campaign, "recovery"."""
    text: str

    def __str__(self) -> str:
        return f"{self.time:.2f} s: {self.text}"


def gaps(positions: Array, radii: Array) -> Iterator[tuple[int, Array]]:
    """For each agent, the least gap to each later one during each tick: (ticks, later agents)."""
    for index in range(len(radii) - 1):
        apart = positions[:, index + 1 :] - positions[:, index, None]
        change = np.diff(apart, axis=0, append=apart[-1:])
        share = (-dot(apart, change) / np.maximum(dot(change, change), 1e-18)).clip(0, 1)
        nearest = apart + share[..., None] * change
        yield index, np.sqrt(dot(nearest, nearest)) - radii[index] - radii[index + 1 :]


def least_gaps(positions: Array, radii: Array) -> Array:
    """The least gap between any two bodies during each tick. Infinite for a lone agent."""
    least = np.full(len(positions), np.inf)
    for _, to_later in gaps(positions, radii):
        least = np.minimum(least, to_later.min(axis=1))
    return least


class Observer:
    def __init__(self, scenario: Scenario, fleet: list[Vehicle]) -> None:
        self._scenario, self._names, self._fleet = scenario, scenario.names, fleet
        self._obeyed: dict[tuple[int, int], dict[tuple[str, ...], int]] = defaultdict(dict)
        self._starts = [0] * len(fleet)
        self._newborn: set[int] = set()
        self._overdriven: dict[int, float] = {}

    def record(self, index: int, record: Record) -> None:
        if isinstance(record, StartRecord):
            self._newborn.add(index)
        if not isinstance(record, TickRecord):
            return
        if index in self._newborn:
            # If every agent has died, the fleet agrees on a new start and counts its ticks afresh.
            self._newborn.remove(index)
            self._starts[index] += record.tick < 0
        if record.mode == "driving":
            self._obeyed[self._starts[index], record.tick].setdefault(tuple(record.obeyed), index)
        limits = zip(record.command, self._fleet[index].model.input_bounds, strict=True)
        if not all(low - 1e-6 <= value <= high + 1e-6 for value, (low, high) in limits):
            self._overdriven.setdefault(index, record.time)

    def violations(self, trace: Trace) -> list[Violation]:
        """The first of each kind for each agent, in order of time."""
        found = [*self._contacts(trace), *self._limits(trace), *itertools.islice(self._splits(), 1)]
        return sorted(found)

    def _contacts(self, trace: Trace) -> Iterator[Violation]:
        names, dt = self._names, self._scenario.tracker.dt
        # A curved path strays from the straight line between its samples by at most this much.
        bulges = np.array([vehicle.model.accel_max * dt**2 / 8 for vehicle in self._fleet])
        radii = np.array([vehicle.radius for vehicle in self._fleet])
        curving = np.minimum(bulges, trace.speeds.max(axis=0, initial=0.0) * dt / 2)
        for index, to_later in gaps(trace.positions, radii + curving):
            for tick, later in np.argwhere(~(to_later >= 0))[:1]:
                text = f"{names[index]} hits {names[index + 1 + later]}"
                yield Violation(trace.times[tick], "collision", text)
        outside = ~(self._scenario.arena.depth(trace.positions) >= radii + curving)
        for index in np.flatnonzero(outside.any(axis=0)).tolist():
            time = trace.times[outside[:, index].argmax()]
            yield Violation(time, "wall", f"{names[index]} touches a wall")

    def _limits(self, trace: Trace) -> Iterator[Violation]:
        for index, time in self._overdriven.items():
            yield Violation(time, "limit", f"{self._names[index]} commands more than its limits")
        for index, vehicle in enumerate(self._fleet):
            too_fast = trace.speeds[:, index] > _SPEED_SLACK * vehicle.model.speed_max
            if too_fast.any():
                text = f"{self._names[index]} exceeds its speed limit"
                yield Violation(trace.times[too_fast.argmax()], "limit", text)

    def _splits(self) -> Iterator[Violation]:
        for (_, tick), groups in sorted(self._obeyed.items()):
            for (one, i), (other, j) in itertools.combinations_with_replacement(groups.items(), 2):
                if not set(one) & set(other):
                    text = f"{self._names[i]} and {self._names[j]} obey no common partition"
                    yield Violation(tick * self._scenario.tracker.dt, "partition", text)

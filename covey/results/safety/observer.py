"""Judges a run from outside the agents: from the ground truth, and from what each one obeyed.

At safety level 2 it checks the safety argument's own invariant: footprints stay apart and off the
walls. That fails long before bodies touch. It uses neither the safety filter's code nor its
margins.
"""

import itertools
from collections.abc import Iterable, Iterator, Sequence

import numpy as np

from covey.common.arrays import Array, Indices, Mask
from covey.models import Vehicle
from covey.protocol.log.records import Record, TickRecord
from covey.results.gaps import close_gaps, close_pairs, segment_distance
from covey.results.safety.agreement import Agreement
from covey.results.safety.floor import FloorRules
from covey.results.safety.motion import Motion, derived_motion, true_motion
from covey.results.safety.violation import Violation
from covey.results.trace import Trace
from covey.scenario import Scenario
from covey.scenario.faults import Push

LIMIT_SLACK = 0.05  # The tracker's bounds on states are soft.


class Observer:
    def __init__(self, scenario: Scenario, vehicles: list[Vehicle]) -> None:
        self._scenario, self._names, self._vehicles = scenario, scenario.names, vehicles
        self._radii = np.array([vehicle.radius for vehicle in vehicles])
        self.agreement, self._floor = Agreement(scenario), FloorRules(scenario, vehicles)
        self._keeps_time = not any(fault.kind in ("clock", "sleep") for fault in scenario.faults)
        self._overdriven: dict[int, float] = {}

    def record(self, index: int, record: Record, world_time: float | None = None) -> None:
        """Without `world_time`, a violation is dated by the fleet's time."""
        time = record.time if world_time is None else world_time
        self.agreement.record(index, record, time)
        if self._keeps_time or world_time is not None:
            self._floor.record(index, record, time)
        if isinstance(record, TickRecord):
            limits = zip(record.command, self._vehicles[index].model.input_bounds, strict=True)
            if not all(low - 1e-6 <= value <= high + 1e-6 for value, (low, high) in limits):
                self._overdriven.setdefault(index, time)

    def violations(
        self, trace: Trace, states: Sequence[Sequence[Array]] | None = None
    ) -> list[Violation]:
        """The first of each kind for each agent, in order of time.

        `states` are the true ones, by tick and agent. Without them, what the trace leaves open is
        settled in the fleet's favour.
        """
        return sorted([*self.log_violations(), *self.trace_violations(trace, states)])

    def trace_violations(
        self, trace: Trace, states: Sequence[Sequence[Array]] | None = None
    ) -> list[Violation]:
        """In a stretch of the ground truth."""
        pushed, excused_m = self._pushes(trace.times)
        motions = [
            derived_motion(vehicle, trace, index, pushed[:, index])
            if states is None
            else true_motion(vehicle, [row[index] for row in states])
            for index, vehicle in enumerate(self._vehicles)
        ]
        found = [*self.body_violations(trace), *self._state_limits(trace, motions)]
        if self._scenario.safety.level == 2:
            found += self._footprints(trace, motions, excused_m)
            found += self._floor.violations(trace, excused_m > 0)
        return found

    def estimate_violations(self, trace: Trace) -> Iterator[Violation]:
        """In a stretch of what the agents logged, over each part in which the same are placed.

        Footprints are not judged: estimates, with their gaps filled in, are too rough for that.
        """
        known, scenario = np.isfinite(trace.speeds), self._scenario
        yield from self._floor.violations(trace, ~known, is_rough=True)
        changes = np.flatnonzero((known[1:] != known[:-1]).any(axis=1)) + 1
        for first, after in itertools.pairwise([0, *changes.tolist(), len(known)]):
            if placed := np.flatnonzero(known[first:after].any(axis=0)).tolist():
                agents = tuple(scenario.agents[index] for index in placed)
                some = scenario.model_copy(update={"agents": agents})
                times, *columns = (array[first:after] for array in trace)
                part = Trace(times, *(column[:, placed] for column in columns))
                yield from Observer(some, [self._vehicles[i] for i in placed]).body_violations(part)

    def track_violations(self, trace: Trace) -> list[Violation]:
        """In anyone's tracks, whose samples need not be the scenario's ticks."""
        never = np.zeros(trace.speeds.shape, bool)
        return sorted([*self.body_violations(trace), *self._floor.violations(trace, never)])

    def log_violations(self) -> Iterator[Violation]:
        for index, time in self._overdriven.items():
            yield Violation(time, "limit", f"{self._names[index]} commands more than its limits")
        yield from self.agreement.violations()

    def body_violations(self, trace: Trace) -> Iterator[Violation]:
        """Those that positions and speeds show by themselves, so that estimates will do."""
        names, dt = self._names, self._scenario.tracker.dt
        # A curved path strays from the straight line between its samples by at most this much.
        bulges = np.array([vehicle.model.accel_max * dt**2 / 8 for vehicle in self._vehicles])
        radii = self._radii + np.minimum(bulges, trace.speeds.max(axis=0, initial=0.0) * dt / 2)
        for tick, one, other in _first_overlaps(close_gaps(trace.positions, radii)):
            yield Violation(trace.times[tick], "collision", f"{names[one]} hits {names[other]}")
        depths = (arena := self._scenario.arena).depth(trace.positions)
        if not arena.is_plain:  # A corner may be grazed between two ticks.
            passed = arena.floor.depth(trace.positions[1:], -np.diff(trace.positions, axis=0))
            depths[1:] = np.minimum(depths[1:], passed)
        for tick, index in _firsts(~(depths >= radii)):
            yield Violation(trace.times[tick], "wall", f"{names[index]} touches a wall")
        for tick, index in _firsts(self._speeding(trace)):
            yield Violation(trace.times[tick], "limit", f"{names[index]} exceeds its speed limit")

    def _speeding(self, trace: Trace) -> Mask:
        limits = np.array([vehicle.model.speed_max for vehicle in self._vehicles])
        return np.asarray(trace.speeds > (1 + LIMIT_SLACK) * limits)

    def _state_limits(self, trace: Trace, motions: list[Motion]) -> Iterator[Violation]:
        reported = {index for _, index in _firsts(self._speeding(trace))}
        for index, (vehicle, motion) in enumerate(zip(self._vehicles, motions, strict=True)):
            bounds = np.array([vehicle.state_low, vehicle.state_high])
            slack = LIMIT_SLACK * np.abs(np.where(np.isfinite(bounds), bounds, 0.0)).max(axis=0)
            below, above = motion.states < bounds[0] - slack, motion.states > bounds[1] + slack
            for tick, state in [] if index in reported else np.argwhere(below | above)[:1]:
                reversing = vehicle.rolls and below[tick, state]
                limit = "its speed limit in reverse" if reversing else f"the limit of state {state}"
                yield Violation(trace.times[tick], "limit", f"{self._names[index]} exceeds {limit}")

    def _footprints(
        self, trace: Trace, motions: list[Motion], excused_m: Array
    ) -> Iterator[Violation]:
        names, positions = self._names, trace.positions
        reaches = np.stack([motion.reaches for motion in motions], axis=1)
        radii = self._radii - excused_m - np.stack([motion.doubts_m for motion in motions], axis=1)

        def footprint_gaps() -> Iterator[tuple[slice, Indices, Indices, Array]]:
            for ticks, one, other in close_pairs(positions, reaches, self._radii):
                apart = positions[ticks, other] - positions[ticks, one]
                between = segment_distance(apart, reaches[ticks, one], reaches[ticks, other])
                yield ticks, one, other, between - radii[ticks, one] - radii[ticks, other]

        for tick, one, other in _first_overlaps(footprint_gaps()):
            text = f"the footprints of {names[one]} and {names[other]} meet"
            yield Violation(trace.times[tick], "footprints", text)
        # In a convex arena a segment is inside if its ends are. The near end is the body.
        depths = (arena := self._scenario.arena).depth(positions + reaches)
        if not arena.is_plain:
            depths = np.minimum(depths, arena.floor.depth(positions, reaches))
        for tick, index in _firsts(depths < radii):
            text = f"the footprint of {names[index]} reaches a wall"
            yield Violation(trace.times[tick], "footprint_wall", text)

    def _pushes(self, times: Array) -> tuple[Mask, Array]:
        """By tick and agent: whether a hand moves it, and how far that has moved its footprint.

        No safety filter can foresee a push, so it is excused until everyone has had time to stop.
        """
        scenario, dt = self._scenario, self._scenario.tracker.dt
        pushed = np.zeros((len(times), len(self._vehicles)), bool)
        excused_m = np.zeros(pushed.shape)
        stop_s = scenario.safety.reaction_time + max(v.stopping_time_s for v in self._vehicles)
        for push in (fault for fault in scenario.faults if isinstance(fault, Push)):
            index, begun = self._names.index(push.agent), times >= push.at - dt
            pushed[:, index] |= begun & (times <= push.ends + dt)
            excused_m[begun & (times <= push.ends + stop_s), index] += np.linalg.norm(push.by)
        return pushed, excused_m


def _firsts(happens: Mask) -> list[tuple[int, int]]:
    """From (ticks, agents): each agent to which it happens, after the tick when it first does."""
    agents = np.flatnonzero(happens.any(axis=0)).tolist()
    return [(int(happens[:, agent].argmax()), agent) for agent in agents]


def _first_overlaps(
    blocks: Iterable[tuple[slice, Indices, Indices, Array]],
) -> list[tuple[int, int, int]]:
    """The tick, an agent, and the first later agent to which its gap is negative."""
    found: dict[int, tuple[int, int, int]] = {}
    for ticks, ones, others, gaps in blocks:
        for tick, pair in _firsts(~(gaps >= 0)):
            overlap = (ticks.start + tick, int(ones[pair]), int(others[pair]))
            found[overlap[1]] = min(overlap, found.get(overlap[1], overlap))
    return list(found.values())

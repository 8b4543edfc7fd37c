"""Judges the rules of a working floor: nobody enters a closed zone, or moves into a person."""

import math
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
import shapely

from covey.agent.world.margins import berth_for
from covey.common.arrays import Array, Mask
from covey.models import Vehicle
from covey.protocol.log.records import PeopleRecord, Record, TickRecord, ZonesRecord
from covey.protocol.wire.messages import DRIVE_TICKS, LEAD_TICKS_MAX
from covey.results.gaps import distance_from_origin
from covey.results.safety.violation import Violation
from covey.results.trace import Trace
from covey.scenario import Scenario

AT_REST_M_S, _ESTIMATED_REST_M_S = 0.02, 0.05


@dataclass
class _Closed:
    """A zone, for as long as one agent held it closed."""

    shape: shapely.Geometry
    name: str
    since: float
    until: float = math.inf
    was_clear: bool = False
    """A vehicle that has been outside must stay so. Until then it may be on its way out."""


class FloorRules:
    def __init__(self, scenario: Scenario, vehicles: list[Vehicle]) -> None:
        self._scenario, self._vehicles, self._dt = scenario, vehicles, scenario.tracker.dt
        self._closed: dict[int, list[_Closed]] = defaultdict(list)
        self._sightings: dict[int, list[PeopleRecord]] = defaultdict(list)
        self._latest: dict[int, float] = {}
        self._undated: set[int] = set()
        """Agents whose log has ceased to keep the world's time, as after a restart of all."""

    def record(self, index: int, record: Record, time: float) -> None:
        if index in self._undated:
            return
        if isinstance(record, TickRecord):
            if time < max(latest := self._latest.get(index, time), 0.0) - 1.0 and latest > 0:
                self._undated.add(index)
                self._close(index, {}, latest)
            self._latest[index] = time
        elif isinstance(record, ZonesRecord):
            self._close(index, record.zones, time)
        elif isinstance(record, PeopleRecord) and record.names:
            self._sightings[index].append(record.model_copy(update={"time": time}))

    def violations(self, trace: Trace, pushed: Mask, is_rough: bool = False) -> Iterator[Violation]:
        """In the next stretch of the trace, once the records of that time have been given."""
        if len(trace.times) < 2 or not (self._scenario.people or self._closed):
            return
        steps_m = np.linalg.norm(np.diff(trace.positions, axis=0), axis=2)
        moves = (steps_m > AT_REST_M_S * np.diff(trace.times)[:, None]) & ~pushed[1:]
        if is_rough:  # An estimated position jitters, even at rest.
            moves &= trace.speeds[1:] > _ESTIMATED_REST_M_S
        for index, name in enumerate(self._scenario.names):
            track = trace.positions[:, index, :2]
            for time, zone in self._entries(index, trace.times, track, pushed[:, index]):
                yield Violation(time, "zone", f"{name} enters the closed zone {zone}")
            for time in sorted(self._contacts(index, trace.times, track, moves[:, index]))[:1]:
                yield Violation(time, "person", f"{name} is moving as it touches a person")

    def _close(self, index: int, zones: dict[str, list[list[float]]], time: float) -> None:
        shapes = {name: shapely.make_valid(shapely.Polygon(each)) for name, each in zones.items()}
        for closed in (each for each in self._closed[index] if each.until == math.inf):
            if shapes.get(closed.name) == closed.shape:
                del shapes[closed.name]
            else:
                closed.until = time - self._dt
        self._closed[index] += [_Closed(shape, name, time) for name, shape in shapes.items()]

    def _entries(
        self, index: int, times: Array, track: Array, pushed: Mask
    ) -> Iterator[tuple[float, str]]:
        vehicle = self._vehicles[index]
        # Until then the vehicle may be ending an order that it was given before.
        grace_s = (LEAD_TICKS_MAX + DRIVE_TICKS + 1) * self._dt + 2 * vehicle.stopping_time_s
        for closed in self._closed[index]:
            binds = (times >= closed.since + grace_s) & (times < closed.until)
            away_m = shapely.distance(closed.shape, shapely.points(np.nan_to_num(track[binds])))
            clear_m = berth_for(self._scenario, vehicle)
            for time, distance_m, is_pushed in zip(
                times[binds], away_m, pushed[binds], strict=True
            ):
                closed.was_clear = (closed.was_clear or distance_m > clear_m) and not is_pushed
                if closed.was_clear and distance_m < vehicle.radius:
                    closed.was_clear = False
                    yield float(time), closed.name
        self._closed[index] = [each for each in self._closed[index] if each.until > times[-1]]

    def _contacts(self, index: int, times: Array, track: Array, moves: Mask) -> Iterator[float]:
        if not (people := self._scenario.people):
            return
        reach_m = people.radius + self._vehicles[index].radius
        tracks = None if self._scenario.is_real else self._scenario.tracks()
        for name in tracks.during(times[0], times[-1]) if tracks else ():
            assert tracks
            apart = tracks.along(name, times) - track
            nearest_m = distance_from_origin(apart[:-1], np.diff(apart, axis=0))
            yield from times[:-1][moves & (nearest_m < reach_m)][:1].tolist()
        # Of other people, all that is known is where they were seen. The file's are the truth.
        records = self._sightings[index]
        self._sightings[index] = [each for each in records if each.time >= times[-1]]
        for record in () if tracks and tracks.rows else records:
            seen_at = record.time - np.array(record.ages)
            rows = np.searchsorted(times, seen_at, side="right") - 1
            known = (rows >= 0) & (rows < len(moves))
            x, y = (np.interp(seen_at, times, axis) for axis in track.T)
            touches = known & (np.hypot(x - record.x, y - record.y) < reach_m)
            yield from seen_at[touches][moves[rows[touches]]].tolist()

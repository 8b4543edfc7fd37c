"""The density that a run really had: the scenario's, and then each live one in its turn."""

import bisect
import functools
import math
from collections.abc import Iterable, Iterator, Sequence

import numpy as np

from covey.common.arrays import Array, Indices
from covey.coordinator.demand import Density, build_density
from covey.coordinator.demand.moments import Moments, no_moments
from covey.coordinator.geometry.voronoi import Cells
from covey.protocol.log.files import read_log
from covey.protocol.log.records import DemandRecord, Record
from covey.results.folder import RunFolder
from covey.scenario import Scenario
from covey.scenario.live import parse_live_terms


class DemandsInForce:
    """Of a stream of live densities, keeps the first and those that hold at some given times."""

    def __init__(self, times: Sequence[float]) -> None:
        self._times, self._latest = times, dict[int, DemandRecord]()

    def add(self, record: DemandRecord) -> None:
        def rank(each: DemandRecord) -> tuple[int, float]:
            return each.serial, -each.time

        place = bisect.bisect_left(self._times, record.time)
        self._latest[place] = max(self._latest.get(place, record), record, key=rank)
        self._latest[-1] = min(self._latest.get(-1, record), record, key=lambda each: each.time)

    def __iter__(self) -> Iterator[DemandRecord]:
        return iter(self._latest.values())


class DemandHistory(Density):
    """A live density counts from the moment when the first agent took it."""

    def __init__(self, scenario: Scenario, records: Iterable[Record]) -> None:
        demands = [record for record in records if isinstance(record, DemandRecord)]
        demands = [] if scenario.sensing else demands  # A demand that is learned has one truth.
        self._scenario, self._original = scenario, build_density(scenario)
        self.changes: list[DemandRecord] = []
        for record in sorted(demands, key=lambda record: (record.time, record.serial)):
            if not self.changes or record.serial > self.changes[-1].serial:
                self.changes.append(record)
        self._starts = np.array([-math.inf, *(record.time for record in self.changes)])
        self._density = functools.lru_cache(4)(self._build)  # A sensor may have sent thousands.

    @classmethod
    def of(cls, folder: RunFolder, scenario: Scenario) -> "DemandHistory":
        logs = (log for name in scenario.names for log in folder.logs(name))
        topics = frozenset({DemandRecord.topic})
        return cls(scenario, (record for log in logs for record in read_log(log, topics)))

    def values(self, points: Array, time: float) -> Array:
        return self._density(int(self._turn(np.array(time)))).values(points, time)

    def moments(self, cells: Cells, times: Array) -> Moments:
        turns, moments = self._turn(times), no_moments(cells.sites)
        for turn in np.unique(turns).tolist():
            chosen = np.flatnonzero(turns == turn)
            moments.put(chosen, self._density(turn).moments(cells.take(chosen), times[chosen]))
        return moments

    def notes(self) -> list[str]:
        if not self.changes:
            return self._original.notes()
        live = f"The cost follows live demand from {max(self.changes[0].time, 0):.1f} s on."
        return [*self._original.notes(), live]

    def _turn(self, times: Array) -> Indices:
        return np.searchsorted(self._starts, times, side="right") - 1

    def _build(self, turn: int) -> Density:
        if not turn:
            return self._original
        terms = parse_live_terms(self.changes[turn - 1].terms, self._scenario.arena.dimension)
        return build_density(self._scenario, terms)

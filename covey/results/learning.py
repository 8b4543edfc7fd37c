"""What a fleet believed of a demand that it had to learn, and when that was right."""

import bisect
from collections.abc import Iterable

import numpy as np

from covey.common.arrays import Array
from covey.coordinator.demand import Density, build_density
from covey.coordinator.learning.atlas import grid_for
from covey.coordinator.learning.estimate import Estimate
from covey.formats.remarks import counted
from covey.protocol.log.records import EstimateRecord
from covey.scenario import Scenario

_KEPT_MAX = 600
_FOUND = 0.75
"""The share of the true demand that an estimate must have in the right place."""


class Estimates:
    """The latest of any agent's, at ever wider intervals as a run grows."""

    def __init__(self) -> None:
        self._records: dict[int, EstimateRecord] = {}
        self._apart_s = 1e-3

    def add(self, record: EstimateRecord) -> None:
        self._records.setdefault(int(record.time // self._apart_s), record)
        while len(self._records) > _KEPT_MAX:
            self._apart_s *= 2
            self._records = {int(r.time // self._apart_s): r for r in self._records.values()}

    @property
    def records(self) -> list[EstimateRecord]:
        return sorted((r for r in self._records.values() if r.time >= 0), key=lambda r: r.time)


class Believed:
    def __init__(self, scenario: Scenario, records: Iterable[EstimateRecord]) -> None:
        assert scenario.sensing
        self._scenario, self._records = scenario, sorted(records, key=lambda record: record.time)
        self._prior = build_density(scenario.as_told()) if scenario.sensing.prior else None
        self._times = [record.time for record in self._records]

    def values(self, points: Array, time: float) -> Array:
        """In the sensor's units. Zero while nothing is known."""
        estimate = Estimate.blank(axes := self._scenario.arena.dimension)
        if after := bisect.bisect_right(self._times, time):
            record = self._records[after - 1]
            peaks = np.array(record.peaks).reshape(-1, 2 + 2 * axes)
            estimate = Estimate(record.time, peaks, record.level, record.forecast)
        return estimate.values(self._prior, points, time)

    def peaks(self) -> list[str]:
        """A note, for a run whose truth is not known."""
        if not self._records:
            return []
        axes, peaks = self._scenario.arena.dimension, sorted(self._records[-1].peaks, reverse=True)
        place = ", ".join(f"{x:z.4g}" for x in peaks[0][2 : 2 + axes]) if peaks else ""
        highest = f". The highest is {peaks[0][0]:.3g}, at [{place}]" if peaks else ""
        return [f"At the end the estimate has {counted(len(peaks), 'peak')}{highest}."]

    def against(self, truth: Density) -> tuple[list[str], list[str]]:
        """The notes and the warnings."""
        points = grid_for(self._scenario).points()
        points = points[self._scenario.arena.floor.holds(points)]
        shares = [_overlap(self.values(points, t), truth.values(points, t)) for t in self._times]
        if not shares:
            return [], []
        right = f"the fleet's estimate has {shares[-1]:.0%} of the demand in the right place"
        if shares[-1] < _FOUND:
            cure = "Give it more time, or lower sensing.length or sensing.revisit."
            return [], [f"The demand was not found: at the end {right}. {cure}"]
        is_found = np.array([False, *(share >= _FOUND for share in shares)])
        first, *again = np.array(self._times)[is_found[1:] & ~is_found[:-1]]
        lost = (
            f". The estimate then fell behind, and last caught up at {again[-1]:.0f} s"
            if again
            else ""
        )
        return [f"The demand was found after {first:.0f} s{lost}. At the end {right}."], []


def _overlap(one: Array, other: Array) -> float:
    if not (one.any() and other.any()):
        return float(one.any() == other.any())
    return float(np.minimum(one / one.sum(), other / other.sum()).sum())

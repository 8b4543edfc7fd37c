"""An agent that learns the demand: it vets its samples, shares them, and keeps its estimate."""

import math
from collections import deque
from collections.abc import Collection
from typing import Literal, NamedTuple

import numpy as np

from covey.agent.core.effects import Effects, Outgoing
from covey.agent.planning.job import Finding, Look, Study
from covey.common.arrays import Array
from covey.coordinator.learning.atlas import COUNT, Atlas
from covey.coordinator.learning.estimate import HEIGHT, WIDTH, Estimate
from covey.protocol.log.records import EstimateRecord, EventRecord, SampleRecord
from covey.protocol.wire.codec import BadMessageError
from covey.protocol.wire.messages import TEXT_MAX, Identity, Samples, pack, unpack
from covey.scenario import Scenario

_ROWS_MAX, _ROWS_IN_TURN, _ROWS_TO_CATCH_UP = 32, 16, 640  # In 3-D that nearly fills a message.
_BEHIND = 0.5  # A neighbour that knows less than this share of our cells has restarted.
_REPEATS = 3
_HEARD_ROUNDS = 4
_SPIKE_NOISES = 6
_SILENT_SAMPLES, _VALUE_MAX = 10, 1e11


class Sample(NamedTuple):
    time: float
    place: Array
    value: float = math.nan


class Sensing:
    """`time`, here and below, is the fleet's."""

    def __init__(self, scenario: Scenario, me: Identity) -> None:
        assert scenario.sensing
        self._me, self._settings, self._atlas = me, scenario.sensing, Atlas(scenario)
        self._round_s, self._dt = scenario.planner.every * scenario.tracker.dt, scenario.tracker.dt
        self._axes = scenario.arena.dimension
        self._estimate, self._look = Estimate.blank(self._axes), Look()
        self._recent: deque[Sample] = deque(maxlen=2)
        self._owed = np.zeros(len(self._atlas.table), int)
        """How many more times each cell is to be sent."""
        self._heard: dict[int, tuple[float, Samples]] = {}
        self._sampled_at = self._shared_at = -math.inf
        self._turn = self._failures = 0
        self._free_at: tuple[float, ...] | None = None
        self.trouble, self._has_raised = "", False
        self.goal: Array | None = None

    @property
    def works(self) -> bool:
        return self._failures < _SILENT_SAMPLES

    def is_due(self, time: float) -> bool:
        if time < 0 or 0 <= time - self._sampled_at < self._settings.every - self._dt / 2:
            return False
        self._sampled_at = time
        return True

    def take(self, sample: Sample, reading: float | str, out: Effects) -> None:
        """A text says why there is no value. A sample is used once the next vouches for it."""
        worked, silence = self.works, reading if isinstance(reading, str) else None
        if isinstance(reading, str) or not abs(reading) < _VALUE_MAX:
            self._failures += 1
            self._log(sample, "nan" if silence is None else "silent", out)
        else:
            self._failures = 0
            self._vet(sample._replace(value=reading), out)
        if silence and silence.startswith("it raised") and not self._has_raised:
            self._has_raised = True
            out.records.append(
                EventRecord(time=sample.time, kind="sensor", text=f"a sample failed: {silence}")
            )
        if worked != self.works:
            self.trouble = "" if self.works else silence or "it gives NaN"
            text = f"its sensor has failed: {self.trouble}" if worked else "its sensor works again"
            out.records.append(EventRecord(time=sample.time, kind="sensor", text=text))

    def hear(self, message: Samples, time: float) -> None:
        try:
            peaks = unpack(message.peaks).reshape(-1, 2 + 2 * self._axes)
            if (peaks[:, [HEIGHT, WIDTH]] <= 0).any() or len(message.free_at or ()) not in (
                0,
                self._axes,
            ):
                raise ValueError
            self._owed[self._atlas.merge(unpack(message.rows))] = 1
        except ValueError:
            raise BadMessageError("invalid") from None
        self._heard[message.sender] = time, message

    def share(self, neighbours: Collection[int], time: float, out: Effects) -> None:
        """Call once a tick. Twice a round it tells the neighbours."""
        if 0 <= time - self._shared_at < self._round_s / 2 - self._dt / 2:
            return
        self._shared_at, table = time, self._atlas.table
        self._heard = {
            agent: heard
            for agent, heard in self._heard.items()
            if abs(time - heard[0]) < _HEARD_ROUNDS * self._round_s
        }
        known, owed = np.flatnonzero(table[:, COUNT]), np.flatnonzero(self._owed)
        owed = np.roll(owed, -self._turn)  # A large fleet has more news than fits.
        owed = owed[np.argsort(-self._owed[owed], kind="stable")[:_ROWS_MAX]]
        self._owed[owed] -= 1
        behind = {
            a for a, (_, m) in self._heard.items() if m.known < _BEHIND * len(known) - _ROWS_MAX
        }
        in_turn = np.roll(known, -self._turn)
        self._turn += (
            _ROWS_TO_CATCH_UP if behind and len(known) > _ROWS_TO_CATCH_UP else _ROWS_IN_TURN
        )
        for agents, more in (
            (set(neighbours) - behind, _ROWS_IN_TURN),
            (behind, _ROWS_TO_CATCH_UP),
        ):
            if agents:
                message = self._message(table[np.union1d(owed, in_turn[:more])], len(known))
                out.messages.append(Outgoing(message, tuple(sorted(agents))))
        out.messages.append(Outgoing(self._message(table[:0], len(known)), None))

    def study(self, time: float, soon_at: Array, is_free: bool, is_stalled: bool) -> Study:
        is_free &= self.works
        self._free_at = tuple(soon_at.tolist()) if is_free else None
        told = [message for _, message in self._heard.values()]
        hints = [estimate_in(each, self._axes).at(time).peaks for each in told]
        return Study(
            time=time,
            rows=self._atlas.rows(),
            estimate=self._estimate,
            hints=np.vstack([self._estimate.peaks[:0], *hints]),
            look=self._look,
            others=tuple((each.sender, np.array(each.free_at)) for each in told if each.free_at),
            is_free=is_free,
            is_stalled=is_stalled,
        )

    def learn(self, finding: Finding, out: Effects) -> None:
        if finding.look.place != self._look.place:
            self.goal = np.array(finding.look.place) if finding.look.place else None
        self._estimate, self._look = (time, peaks, level, forecast), _ = finding
        look = [*self._look.place]
        out.records.append(
            EstimateRecord(
                time=time, peaks=peaks.tolist(), level=level, forecast=forecast, look=look
            )
        )

    def _vet(self, after: Sample, out: Effects) -> None:
        if len(self._recent) == 2:
            before, sample = self._recent
            low, high = sorted((before.value, after.value))
            # The top of a real peak may lie between the two, if they are far enough apart.
            bulge = math.dist(before.place, after.place) ** 2 / self._settings.length**2
            slack = _SPIKE_NOISES * self._settings.noise + bulge * max(abs(low), abs(high))
            is_spike = not low - slack <= sample.value <= high + slack
            self._log(sample, "spike" if is_spike else None, out)
            if is_spike:
                self._recent[1] = before
            else:
                expected = self._estimate.peaks_at(sample.place, sample.time)
                self._owed[self._atlas.add(self._me.sender, *sample, expected)] = _REPEATS
        self._recent.append(after)

    def _log(
        self, sample: Sample, flaw: Literal["nan", "spike", "silent"] | None, out: Effects
    ) -> None:
        value = None if flaw in ("nan", "silent") else sample.value
        position = sample.place.tolist()
        out.records.append(
            SampleRecord(time=sample.time, position=position, value=value, flaw=flaw)
        )

    def _message(self, rows: Array, known: int) -> Samples:
        time, peaks, level, forecast = self._estimate
        return Samples(
            **self._me._asdict(),
            rows=pack(rows),
            known=known,
            time=float(time),
            peaks=pack(peaks),
            level=float(level),
            forecast=float(forecast),
            free_at=self._free_at,
            trouble=self.trouble[:TEXT_MAX],
        )


def estimate_in(message: Samples, axes: int) -> Estimate:
    peaks = unpack(message.peaks).reshape(-1, 2 + 2 * axes)
    return Estimate(message.time, peaks, message.level, message.forecast)

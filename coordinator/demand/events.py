"""A density from a table of events: each adds a Gaussian in space and in time."""

import functools
import itertools
import math
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from covey.common.arrays import Array, Indices
from covey.common.errors import InputError
from covey.coordinator.demand.gridded import Grid, Gridded, bounds, evenly
from covey.formats.maps.geodesy import looks_exchanged, to_metres
from covey.formats.remarks import Remarks
from covey.formats.tables.event_table import EventTable, read_events
from covey.scenario import Scenario
from covey.scenario.arena import Arena
from covey.scenario.densities import FOLD_S, EventsTerm
from covey.scenario.digests import file_digest

SIGMAS_ACROSS_MAX = 256
_SIDE_MIN, _SIDE_MAX = 64, 384
_REACH = 5.0  # Sigmas beyond which an event counts for nothing.
_EARTH_RADIUS_M = 6_371_000.0
_MONDAY_S = 4 * 86_400.0  # The first after the Unix epoch.
_CHUNK = 2**16
_OUTSIDE_MAX, _MISSED_MAX = 0.5, 0.9  # A short run of a long record is usual.
_STRAY_SHARE, _STRAY_SPAN, _STRAY_EVENTS_MIN = 0.02, 5, 20


def load_events(term: EventsTerm, scenario: Scenario) -> "Events":
    """A large file takes seconds to read, so the checks, the run and its summary share one."""
    path = scenario.locate(term.file)
    return _shared(
        term, path, file_digest(path), scenario.arena, scenario.duration, scenario.tracker.dt
    )


@functools.lru_cache(maxsize=2)
def _shared(
    term: EventsTerm, path: Path, digest: str, arena: Arena, duration: float, dt: float
) -> "Events":
    return Events(term, path, arena, duration, dt)


_TIME_CURE = '`time_unit` and `duration`, or set fit = "times"'


class Events(Gridded):
    """Events are counted into bins once. A frame blurs the bins, so it never sees an event.

    Binning, pixels and the fade between frames each blur a little, by a known variance, which
    the Gaussians leave out.
    """

    def __init__(
        self, term: EventsTerm, path: Path, arena: Arena, duration: float, dt: float
    ) -> None:
        low, high = (corner[:2] for corner in bounds(arena))
        side = (high - low).max()
        if term.sigma < side / SIGMAS_ACROSS_MAX:
            raise InputError(
                f"sigma = {term.sigma:g} is under the limit of 1/{SIGMAS_ACROSS_MAX} of the arena; "
                f"write at least {side / SIGMAS_ACROSS_MAX * 1.005:.3g}"
            )
        spacing = min(max(term.sigma / 3, side / _SIDE_MAX), side / _SIDE_MIN)
        super().__init__(Grid.over(low, high, spacing), arena)
        margin = _REACH * term.sigma
        self._bins = Grid.over(low - margin, high + margin, max(spacing, term.sigma / 8))
        self._blur = [self._blur_matrix(axis, term.sigma) for axis in (0, 1)]

        timed = term.time_sigma is not None
        table = read_events(path, term.columns, timed, term.day_first, term.time_unit)
        places = _places(table, term.fit is True, arena)
        times, period = _times(table, term, duration)
        self._set_clock(term.time_sigma, period, dt)
        depth = np.concatenate([_depth(arena, part) for part in _chunks(places)])
        if not (near := depth > -margin).any():
            raise InputError(
                f"{path}: no event lies in or near the arena; "
                "set fit = true, or give the places in the arena's metres"
            )
        self._count(places[near], times[near], table.weights[near])

        reach = _REACH * (term.time_sigma or 0)
        missed = int(((times < -reach) | (times > duration + reach)).sum())
        losses = _losses(int((depth < -1e-6).sum()), missed, len(depth))
        doubts = Remarks(doubts=tuple(_doubts(table, term, places)))
        self._remarks = table.remarks.joined(*losses, doubts).about(path.name)

    def remarks(self) -> Remarks:
        return self._remarks

    def frames_at(self, times: Array) -> tuple[Indices, Array]:
        return evenly(times if self._time_sigma else np.zeros_like(times), self._frame_s)

    def frame(self, number: int) -> Array:
        moments, weights = np.zeros(1, np.int64), np.ones(1)
        if self._time_sigma:
            time, reach = number * self._frame_s, _REACH * self._time_sigma
            first, last = (math.ceil((time + side) / self._bin_s) for side in (-reach, reach))
            moments = np.arange(first, last)
            weights = _bell(moments * self._bin_s - time, self._time_sigma, self._time_blur)
        moments = moments % self._bins_per_period if self._bins_per_period else moments
        rows = np.minimum(np.searchsorted(self._moments, moments), len(self._moments) - 1)
        filled = self._moments[rows] == moments
        counts = weights[filled] @ self._counts[rows[filled]]
        return np.asarray(self._blur[1] @ counts.reshape(self._bins.counts[::-1]) @ self._blur[0].T)

    def _blur_matrix(self, axis: int, sigma: float) -> Array:
        offsets = self.grid.centres(axis)[:, None] - self._bins.centres(axis)
        return _bell(
            offsets, sigma, self._bins.step[axis] ** 2 / 6 + self.grid.step[axis] ** 2 / 12
        )

    def _set_clock(self, sigma: float | None, period: float | None, dt: float) -> None:
        self._time_sigma, self._bin_s, self._frame_s, self._bins_per_period = sigma, 1.0, 1.0, 0
        if sigma is None:
            return
        if period and sigma > 10 * period:
            raise InputError(
                f"time_sigma = {sigma:g} blurs away the {period:g} s in which the events repeat; "
                "give it in seconds of the run"
            )
        ticks = max(1, math.floor(sigma / 3 / dt))  # Frames lie on ticks, as plans do.
        self._bin_s, self._frame_s = sigma / 3, ticks * dt
        if period:
            self._bins_per_period = math.ceil(period / self._bin_s)
            self._bin_s = period / self._bins_per_period
        self._time_blur = (self._bin_s**2 + (ticks**2 - 1) * dt**2) / 6

    def _count(self, places: Array, times: Array, weights: Array) -> None:
        """Share each event among the eight bins around it. A row of counts is one moment."""
        from scipy import sparse

        columns, rows = self._bins.counts
        steps = times / self._bin_s
        before = np.floor(steps).astype(np.int64)
        around = np.array([before, before + 1])
        around = around % self._bins_per_period if self._bins_per_period else around
        self._moments, moment = np.unique(around, return_inverse=True)
        self._counts = sparse.csr_array((len(self._moments), rows * columns))
        # Each merge copies all counts so far. A bounded number of chunks keeps the total linear.
        for chunk in np.array_split(np.arange(len(times)), min(16, len(times) // _CHUNK + 1)):
            place = (places[chunk] - self._bins.low) / self._bins.step - 0.5
            place = place.clip(0, [columns - 1, rows - 1])
            corner = np.minimum(place.astype(np.int32), [columns - 2, rows - 2])
            beyond = np.array([*(place - corner).T, steps[chunk] - before[chunk]])
            shares = np.array([1 - beyond, beyond])
            parts = [
                (
                    weights[chunk] * shares[x, 0] * shares[y, 1] * shares[t, 2],
                    moment[t, chunk].astype(np.int32),
                    ((corner[:, 1] + y) * columns + corner[:, 0] + x).astype(np.int32),
                )
                for x, y, t in itertools.product((0, 1), repeat=3)
            ]
            amounts, *index = map(np.concatenate, zip(*parts, strict=True))
            self._counts += sparse.csr_array((amounts, tuple(index)), self._counts.shape)


def _losses(outside: int, missed: int, total: int) -> Iterator[Remarks]:
    for count, share_max, what, cure in (
        (
            outside,
            _OUTSIDE_MAX,
            "lie outside the arena",
            "their units and origin, or set fit = true",
        ),
        (missed, _MISSED_MAX, "fall outside the time of the run", _TIME_CURE),
    ):
        text = f"{count:,} of {total:,} events {what}"
        if count > share_max * total:
            yield Remarks(doubts=(f"{text}. Check {cure}",))
        elif count:
            yield Remarks(notes=(text,))


def _doubts(table: EventTable, term: EventsTerm, places: Array) -> Iterator[str]:
    if not table.weights.any():
        yield "every weight is 0, so it holds no demand"
    if term.fit is True and _has_strays(places):
        yield "a few stray places shrink all the others under `fit`. Remove their rows"
    if term.time_sigma is None:
        return
    if not term.fold and (term.fit or table.dated) and _has_strays(table.times[:, None]):
        yield "a few stray times lie far from all the others, and set the clock. Remove their rows"
    of_day = (table.times + table.zones) % FOLD_S["day"]
    if term.fold == "day" and np.ptp(table.times) and not np.ptp(of_day):
        yield 'every event has the same time of day, so fold = "day" lays them all on one moment'


def _has_strays(rows: Array) -> bool:
    if len(rows) < _STRAY_EVENTS_MIN:
        return False
    low = np.quantile(rows, _STRAY_SHARE, axis=0, method="higher")
    high = np.quantile(rows, 1 - _STRAY_SHARE, axis=0, method="lower")
    return bool(0 < _STRAY_SPAN * (high - low).max() < np.ptp(rows, axis=0).max())


def _bell(offsets: Array, sigma: float, variance_elsewhere: float) -> Array:
    """The Gaussian that has the height 1 and the width `sigma` once that variance is added."""
    variance = sigma**2 - variance_elsewhere
    exponent = offsets**2 / (2 * variance)
    # Cut off the tails: products of them would be subnormal, which is slow.
    return np.where(exponent < 60, sigma / math.sqrt(variance) * np.exp(-exponent), 0.0)


def _chunks(rows: Array) -> list[Array]:
    return np.array_split(rows, len(rows) // _CHUNK + 1)


def _depth(arena: Arena, places: Array) -> Array:
    return arena.bare().model_copy(update={"height": None}).depth(places)


def _places(table: EventTable, fit: bool, arena: Arena) -> Array:
    """In the arena's metres."""
    places = table.places
    if table.geographic and arena.origin and not fit:
        origin = arena.origin.degrees()
        if looks_exchanged(places, origin):
            raise InputError(
                "the events' latitude and longitude seem exchanged, or else the arena's; "
                "check `columns` and arena.origin"
            )
        return np.concatenate([to_metres(part, origin) for part in _chunks(places)])
    if table.geographic:
        longitude, latitude = np.radians(places.T)
        meridian = math.atan2(np.sin(longitude).sum(), np.cos(longitude).sum())
        east = (longitude - meridian + math.pi) % math.tau - math.pi
        shrink = math.cos((latitude.min() + latitude.max()) / 2)
        places = _EARTH_RADIUS_M * np.column_stack([east * shrink, latitude])
    if not (fit or table.geographic):
        return places
    places = places - (places.min(axis=0) + places.max(axis=0)) / 2
    centre = arena.outline().mean(axis=0)
    if fit:
        normals, offsets = arena.model_copy(update={"height": None}).walls()
        needed = np.array([(places @ normal).max() for normal in normals])
        places = places / ((needed / (offsets - normals @ centre)).max() or 1.0)
    return np.asarray(centre + places)


def _times(table: EventTable, term: EventsTerm, duration: float) -> tuple[Array, float | None]:
    """In seconds of the run, and the period after which they come round again."""
    if term.time_sigma is None:
        return np.zeros(len(table.places)), None
    times, length = table.times, term.repeat or duration
    if term.fold:
        period = FOLD_S[term.fold]
        # People keep to the clock on their wall, so a fold ignores the offset from UTC.
        times = (times + table.zones - table.dated * _MONDAY_S) % period
        return (times * length / period, length) if term.fit else (times, period)
    if term.fit:
        times = (times - times.min()) * length / (np.ptp(times) or 1.0)
    elif table.dated:
        times = times - times.min()
    return (times % term.repeat if term.repeat else times), term.repeat

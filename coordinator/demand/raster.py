"""Densities from images and arrays."""

import functools
import itertools
import math
from collections.abc import Iterator, Sequence
from pathlib import Path

import numpy as np

from covey.common.arrays import Array, Indices
from covey.common.errors import InputError
from covey.coordinator.demand.gridded import Grid, Gridded, bounds
from covey.formats.options import Site
from covey.formats.rasters.raster_values import RasterValues
from covey.formats.remarks import Remarks, counted
from covey.scenario import Scenario
from covey.scenario.arena import Arena
from covey.scenario.densities import GridTerm, RasterTerm
from covey.scenario.digests import file_digest

STACK_PIXELS_MAX = 2**30
_SIDE_MAX = 256
_KEPT_PIXELS_MAX = 2**24
_FAINT = 0.01
_SPECK = 0.02  # Of each side of the arena.
_STRETCH_MAX, _PICTURE_SIDE_MIN = 1.5, 32


def load_raster(term: RasterTerm, scenario: Scenario) -> "Raster":
    """A large file takes seconds to read, so the checks, the run and its summary share one."""
    paths = tuple(map(scenario.locate, term.files))
    digests = tuple(map(file_digest, paths))
    duration = scenario.duration if term.follows_duration() else 0.0
    return _shared(term.model_dump_json(), paths, digests, scenario.arena, duration)


@functools.lru_cache(maxsize=2)
def _shared(
    term: str, paths: tuple[Path, ...], digests: tuple[str, ...], arena: Arena, duration: float
) -> "Raster":
    return Raster(RasterTerm.model_validate_json(term), paths, arena, duration)


class Raster(Gridded):
    def __init__(
        self,
        term: RasterTerm | GridTerm,
        paths: Sequence[Path],
        arena: Arena,
        duration: float = 0.0,
    ) -> None:
        frames: Iterator[tuple[str, Array]]
        if isinstance(term, GridTerm):
            name, times, frames = "grid", [0.0], iter([("grid", np.array(term.values))])
        else:
            files = RasterValues(paths, term.options._replace(site=_site(arena)))
            name, frames = Path(term.files[0]).name, iter(files)
            times = list(term.times or _own_times(files.times_s, term, duration))
        first = next(frames)
        shape = first[1].shape
        if len(times) * math.prod(shape) > STACK_PIXELS_MAX:
            raise InputError(f"{name}: the stack has over {STACK_PIXELS_MAX:,} pixels; shrink it")
        window = _Window(shape, term.extent, arena, len(times))
        # A grid may have come over the network, too late to be refused. It counts as zero.
        if window.misses and isinstance(term, RasterTerm):
            raise InputError(
                f"extent = {list(term.extent or ())} misses the arena; "
                "write [west, east, south, north], in the arena's metres"
            )
        super().__init__(window.grid, arena)

        self._frames = np.zeros((len(times), *window.grid.counts[::-1]))
        count, least, most, most_inside = 0, math.inf, 0.0, 0.0
        for count, (label, frame) in enumerate(itertools.chain([first], frames), 1):
            if frame.shape != shape:
                raise InputError(
                    f"{label}: has the shape {frame.shape}, and {first[0]} has {shape}; "
                    "give all frames one size"
                )
            if count <= len(times):
                self._frames[count - 1] = window.reduce(frame)
                least, most = min(least, frame.min()), max(most, frame.max())
                most_inside = max(most_inside, window.crop(frame).max())
        if count != len(times):
            given = len(times) if isinstance(term, RasterTerm) and term.times else "none"
            raise InputError(
                f"{name}: there are {count} frames of shape {shape}, and `times` has {given}; "
                "give one time for each frame"
            )
        # With `repeat`, the last frame fades into the first.
        self._times, self._numbers = np.array(times), np.arange(len(times), dtype=float)
        if term.repeat and times[-1] - times[0] < term.repeat:
            self._times = np.array([times[-1] - term.repeat, *times, times[0] + term.repeat])
            self._numbers = np.arange(-1.0, len(times) + 1)

        account = (
            f"{counted(count, 'frame')} of {shape[1]:,} × {shape[0]:,} pixels, with values from "
            f"{least:.4g} to {most:.4g}, over x = {window.extent[0]:.6g} to {window.extent[1]:.6g} "
            f"and y = {window.extent[2]:.6g} to {window.extent[3]:.6g}"
        )
        account += f", from t = {times[0]:.6g} to {times[-1]:.6g} s" * (count > 1)
        notes: tuple[str, ...] = ()
        if window.block.max() > 1:
            notes = ("averaged in blocks of {} × {} pixels".format(*window.block),)
        doubts = (*_faintness(most_inside, most), *_stretch(shape, term, window.extent))
        doubts += (*_smallness(term.extent, arena),)
        read = files.remarks() if isinstance(term, RasterTerm) else Remarks()
        self._remarks = Remarks((account,), notes, doubts).joined(read).about(name)

    def frames_at(self, times: Array) -> tuple[Indices, Array]:
        position = np.interp(times, self._times, self._numbers)
        return np.floor(position).astype(np.intp), position - np.floor(position)

    def frame(self, number: int) -> Array:
        return np.asarray(self._frames[number % len(self._frames)])

    def remarks(self) -> Remarks:
        return self._remarks


def _site(arena: Arena) -> Site:
    (west, south), (east, north) = (corner[:2].tolist() for corner in bounds(arena))
    origin = (arena.origin.longitude, arena.origin.latitude) if arena.origin else None
    return Site((west, south, east, north), origin)


def _own_times(stamps: list[float | None], term: RasterTerm, duration: float) -> list[float]:
    """The file's time axis, in seconds of the run."""
    if None in stamps:
        if term.fit or term.start is not None:
            raise InputError(f"{term.files[0]}: has no time axis; remove `fit` and `start`")
        return [0.0]
    times = np.array(stamps, float) - np.array(stamps[:1], float) - (term.start or 0.0)
    if (np.diff(times) <= 0).any():
        raise InputError("the files' times do not rise; list them in order, or give `times`")
    if term.fit and times[-1] > 0:
        # With `repeat`, one more step leads back to the first frame.
        span = times[-1] + (times[-1] - times[-2:][0]) * bool(term.repeat)
        times *= (term.repeat or duration) / span
    return list(times.tolist())


def _smallness(extent: tuple[float, ...] | None, arena: Arena) -> Iterator[str]:
    low, high = (corner[:2] for corner in bounds(arena))
    if extent and (np.diff(extent)[::2] < _SPECK * (high - low)).all():
        in_degrees = (np.abs(extent) <= [360, 360, 90, 90]).all()
        yield (
            f"extent = {list(extent)} is only a speck of the arena. It must be in metres"
            + ", not degrees" * bool(in_degrees)
        )


def _faintness(most_inside: float, most: float) -> Iterator[str]:
    if not most:
        yield "is zero everywhere, so it holds no demand"
    elif most_inside < _FAINT * most:
        yield (
            f"nearly all of its demand lies outside the arena: its values reach {most:.3g}, but "
            f"only {most_inside:.3g} there. Check `extent`, which is [west, east, south, north]"
        )


def _stretch(
    shape: tuple[int, ...], term: RasterTerm | GridTerm, extent: list[float]
) -> Iterator[str]:
    west, east, south, north = extent
    ratio = (east - west) / shape[1] / ((north - south) / shape[0])
    is_picture = isinstance(term, RasterTerm) and min(shape) >= _PICTURE_SIDE_MIN
    if is_picture and not term.extent and max(ratio, 1 / ratio) > _STRETCH_MAX:
        yield (
            f"is stretched {max(ratio, 1 / ratio):.1f} times in {'x' if ratio > 1 else 'y'} to "
            "fill the arena. Give its `extent`, and check that its rows run from north to south"
        )


class _Window:
    """The pixels of a frame that lie over the arena, in blocks few enough to plan with."""

    def __init__(
        self,
        shape: tuple[int, ...],
        extent: tuple[float, ...] | None,
        arena: Arena,
        frames: int,
    ) -> None:
        low, high = (corner[:2] for corner in bounds(arena))
        origin, opposite = np.reshape(extent, (2, 2)).T if extent else (low, high)
        self.extent: list[float] = np.column_stack([origin, opposite]).ravel().tolist()
        step = (opposite - origin) / shape[::-1]
        self._first = np.floor((low - origin) / step + 1e-9).clip(0, shape[::-1]).astype(int)
        self._last = np.ceil((high - origin) / step - 1e-9).clip(0, shape[::-1]).astype(int)
        self.misses = bool((self._last <= self._first).any())
        if self.misses:
            self._first, self._last, origin = np.zeros(2, int), np.ones(2, int), low
        side = min(_SIDE_MAX, math.isqrt(_KEPT_PIXELS_MAX // frames))
        self.block = -((self._first - self._last) // side)
        counts = -((self._first - self._last) // self.block)
        # Stretching the blocks a little keeps the outer edges where they are.
        size = (self._last - self._first) * step
        corner, step = origin + self._first * step, size / counts
        # A pixel far larger than the arena would leave no digits for the cells, so it is trimmed.
        for axis in np.flatnonzero(step > high - low):
            span, border = high[axis] - low[axis], corner[axis] + step[axis]
            if counts[axis] == 1:
                corner[axis] = max(corner[axis], low[axis])
                step[axis] = min(border, high[axis]) - corner[axis]
            else:
                corner[axis], step[axis] = border - span, span
        self.grid = Grid(corner, step, tuple(counts.tolist()))

    def crop(self, frame: Array) -> Array:
        if self.misses:
            return np.zeros((1, 1))
        return frame[::-1][self._first[1] : self._last[1], self._first[0] : self._last[0]]

    def reduce(self, frame: Array) -> Array:
        frame = self.crop(frame)
        for count in self.grid.counts[::-1]:
            frame = _averaged(frame, count).T
        return frame


def _averaged(rows: Array, count: int) -> Array:
    """`count` rows over the same span, each the mean of what it covers."""
    if count == len(rows):
        return rows
    borders = np.linspace(0, len(rows), count + 1)[:, None]
    overlap = np.diff((borders - np.arange(len(rows))).clip(0, 1), axis=0)
    return np.asarray(overlap @ rows * count / len(rows))

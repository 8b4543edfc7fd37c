"""Densities from images and arrays."""

import itertools
import math
import warnings
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from covey.coordinator.densities.gridded import Grid, Gridded, bounds
from covey.protocol.common.arrays import Array, Indices
from covey.protocol.common.errors import InputError
from covey.protocol.scenario import Scenario
from covey.protocol.scenario.densities import FRAMES_MAX, GridTerm, RasterTerm

FRAME_PIXELS_MAX = 2**25
STACK_PIXELS_MAX = 2**30
VALUE_MAX = 1e30
_SIDE_MAX = 256
_KEPT_PIXELS_MAX = 2**24
_FORMATS = ("PNG", "JPEG", "TIFF", "BMP", "GIF", "WEBP", "PPM")


class Raster(Gridded):
    def __init__(self, term: RasterTerm | GridTerm, scenario: Scenario) -> None:
        frames: Iterator[tuple[str, NDArray[Any]]]
        if isinstance(term, GridTerm):
            name, times, frames = "grid", [0.0], iter([("grid", np.array(term.values))])
        else:
            name, times = Path(term.files[0]).name, list(term.times or [0.0])
            frames = _read_all(scenario.locate(file) for file in term.files)
        first = next(frames)
        shape = first[1].shape
        if len(times) * math.prod(shape) > STACK_PIXELS_MAX:
            raise InputError(f"{name}: the stack has over {STACK_PIXELS_MAX:,} pixels; shrink it")
        window = _Window(shape, term.extent, scenario, len(times))
        # A grid may have come over the network, too late to be refused. It counts as zero.
        if window.misses and isinstance(term, RasterTerm):
            raise InputError(
                f"extent = {list(term.extent or ())} misses the arena; "
                "write [west, east, south, north]"
            )
        super().__init__(window.grid, scenario.arena)

        self._frames = np.zeros((len(times), *window.grid.counts[::-1]))
        count = 0
        for count, (label, frame) in enumerate(itertools.chain([first], frames), 1):
            if frame.shape != shape:
                raise InputError(
                    f"{label}: has the shape {frame.shape}, and {first[0]} has {shape}; "
                    "give all frames one size"
                )
            if count <= len(times):
                self._frames[count - 1] = window.reduce(_checked(label, frame))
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

        self._notes = []
        if window.block.max() > 1:
            across, down = window.block
            self._notes.append(f"{name}: averaged in blocks of {across} × {down} pixels")
        if not self._frames.any():
            self._notes.append(f"{name}: is zero all over the arena")

    def frames_at(self, times: Array) -> tuple[Indices, Array]:
        position = np.interp(times, self._times, self._numbers)
        return np.floor(position).astype(np.intp), position - np.floor(position)

    def frame(self, number: int) -> Array:
        return np.asarray(self._frames[number % len(self._frames)])

    def notes(self) -> list[str]:
        return self._notes


class _Window:
    """The pixels of a frame that lie over the arena, in blocks few enough to plan with."""

    def __init__(
        self,
        shape: tuple[int, ...],
        extent: tuple[float, ...] | None,
        scenario: Scenario,
        frames: int,
    ) -> None:
        low, high = (corner[:2] for corner in bounds(scenario.arena))
        origin, opposite = np.reshape(extent, (2, 2)).T if extent else (low, high)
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

    def reduce(self, frame: Array) -> Array:
        if self.misses:
            return np.zeros((1, 1))
        frame = frame[::-1][self._first[1] : self._last[1], self._first[0] : self._last[0]]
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


def _checked(label: str, frame: NDArray[Any]) -> Array:
    values = np.asarray(frame, float)
    if not (valid := (values >= 0) & (values <= VALUE_MAX)).all():
        row, column = np.unravel_index(valid.argmin(), valid.shape)
        raise InputError(
            f"{label}: holds {values[row, column]:g} at row {row}, column {column}; "
            "a density must be finite and not negative, so put 0 where there is no demand"
        )
    return values


def _read_all(paths: Iterable[Path]) -> Iterator[tuple[str, NDArray[Any]]]:
    count = 0
    for path in paths:
        try:
            with path.open("rb") as file:
                is_array = file.read(6) == b"\x93NUMPY"
        except OSError as error:
            raise InputError(f"{path}: cannot be read ({error.strerror}); check the path") from None
        for number, frame in enumerate(_read_array(path) if is_array else _read_image(path)):
            if (count := count + 1) > FRAMES_MAX:
                raise InputError(f"{path}: is over the limit of {FRAMES_MAX} frames; drop some")
            yield f"{path}, frame {number}" if number else str(path), frame


def _check_size(path: Path, pixels: int) -> None:
    if pixels > FRAME_PIXELS_MAX:
        raise InputError(f"{path}: is over the limit of {FRAME_PIXELS_MAX:,} pixels; shrink it")


def _read_array(path: Path) -> Iterator[NDArray[Any]]:
    try:
        array = np.load(path, mmap_mode="r", allow_pickle=False)
    except (ValueError, OSError, EOFError, SyntaxError) as error:
        raise InputError(f"{path}: is no array of numbers ({error}); save it again") from None
    if array.dtype.kind not in "biuf" or array.ndim not in (2, 3) or not array.size:
        raise InputError(
            f"{path}: holds {array.dtype} in the shape {array.shape}; "
            "give real numbers as (rows, columns) or (frames, rows, columns)"
        )
    _check_size(path, math.prod(array.shape[-2:]))
    yield from array.reshape(-1, *array.shape[-2:])


def _read_image(path: Path) -> Iterator[Array]:
    from PIL import Image, ImageOps, ImageSequence

    try:
        with warnings.catch_warnings(action="ignore", category=Image.DecompressionBombWarning):
            image = Image.open(path, formats=_FORMATS)
        with image:
            # A phone's JPEG may hold a preview as a second frame.
            for page in [image] if image.format == "MPO" else ImageSequence.Iterator(image):
                _check_size(path, page.width * page.height)
                yield _brightness(ImageOps.exif_transpose(page))
    except Image.DecompressionBombError:
        _check_size(path, FRAME_PIXELS_MAX + 1)
    except (OSError, ValueError, SyntaxError, EOFError):
        raise InputError(
            f"{path}: is damaged, or neither an image nor an array; save it as PNG or .npy"
        ) from None


def _brightness(image: Any) -> Array:
    """From 0 for black or transparent to 1 for white. Floating-point images keep their values."""
    if image.mode.startswith(("I", "F")):
        return np.asarray(np.asarray(image, float) / (1 if image.mode == "F" else 65535))
    grey, opacity = np.moveaxis(np.asarray(image.convert("RGBA").convert("LA")), 2, 0)
    return np.asarray(grey / 255 * (opacity / 255))

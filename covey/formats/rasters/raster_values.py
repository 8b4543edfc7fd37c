"""Reads the demand that images and arrays stand for."""

from collections.abc import Iterator, Sequence
from pathlib import Path

import numpy as np

from covey.common.arrays import Array, Mask
from covey.common.errors import InputError
from covey.formats.options import RasterOptions
from covey.formats.rasters.colours import Pixels, Scale, choose_scale, doubts_about_shades
from covey.formats.rasters.no_data import VALUE_MAX, lacking, likely_mark, sidecar_mark
from covey.formats.rasters.raster_files import stored_frames
from covey.formats.rasters.stored import Stored
from covey.formats.remarks import Remarks, percent

_SAMPLED = 2**14


class RasterValues:
    """The frames one at a time, since a stack may not fit in memory. Row 0 is north."""

    def __init__(self, paths: Sequence[Path], options: RasterOptions) -> None:
        self._paths, self._options = paths, options
        self._pixels = self._lacking = 0
        self._has_deep_bands, self._white, self._clipped = False, 1.0, 0
        self.times_s: list[float | None] = []
        """Of each frame, on the file's own time axis."""
        samples, read = [], Remarks()
        # All frames choose the scale together: one of them may be blank.
        for _, frame in stored_frames(paths, options):
            samples.append(self._sample(frame))
            self.times_s.append(frame.time_s)
            read = read.joined(frame.remarks) if len(samples) == 1 else read
        sample = np.concatenate([np.zeros((0, 3), np.uint8), *samples])
        self._scale, about_scale = choose_scale(sample, options.colours)
        self._remarks = read.joined(about_scale)
        self._shade_doubts: tuple[str, ...] = ()
        if len(sample):
            shades = _shades(sample, self._scale)
            self._shade_doubts = tuple(
                doubts_about_shades(shades, self._scale, bool(options.colours))
            )
        self._likely_mark: float | None = None

    def __iter__(self) -> Iterator[tuple[str, Array]]:
        for label, frame in stored_frames(self._paths, self._options):
            absent = self._absent(frame)
            self._pixels += absent.size
            self._lacking += int(absent.sum())
            self._has_deep_bands |= frame.has_deep_bands
            if frame.colours is None:
                values = frame.numbers.astype(float) / frame.white * frame.scale + frame.offset
                self._white = frame.white
            else:
                values = np.nan_to_num(_shades(frame.colours, self._scale))
            if clip := self._options.clip:
                low, high = np.divide(clip, frame.white if frame.colours is None else 1)
                self._clipped += int((((values < low) | (values > high)) & ~absent).sum())
                values = values.clip(low, high)
            values = np.where(absent, 0.0, values)
            _check(label, values, frame)
            if self._options.no_data is None and not self._scale and self._likely_mark is None:
                self._likely_mark = likely_mark(frame.numbers[~absent])
            values = values if frame.opacity is None else values * frame.opacity
            yield label, frame.placed(values) if frame.placed else values

    def remarks(self) -> Remarks:
        """Once the frames have been read."""
        notes, doubts = [], list(self._shade_doubts)
        if self._lacking:
            share = percent(self._lacking / self._pixels)
            notes.append(f"{share} of it holds no data, which counts as no demand")
        if self._clipped:
            notes.append(f"{percent(self._clipped / self._pixels)} of it is clipped")
        # It is only heeded by hand: an agent's computer or a run folder may lack that file.
        beside = sidecar_mark(self._paths[0]) if self._options.no_data is None else None
        if beside is not None and np.isfinite(beside) and not self._lacking:
            doubts.append(
                f"its .aux.xml file says that {beside:.10g} marks missing data, but covey reads "
                f"only the raster itself. Write no_data = {beside:.10g}"
            )
        elif (mark := self._likely_mark) is not None:
            doubts.append(
                f"the value {mark:.10g} stands far above all others, and is the greatest demand. "
                f'If it marks missing data, write no_data = {mark:.10g}; if not, no_data = "none"'
            )
        if self._has_deep_bands:
            doubts.append("has several bands of over 8 bits, which are not read whole. Save one")
        account = (f"its whole numbers are divided by {self._white:,.0f}",) * (self._white != 1)
        return self._remarks.joined(Remarks(account, tuple(notes), tuple(doubts)))

    def _absent(self, frame: Stored) -> Mask:
        stated = self._options.no_data
        mark = frame.mark if stated is None else None if stated == "none" else stated
        absent = lacking(frame.numbers, mark)
        absent = absent if absent.ndim == 2 else np.asarray(absent.all(axis=2))
        return absent if frame.opacity is None else absent | (frame.opacity == 0)

    def _sample(self, frame: Stored) -> Pixels:
        if frame.colours is None:
            return np.zeros((0, 3), np.uint8)
        visible = frame.colours[~self._absent(frame)]
        count = max(_SAMPLED // self._options.frames, 64)
        if len(visible) <= count:
            return visible
        return visible[np.random.default_rng(0).integers(len(visible), size=count)]


def _shades(colours: Pixels, scale: Scale | None) -> Array:
    """From 0 to 1. Brightness goes from black to white."""
    from PIL import Image

    if scale:
        return scale.values(colours)
    grey = Image.fromarray(colours.reshape(-1, *colours.shape[-2:])).convert("L")
    return np.asarray(np.asarray(grey).reshape(colours.shape[:-1]) / 255)


def _check(label: str, values: Array, frame: Stored) -> None:
    if not (valid := (values >= 0) & (values <= 1.001 * VALUE_MAX)).all():
        row, column = np.unravel_index(valid.argmin(), valid.shape)
        found, value = frame.numbers[row, column], values[row, column]
        is_one = np.isfinite(found) and (frame.numbers[~valid] == found).all()
        # A mark is one round number, or far from all values. A forecast's noise is neither.
        is_mark = is_one and (found % 1 == 0 or abs(value) > values[valid].max(initial=0))
        cure = f"write no_data = {found!s}" if is_mark else "put 0 where there is no demand"
        if value < 0:
            clip = "write clip = true, which makes negative values 0"
            cure = f"{cure} if that marks missing data, or else {clip}" if is_mark else clip
        raise InputError(
            f"{label}: holds {value * frame.white:g} at row {row}, column {column}; "
            f"a density must be finite and not negative, so {cure}"
        )

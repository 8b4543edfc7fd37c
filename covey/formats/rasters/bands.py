"""Chooses the bands that are frames, from what GDAL says of a file. It opens none."""

import re
from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from covey.common.errors import InputError
from covey.formats.options import RasterOptions

_AXIS = "NETCDF_DIM_"
_SECONDS = {"s": 1, "sec": 1, "second": 1, "min": 60, "minute": 60, "h": 3600, "hr": 3600}
_SECONDS |= {"hour": 3600, "d": 86_400, "day": 86_400, "month": 2_629_746, "year": 31_556_952}
_PER_SECOND = {"millisecond": 1e3, "microsecond": 1e6, "nanosecond": 1e9}
_LISTED_MAX = 12


class Band(NamedTuple):
    number: int
    description: str | None
    tags: Mapping[str, str]
    time_s: float | None = None

    def on(self, axis: str) -> float:
        return float(self.tags[_AXIS + axis])


def choose_bands(
    bands: list[Band], tags: Mapping[str, str], options: RasterOptions
) -> tuple[list[Band], list[str]]:
    """In order of time, with an account of the choice. `tags` are the file's."""
    if options.band is not None:
        found = [band for band in bands if options.band in (band.number, band.description)]
        if len(found) != 1:
            raise InputError(f"has no single band {options.band!r}; it has {_bands(bands)}")
        return found, [f"band {found[0].number} of {len(bands):,}"]
    axes = [key.removeprefix(_AXIS) for key in bands[0].tags if key.startswith(_AXIS)]
    account = []
    for axis, wanted in options.select:
        if axis not in axes:
            raise InputError(f"has no axis {axis!r}; beside x and y it has {listed(axes)}")
        nearest = min((band.on(axis) for band in bands), key=lambda value: abs(value - wanted))
        bands = [band for band in bands if band.on(axis) == nearest]
        account.append(f"{axis} = {nearest:g}")
    values = {axis: sorted({band.on(axis) for band in bands}) for axis in axes}
    free = [axis for axis in axes if len(values[axis]) > 1]
    units = {axis: unit for axis in axes if (unit := _seconds_in(tags.get(f"{axis}#units", "")))}
    clock = next((axis for axis in (*free, *axes) if axis in units), None)
    if len(bands) == options.frames > 1 and len(free) <= 1:  # The scenario's `times` fit.
        return sorted(bands, key=lambda band: [*map(band.on, free)]), account
    if other := next((axis for axis in free if axis != clock), None):
        raise InputError(
            f"has the axis {other!r}, with {listed([f'{value:g}' for value in values[other]])}; "
            f"choose one, as select = {{ {other} = {values[other][0]:g} }}"
        )
    if clock is None:
        if len(bands) > 1:
            raise InputError(
                f"has {_bands(bands)}; choose one as `band`, or give `times` for them all"
            )
        return bands, account
    if len(values[clock]) < len(bands):
        raise InputError(f"has the same {clock} twice; remove one, or give `times`")
    epoch_s = _epoch_s(since := tags[f"{clock}#units"])
    account.append(f"{clock} from {values[clock][0]:.10g} to {values[clock][-1]:.10g} {since}")
    timed = (band._replace(time_s=epoch_s + band.on(clock) * units[clock]) for band in bands)
    return sorted(timed, key=lambda band: band.on(clock)), account


def listed(names: Sequence[str]) -> str:
    more = f" and {len(names) - _LISTED_MAX:,} more" * (len(names) > _LISTED_MAX)
    return ", ".join(name[:40] for name in names[:_LISTED_MAX]) + more or "none"


def _bands(bands: list[Band]) -> str:
    names = [f"{b.number} {b.description!r}" if b.description else str(b.number) for b in bands]
    return f"the band{'s' * (len(bands) > 1)} {listed(names)}"


def _seconds_in(units: str) -> float | None:
    """Of an axis's unit, as "hours since 2025-03-14" or plain "hours"."""
    word = (units.lower().split() or [""])[0]
    word = word if word in _SECONDS else word.removesuffix("s")
    return 1 / _PER_SECOND[word] if word in _PER_SECOND else _SECONDS.get(word)


def _epoch_s(units: str) -> float:
    """It matters only between files, which may each count from a date of their own."""
    found = re.search(r"since\s+(\d+)-(\d+)-(\d+)(?:[ T]+(\d+)(?::(\d+))?(?::(\d+))?)?", units)
    if not found:
        return 0.0
    year, month, day, hours, minutes, seconds = map(int, found.groups("0"))
    first = np.datetime64(12 * (year - 1970) + month - 1, "M").astype("datetime64[s]")
    return (
        float(first.astype(np.int64)) + 86_400 * (day - 1) + 3600 * hours + 60 * minutes + seconds
    )

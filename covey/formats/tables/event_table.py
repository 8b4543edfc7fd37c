"""Reads a CSV file of events, as spreadsheets and databases write it."""

import contextlib
import itertools
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

import numpy as np

from covey.common.arrays import Array, Mask
from covey.common.errors import InputError
from covey.formats.options import Columns, TimeUnit
from covey.formats.remarks import Remarks, counted
from covey.formats.tables.headers import date_columns, doubts_about_headers
from covey.formats.tables.layout import (
    Header,
    chunks,
    column_named,
    find_header,
    lines_of,
    plain_name,
    read_table,
)
from covey.formats.tables.spellings import Numbers, SpellingError, Times
from covey.formats.tables.time_units import are_clock_times, doubts_about_clock, in_seconds, span_of

_LIMITS = {"lon": (-180, 360), "lat": (-90, 90), "weight": (0, 1e15)}
_LEFT_OUT_MAX = 0.25
_PLACE_LIMITS = (-1e12, 1e12)


class EventTable(NamedTuple):
    places: Array  # (events, 2): x and y, or longitude and latitude in degrees
    geographic: bool
    times: Array  # Seconds, counted from the Unix epoch if `dated`.
    zones: Array  # Seconds by which each event's local time is ahead of UTC.
    dated: bool
    weights: Array
    remarks: Remarks


def read_events(
    path: Path,
    columns: Columns | None,
    timed: bool,
    day_first: bool | None,
    unit: TimeUnit | None = None,
) -> EventTable:
    """The rows that have a position, and a time if they are `timed`."""
    text = read_table(path)
    header = _find_header(path, text, columns, timed)
    geographic = "lon" in header.columns
    is_european = header.delimiter == ";"
    numbers = Numbers(is_european or geographic, point_may_group=is_european and not geographic)
    clocks: dict[str, Times] = {
        key: Times(numbers, day_first) for key in header.columns if key in {"t", "date"}
    }
    parts: dict[str, list[Array]] = {key: [] for key in header.columns}
    unplaced = 0
    totals: list[int] = []

    def fail(line: int, key: str, problem: str) -> InputError:
        name = header.cells[header.columns[key]].strip()
        return InputError(f"{path}: line {line}, column {name!r}: {problem}")

    for lines, cells in chunks(path, text, header, totals):
        numbers.learn(cells.values())
        placed: Mask = np.ones(len(lines), bool)
        values: dict[str, Array] = {}
        # The position comes first, because the rest of a row without one does not matter.
        for key in header.columns:
            try:
                texts = list(itertools.compress(cells[key], placed))
                values[key] = np.full(len(lines), np.nan)
                values[key][placed] = clocks.get(key, numbers).read(texts)
                if key not in clocks:
                    _check_range(key, values[key][placed], texts)
            except SpellingError as error:
                line = next(
                    n for n, cell in zip(lines, cells[key], strict=True) if cell == error.text
                )
                raise fail(line, key, str(error)) from None
            if key in ("x", "y", "lon", "lat"):
                placed &= ~np.isnan(values[key])
            if key == "lat":  # Geocoders write 0, 0 when they fail.
                placed &= (values["lon"] != 0) | (values["lat"] != 0)
        unplaced += int((~placed).sum())
        for key, column in values.items():
            parts[key].append(column[placed])

    table = {key: np.concatenate([np.zeros(0), *pieces]) for key, pieces in parts.items()}
    places = np.column_stack([table[key] for key in (("lon", "lat") if geographic else "xy")])
    used = {key: header.cells[index].strip() for key, index in header.columns.items()}
    unused = [
        cell.strip()
        for index, cell in enumerate(header.cells)
        if cell.strip() and index not in header.columns.values()
    ]

    def finished(key: str) -> tuple[Array, Array, bool]:
        try:
            return clocks[key].finish(table[key])
        except SpellingError as error:
            numbered = enumerate(lines_of(text), 1)
            found = (n for n, line in numbered if n > header.lines and error.text in line)
            raise fail(next(found, header.lines), key, str(error)) from None

    nothing, about_times = np.zeros(len(places)), Remarks()
    times, zones, dated = finished("t") if timed else (nothing, nothing, False)
    if timed and not dated:
        clock = clocks["t"]
        if not (unit or "date" in used):
            may_be_clock = not clock.are_numbers or are_clock_times(times).all()
            dates = date_columns(unused) if columns is None or columns.date is None else []
            is_clock = may_be_clock and (clock.has_padding or not clock.are_numbers)
            if is_clock and len(dates) == 1:
                with contextlib.suppress(InputError):
                    named = Columns.model_validate(used | {"date": dates[0]})
                    return read_events(path, named, timed, day_first)
            about_times = doubts_about_clock(times, clock, dates) if may_be_clock else about_times
        if clock.are_numbers:
            unit = unit or ("clock" if "date" in used else None)
            if unit == "clock" and not (is_valid := are_clock_times(times)).all():
                raise InputError(
                    f"{path}: {times[is_valid.argmin()]:g} in the column {used['t']!r} is no time "
                    "of day; write 06:00 or 0600, or set `time_unit`"
                )
            times, dated, about_units = in_seconds(times, unit, used["t"])
            about_times = about_times.joined(about_units)
    if "date" in used:
        days, _, has_dates = finished("date")
        if dated or not has_dates:
            which = f"{used['t']!r} holds dates too" if dated else "it holds no dates"
            raise InputError(f"{path}: `date` names {used['date']!r}, but {which}; remove `date`")
        times, dated = days // 86_400 * 86_400 + times, True
    kept = ~np.isnan(times)
    counts = {"position": unplaced, "time": int((~kept).sum())}
    notes = tuple(
        f"{count:,} {'row has' if count == 1 else 'rows have'} no {what}, and "
        f"{'is' if count == 1 else 'are'} left out"
        for what, count in counts.items()
        if count
    )
    if totals:
        notes += (f"{counted(len(totals), 'row')} of totals, from line {totals[0]}, left out",)
    if not kept.any():
        raise InputError(
            f"{path}: holds no events; " + "; ".join(notes or ["add rows below the header"])
        )
    weights = table.get("weight", np.ones(len(places)))
    events = EventTable(
        places[kept], geographic, times[kept], zones[kept], dated, weights[kept], Remarks()
    )
    rows = len(places) + unplaced + len(totals)
    remarks = Remarks(tuple(_account(events, rows, used, unused))).joined(
        Remarks(doubts=notes) if 1 - kept.sum() / rows > _LEFT_OUT_MAX else Remarks(notes=notes),
        about_times,
        Remarks(doubts=tuple(doubts_about_headers(used, unused, columns))),
    )
    return events._replace(remarks=remarks)


def _account(
    events: EventTable, rows: int, used: dict[str, str], unused: list[str]
) -> Iterator[str]:
    roles = ", ".join(f"{key} from {name[:40]!r}" for key, name in used.items())
    rest = f"not used: {', '.join(repr(name[:40]) for name in unused)}"
    yield f"{counted(rows, 'row')}, with {roles}; {rest if unused else 'no other column'}"
    names = ("longitude", "latitude") if events.geographic else ("x", "y")
    columns = dict(zip(names, events.places.T, strict=True))
    columns |= {"weight": events.weights} if "weight" in used else {}
    yield ", ".join(f"{key} {each.min():.8g} to {each.max():.8g}" for key, each in columns.items())
    if "t" in used:
        yield f"times {span_of(events.times + events.zones, events.dated)}"


def _check_range(key: str, values: Array, texts: list[str]) -> None:
    low, high = _LIMITS.get(key, _PLACE_LIMITS)
    wrong = (values < low) | (values > high) | (np.isnan(values) & (key == "weight"))
    if wrong.any():
        text = texts[wrong.argmax()]
        cure = {
            "weight": "is no weight; a weight must be finite and not negative",
            "lon": "is no longitude; give degrees, or name the columns as `x` and `y`",
            "lat": "is no latitude; give degrees, and check that `lon` and `lat` are not swapped",
        }
        raise SpellingError(text, cure.get(key, "is out of range; give a finite position"))


def _find_header(path: Path, text: str, columns: Columns | None, timed: bool) -> Header:
    choices = [{key: key for key in keys} for keys in (("x", "y"), ("lon", "lat"))] + [
        {"lon": "longitude", "lat": "latitude"}
    ]
    choices = [choice | ({"t": "t"} if timed else {}) for choice in choices]
    if columns is not None:
        order = ("x", "y", "lon", "lat", "t", "date", "weight")
        choices = [{key: name for key in order if (name := getattr(columns, key))}]
    header = find_header(path, text, choices, "Name them in `columns`")
    plain = [*map(plain_name, header.cells)] if columns is None else []
    if "t" in plain and not timed:
        raise InputError(f"{path}: has a column of times; add `time_sigma`")
    if "weight" in plain:
        header.columns["weight"] = column_named(path, "weight", header.cells)
    return header

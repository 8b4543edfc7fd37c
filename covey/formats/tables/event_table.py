"""Reads a CSV file of events, as spreadsheets and databases write it."""

import contextlib
import csv
import difflib
import functools
import itertools
import re
import unicodedata
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

import numpy as np

from covey.common.arrays import Array, Indices, Mask
from covey.common.errors import InputError
from covey.common.text import read_text
from covey.formats.options import Columns, TimeUnit
from covey.formats.remarks import Remarks, counted
from covey.formats.tables.headers import date_columns, doubts_about_headers
from covey.formats.tables.spellings import Numbers, SpellingError, Times
from covey.formats.tables.time_units import are_clock_times, doubts_about_clock, in_seconds, span_of

FILE_BYTES_MAX = 2**28
ROWS_MAX = 5_000_000
_HEADER_LINES_MAX = 100
_CHUNK = 2**12
_DELIMITERS = ",;\t|"
_LIMITS = {"lon": (-180, 360), "lat": (-90, 90), "weight": (0, 1e15)}
_SURE_TOTALS = {"grand total", "subtotal"}
_TOTALS = {"total", "totals", "sum", "summe", "gesamt", *_SURE_TOTALS}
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


class _Header(NamedTuple):
    lines: int  # How many to skip, the header's own included.
    delimiter: str
    cells: list[str]
    columns: dict[str, int]


def read_events(
    path: Path,
    columns: Columns | None,
    timed: bool,
    day_first: bool | None,
    unit: TimeUnit | None = None,
) -> EventTable:
    """The rows that have a position, and a time if they are `timed`."""
    text = read_text(path, FILE_BYTES_MAX)
    if text.count("\n") > ROWS_MAX + 1:
        raise InputError(f"{path}: is over the limit of {ROWS_MAX:,} rows; thin it out")
    header = _find_header(
        path, list(itertools.islice(_lines(text), _HEADER_LINES_MAX)), columns, timed
    )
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

    for lines, cells in _chunks(path, text, header, totals):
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

    table = {key: np.concatenate([np.zeros(0), *chunks]) for key, chunks in parts.items()}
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
            numbered = enumerate(_lines(text), 1)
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


def _lines(text: str) -> Iterator[str]:
    """One at a time, so that a large file is not held twice."""
    start = 0
    while start < len(text):
        end = text.find("\n", start + 2**16) + 1 or len(text)
        yield from re.findall(r"[^\n]*\n|[^\n]+", text[start:end])
        start = end


@functools.lru_cache(maxsize=1024)
def _plain(name: str) -> str:
    """A header without what people vary: letter case, accents' encoding, spaces and quotes."""
    return re.sub(r"[\s_'\"#-]+", "", unicodedata.normalize("NFKC", name).casefold())


def _find_header(path: Path, lines: list[str], columns: Columns | None, timed: bool) -> _Header:
    """The first line that names every column. Titles and comments may stand above it."""
    choices = [{key: key for key in keys} for keys in (("x", "y"), ("lon", "lat"))] + [
        {"lon": "longitude", "lat": "latitude"}
    ]
    choices = [choice | ({"t": "t"} if timed else {}) for choice in choices]
    if columns is not None:
        order = ("x", "y", "lon", "lat", "t", "date", "weight")
        choices = [{key: name for key in order if (name := getattr(columns, key))}]
    best: tuple[tuple[int, int], list[str], list[str]] = ((-1, 0), [], [])
    for (number, line), delimiter in itertools.product(enumerate(lines, 1), _DELIMITERS):
        try:
            cells = next(csv.reader([line], delimiter=delimiter, skipinitialspace=True), [])
        except csv.Error:
            continue
        plain = [_plain(cell) for cell in cells]
        for wanted in choices:
            missing = [name for name in wanted.values() if _plain(name) not in plain]
            if not missing:
                if columns is None and "weight" in plain:
                    wanted = wanted | {"weight": "weight"}
                if columns is None and "t" in plain and not timed:
                    raise InputError(f"{path}: has a column of times; add `time_sigma`")
                found = {key: _column(path, name, cells) for key, name in wanted.items()}
                return _Header(number, delimiter, cells, found)
            words = [cell.strip() for cell in cells if re.match(r"\W*[^\W\d]", cell)]
            if (score := (len(wanted) - len(missing), len(words))) > best[0]:
                best = (score, missing, [cell.strip() for cell in cells] if words else [])
    _, missing, present = best
    if not present:
        raise InputError(f"{path}: has no header; name the columns in its first line")
    close = difflib.get_close_matches(missing[0], present, n=1)
    raise InputError(
        f"{path}: has no column {' or '.join(map(repr, missing))}; its columns are "
        f"{', '.join(repr(name[:40]) for name in present[:60])}. Name them in `columns`"
        + (f": did you mean {close[0]!r}?" if close else "")
        + ". If they look garbled, save the file as UTF-8" * (not "".join(present).isascii())
    )


def _column(path: Path, name: str, cells: list[str]) -> int:
    exact = [index for index, cell in enumerate(cells) if cell.strip() == name]
    found = exact or [index for index, cell in enumerate(cells) if _plain(cell) == _plain(name)]
    if len(found) > 1:
        raise InputError(f"{path}: has {len(found)} columns named {name!r}; rename all but one")
    return found[0]


def _chunks(
    path: Path, text: str, header: _Header, totals: list[int]
) -> Iterator[tuple[Indices, dict[str, list[str]]]]:
    """Some rows at a time: their line numbers, and their cells in each column that matters.

    The lines of a spreadsheet's totals, which would be read as one far and heavy event, go to
    `totals`.
    """
    lines = itertools.islice(_lines(text), header.lines, None)
    reader = csv.reader(lines, delimiter=header.delimiter, skipinitialspace=True, strict=True)
    width = len(header.cells)
    numbers: list[int] = []
    rows: list[list[str]] = []

    def flush() -> tuple[Indices, dict[str, list[str]]]:
        cells = {key: [row[index] for row in rows] for key, index in header.columns.items()}
        return np.array(numbers) + header.lines, cells

    def has_figures(row: list[str]) -> bool:
        """In every column that matters, so that it is an event whatever its first cell says."""
        cells = (row[index] if index < len(row) else "" for index in header.columns.values())
        return all(re.match(r"[^#]*\d", cell) for cell in cells)

    line, ends_in_total = 0, False
    try:
        for row in reader:
            line, first = reader.line_num, line + 1
            # Blank rows, the header again where files were joined, and comments.
            if not "".join(row).strip() or row == header.cells:
                continue
            if len(row) != width and row[0].startswith(("#", "```")) and not has_figures(row):
                continue
            label = next(filter(None, row)).strip(" :").casefold()
            if label in _TOTALS and (label in _SURE_TOTALS or not has_figures(row)):
                totals.append(first + header.lines)
                continue
            if len(rows) == _CHUNK:
                yield flush()
                rows, numbers = [], []
            ends_in_total = label in _TOTALS  # Anywhere but at the end, it may be a name.
            if len(row) != width:
                if "".join(row[width:]).strip():
                    raise InputError(
                        f"{path}: line {first + header.lines} has {len(row)} cells and the header "
                        f"{width}; put cells that hold {header.delimiter!r} in quotes"
                    )
                row += [""] * (width - len(row))
            rows.append(row)
            numbers.append(first)
    except csv.Error as error:
        raise InputError(
            f"{path}: line {line + 1 + header.lines} is not valid CSV ({error}); check its quotes"
        ) from None
    if ends_in_total:
        totals.append(numbers.pop() + header.lines)
        rows.pop()
    if rows:
        yield flush()

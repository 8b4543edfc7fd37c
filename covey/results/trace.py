"""`trace.csv`: the ground truth for every vehicle at every tick."""

import contextlib
import csv
import itertools
import math
import tempfile
import weakref
from collections.abc import Iterable, Iterator, Sequence
from pathlib import Path
from typing import NamedTuple, Self

import numpy as np

from covey.common.arrays import Array
from covey.common.errors import InputError, unwritable
from covey.common.text import read_lines
from covey.models import Vehicle
from covey.scenario import Scenario

_IN_MEMORY_BYTES = 2**22
_PAGE_TICKS, _STRETCH_POSES, _WAITING_ROWS = 256, 2**13, 2**12
_TITLE_LINES_MAX = 20


class Trace(NamedTuple):
    times: Array  # (ticks,)
    positions: Array  # (ticks, agents, dimension)
    headings: Array  # (ticks, agents); 0 for a vehicle without one
    speeds: Array  # (ticks, agents)


def trace_row(vehicle: Vehicle, state: Array) -> list[float]:
    """Position, heading and speed."""
    index = vehicle.model.heading
    heading = 0.0 if index is None else math.remainder(state.item(index), math.tau)
    return [*vehicle.place(state), heading, vehicle.speed(state)]


def trace_of(times: Array, rows: Array) -> Trace:
    """From `trace_row`s, as (ticks, agents, columns)."""
    return Trace(times, rows[..., :-2], rows[..., -2], rows[..., -1])


def _columns(scenario: Scenario) -> list[str]:
    return [*"xyz"[: scenario.arena.dimension], "heading", "speed"]


class TraceWriter:
    def __init__(self, path: Path, scenario: Scenario, vehicles: list[Vehicle]) -> None:
        self._agents, self._dt = (
            list(zip(scenario.names, vehicles, strict=True)),
            scenario.tracker.dt,
        )
        smallest = min(1.0, self._dt / 0.01, *(vehicle.unit_m for vehicle in vehicles))
        self._digits = 6 - math.floor(math.log10(smallest))
        self._path, self._file = path, path.open("x", encoding="utf-8", buffering=1)
        self._write_lines([",".join(["t", "agent", *_columns(scenario)])])

    def write(self, tick: int, states: list[Array]) -> None:
        lines = (
            f"{tick * self._dt:.{self._digits}f},{name},"
            + ",".join(f"{value:.{self._digits}f}" for value in trace_row(vehicle, state))
            for (name, vehicle), state in zip(self._agents, states, strict=True)
        )
        self._write_lines(lines)

    def close(self) -> None:
        with contextlib.suppress(OSError):  # Only what `write` has already failed on is left.
            self._file.close()

    def _write_lines(self, lines: Iterable[str]) -> None:
        try:
            self._file.write("\n".join(lines) + "\n")
        except OSError as error:
            raise unwritable(self._path, error) from None


class TraceStore:
    """A trace of any length. It lies in a temporary file, and is read a stretch at a time."""

    def __init__(self, scenario: Scenario) -> None:
        self._agents, self._dt = len(scenario.agents), scenario.tracker.dt
        self._width = 1 + len(_columns(scenario))  # The first is 1 in a row that has been put.
        self._file = tempfile.SpooledTemporaryFile(_IN_MEMORY_BYTES)  # noqa: SIM115
        weakref.finalize(self, self._file.close)
        self.ticks = range(0)
        """Those that count."""

    @classmethod
    def read(cls, path: Path, scenario: Scenario) -> Self:
        """Every tick that is whole. The file may have been through a spreadsheet."""
        store, places = cls(scenario), {name: index for index, name in enumerate(scenario.names)}
        waiting: list[list[list[float]]] = [[] for _ in places]
        counts, most = [0] * len(places), max(_WAITING_ROWS // len(places), 16)

        def flush(index: int) -> None:
            rows = np.array(waiting[index]).reshape(-1, store._width)
            # The observer looks between neighbouring rows, so sorted or thinned ones mislead it.
            due = (counts[index] + np.arange(len(rows))) * scenario.tracker.dt
            if not (np.abs(rows[:, 0] - due) < 1e-5).all():
                raise InputError(
                    f"{path}: does not hold every tick in order; use the run's own trace"
                )
            store.put(index, counts[index], rows[:, 1:])
            counts[index] += len(rows)
            waiting[index].clear()

        for line, (name, *cells) in _rows(path, ["agent", "t", *_columns(scenario)]):
            try:
                values = [float(cell.replace(",", ".")) for cell in cells]
            except ValueError:
                values = [math.nan]
            if name not in places or not math.isfinite(sum(values)):
                flaw = (
                    "a value is not a number" if name in places else f"no agent is named {name!r}"
                )
                raise InputError(f"{path}: line {line}: {flaw}; use the run's own trace")
            waiting[places[name]].append(values)
            if len(waiting[places[name]]) == most:
                flush(places[name])
        for index in places.values():
            flush(index)
        store.ticks = range(min(counts))
        return store

    def put(self, agent: int, tick: int, rows: Array) -> None:
        """One vehicle's `trace_row`s, from this tick on."""
        marked = np.column_stack([np.ones(len(rows)), rows])
        try:
            for part in self._seek(agent, tick, len(rows)):
                self._file.write(marked[part].tobytes())
        except OSError as error:
            raise unwritable(Path(tempfile.gettempdir()), error, "TMPDIR") from None

    def at(self, ticks: Sequence[int]) -> Trace:
        """They must rise. A vehicle that was not put is at NaN."""
        wanted = np.array(ticks, np.intp)
        table = np.zeros((len(wanted), self._agents, self._width))
        pages = np.flatnonzero(np.diff(wanted // _PAGE_TICKS)) + 1
        for rows in np.split(np.arange(len(wanted)), pages) if len(wanted) else ():
            first = wanted.item(rows[0])
            page = np.zeros((wanted[rows[-1]] + 1 - first, self._width))
            for agent in range(self._agents):
                next(self._seek(agent, first, len(page)))
                data = self._file.read(page.nbytes).ljust(page.nbytes, b"\0")
                table[rows, agent] = np.frombuffer(data).reshape(page.shape)[wanted[rows] - first]
        table[table[..., 0] == 0] = np.nan
        return trace_of((wanted.astype(float) * self._dt).round(9), table[..., 1:])

    def stretches(self, overlap: int = 0) -> Iterator[tuple[range, Trace]]:
        """All of it in order. Each but the first begins `overlap` ticks before its range."""
        length = max(_STRETCH_POSES // self._agents, 2 * _PAGE_TICKS)
        for first in self.ticks[::length]:
            ticks = range(first, min(first + length, self.ticks.stop))
            yield ticks, self.at(range(max(first - overlap, self.ticks.start), ticks.stop))

    def _seek(self, agent: int, tick: int, count: int) -> Iterator[slice]:
        """Goes to each page in turn that these ticks lie on, and says which of them do."""
        done = 0
        while done < count:
            page, row = divmod(tick + done, _PAGE_TICKS)
            self._file.seek(((page * self._agents + agent) * _PAGE_TICKS + row) * self._width * 8)
            if self._file.tell() > _IN_MEMORY_BYTES:
                self._file.rollover()  # Before a write far ahead fills the gap with zeros.
            yield slice(done, done := min(done + _PAGE_TICKS - row, count))


def read_trace(path: Path, scenario: Scenario) -> Trace:
    """The whole of it, in memory."""
    store = TraceStore.read(path, scenario)
    return store.at(store.ticks)


def _rows(path: Path, columns: list[str]) -> Iterator[tuple[int, list[str]]]:
    """Each row's line number, and its cells in these columns."""
    lines = read_lines(path)
    top = list(itertools.islice(lines, _TITLE_LINES_MAX))
    if not "".join(top[:1]).endswith("\n"):  # The run has only just begun.
        return
    for first, delimiter in itertools.product(range(len(top)), ",;\t"):
        header = [cell.strip(' "\n').lower() for cell in top[first].split(delimiter)]
        if set(columns) <= set(header):
            break
    else:
        raise InputError(f"{path}: lacks the header {','.join(columns)}; use the run's own trace")
    places, latest = [header.index(column) for column in columns], ""

    def remembered() -> Iterator[str]:
        nonlocal latest
        for latest in itertools.chain(top[first + 1 :], lines):  # noqa: UP028
            yield latest

    reader = csv.reader(remembered(), delimiter=delimiter, skipinitialspace=True)
    try:
        for row in reader:
            cells = [row[place].strip() if place < len(row) else "" for place in places]
            is_cut_short = not latest.endswith("\n") and not all(cells)
            if any(cells) and not is_cut_short:
                yield first + 1 + reader.line_num, cells
    except csv.Error as error:
        raise InputError(f"{path}: is not CSV ({error}); use the run's own trace") from None

"""`trace.csv`: the ground truth for every vehicle at every tick."""

import contextlib
import csv
import itertools
import math
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import NamedTuple

import numpy as np

from covey.common.arrays import Array
from covey.common.errors import InputError, unwritable
from covey.common.text import read_text
from covey.models import Vehicle
from covey.scenario import Scenario

_BYTES_MAX = 2**31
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


def read_trace(path: Path, scenario: Scenario) -> Trace:
    """Every tick that is whole. The file may have been through a spreadsheet."""
    columns = ["t", *_columns(scenario)]
    tracks: dict[str, list[list[float]]] = {name: [] for name in scenario.names}
    for line, (name, *cells) in _rows(path, ["agent", *columns]):
        try:
            values = [float(cell.replace(",", ".")) for cell in cells]
        except ValueError:
            values = [math.nan]
        if name not in tracks or not math.isfinite(sum(values)):
            flaw = "a value is not a number" if name in tracks else f"no agent is named {name!r}"
            raise InputError(f"{path}: line {line}: {flaw}; use the run's own trace")
        tracks[name].append(values)
    ticks = min(map(len, tracks.values()))
    table = np.array([track[:ticks] for track in tracks.values()])
    table = table.reshape(len(tracks), ticks, len(columns)).swapaxes(0, 1)
    # The observer looks between neighbouring rows, so rows that were sorted or thinned mislead it.
    if not (np.abs(table[..., 0] - np.arange(ticks)[:, None] * scenario.tracker.dt) < 1e-5).all():
        raise InputError(f"{path}: does not hold every tick in order; use the run's own trace")
    return trace_of(table[:, 0, 0], table[..., 1:])


def _rows(path: Path, columns: list[str]) -> Iterator[tuple[int, list[str]]]:
    """Each row's line number, and its cells in these columns."""
    lines = read_text(path, _BYTES_MAX).split("\n")
    if len(lines) == 1:  # The run has only just begun.
        return
    for first, delimiter in itertools.product(range(min(len(lines), _TITLE_LINES_MAX)), ",;\t"):
        header = [cell.strip(' "').lower() for cell in lines[first].split(delimiter)]
        if set(columns) <= set(header):
            break
    else:
        raise InputError(f"{path}: lacks the header {','.join(columns)}; use the run's own trace")
    places = [header.index(column) for column in columns]
    reader = csv.reader(lines[first + 1 :], delimiter=delimiter, skipinitialspace=True)
    try:
        for row in reader:
            number = first + 1 + reader.line_num
            cells = [row[place].strip() if place < len(row) else "" for place in places]
            is_cut_short = number == len(lines) and not all(cells)
            if any(cells) and not is_cut_short:
                yield number, cells
    except csv.Error as error:
        raise InputError(f"{path}: is not CSV ({error}); use the run's own trace") from None

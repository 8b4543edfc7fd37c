"""`trace.csv`: the ground truth for every vehicle at every tick."""

import csv
import io
import math
from pathlib import Path
from typing import NamedTuple

import numpy as np

from hardware.vehicles import Vehicle
from protocol.arrays import Array
from protocol.errors import InputError
from protocol.scenario import Scenario
from protocol.text import read_text

_BYTES_MAX = 2**31


class Trace(NamedTuple):
    times: Array  # (ticks,)
    positions: Array  # (ticks, agents, dimension)
    headings: Array  # (ticks, agents); 0 for a vehicle without one
    speeds: Array  # (ticks, agents)


def trace_row(vehicle: Vehicle, state: Array) -> list[float]:
    """Position, heading and speed."""
    index = vehicle.model.heading
    heading = 0.0 if index is None else math.remainder(state[index], math.tau)
    return [*state[vehicle.position], heading, vehicle.speed(state)]


def trace_of(times: Array, rows: Array) -> Trace:
    """From `trace_row`s, as (ticks, agents, columns)."""
    return Trace(times, rows[..., :-2], rows[..., -2], rows[..., -1])


def _columns(scenario: Scenario) -> list[str]:
    return [*"xyz"[: scenario.arena.dimension], "heading", "speed"]


class TraceWriter:
    def __init__(self, path: Path, scenario: Scenario, fleet: list[Vehicle]) -> None:
        self._agents, self._dt = list(zip(scenario.names, fleet, strict=True)), scenario.tracker.dt
        self._file = path.open("x", encoding="utf-8", buffering=1)
        self._file.write(",".join(["t", "agent", *_columns(scenario)]) + "\n")

    def write(self, tick: int, states: list[Array]) -> None:
        lines = (
            f"{tick * self._dt:.6f},{name},"
            + ",".join(f"{value:.6f}" for value in trace_row(vehicle, state))
            for (name, vehicle), state in zip(self._agents, states, strict=True)
        )
        self._file.write("\n".join(lines) + "\n")

    def close(self) -> None:
        self._file.close()


def read_trace(path: Path, scenario: Scenario) -> Trace:
    """Every tick that is whole."""
    text, columns = read_text(path, _BYTES_MAX), ["t", *_columns(scenario)]
    tracks: dict[str, list[list[float]]] = {name: [] for name in scenario.names}
    reader = csv.DictReader(io.StringIO(text[: text.rfind("\n") + 1]))
    try:
        for row in reader:
            tracks[row["agent"]].append([float(row[column]) for column in columns])
    except (KeyError, ValueError, TypeError, csv.Error):
        raise InputError(
            f"{path}: line {reader.line_num} is not as covey wrote it; use the run's own trace"
        ) from None
    ticks = min(map(len, tracks.values()))
    table = np.array([track[:ticks] for track in tracks.values()])
    table = table.reshape(len(tracks), ticks, len(columns)).swapaxes(0, 1)
    # The observer looks between neighbouring rows, so rows that were sorted or thinned mislead it.
    if not (np.abs(table[..., 0] - np.arange(ticks)[:, None] * scenario.tracker.dt) < 1e-5).all():
        raise InputError(f"{path}: does not hold every tick in order; use the run's own trace")
    return trace_of(table[:, 0, 0], table[..., 1:])

"""People's tracks from a CSV file: straight between rows, and absent outside them."""

import functools
import itertools
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from covey.common.arrays import Array
from covey.common.errors import InputError, unreadable
from covey.formats.tables.layout import chunks, find_header, read_table
from covey.formats.tables.spellings import Numbers, SpellingError


class Tracks:
    def __init__(self, rows: dict[str, Array]) -> None:
        """For each person, rows of t, x and y, in order of time."""
        self.rows, self._names = rows, list(rows)
        self._spans = np.array([each[[0, -1], 0] for each in rows.values()]).reshape(-1, 2)

    @property
    def end(self) -> float:
        return float(self._spans.max(initial=0.0))

    @property
    def most_at_once(self) -> int:
        begins, ends = np.sort(self._spans, axis=0).T
        return int((np.arange(len(begins)) + 1 - np.searchsorted(ends, begins)).max(initial=0))

    def during(self, begin: float, end: float) -> Iterator[str]:
        present = (self._spans[:, 0] <= end) & (self._spans[:, 1] >= begin)
        return (self._names[index] for index in present.nonzero()[0])

    def at(self, time: float) -> dict[str, Array]:
        return {name: self.along(name, np.array([time]))[0] for name in self.during(time, time)}

    def along(self, name: str, times: Array) -> Array:
        """NaN where they are absent."""
        when, *axes = self.rows[name].T
        return np.array([np.interp(times, when, axis, np.nan, np.nan) for axis in axes]).T


def read_tracks(path: Path) -> Tracks:
    try:
        status = path.stat()
    except OSError as error:
        raise unreadable(path, error) from None
    return _read(path, (status.st_mtime_ns, status.st_size))


@functools.lru_cache(2)
def _read(path: Path, version: object) -> Tracks:
    text, keys = read_table(path), ("t", "x", "y")
    choices = [{"t": t, "id": "id", "x": "x", "y": "y"} for t in ("t", "time")]
    header = find_header(path, text, choices, "Call them t, id, x and y")
    numbers = Numbers(header.delimiter == ";")
    blocks, names = [np.zeros((0, 4))], dict[str, int]()
    for lines, cells in chunks(path, text, header, []):
        numbers.learn(cells[key] for key in keys)
        try:
            block = np.column_stack([numbers.read(cells[key]) for key in keys])
        except SpellingError as error:
            row = min(cells[key].index(error.text) for key in keys if error.text in cells[key])
            raise InputError(f"{path}: line {lines[row]}: {error}") from None
        ids = [name.strip() for name in cells["id"]]
        is_whole = np.logical_and((np.abs(block) < 1e12).all(axis=1), list(map(bool, ids)))
        is_gap = np.isnan(block[:, 1:]).all(
            axis=1
        )  # Trackers leave the place empty for the unseen.
        if not (is_whole | is_gap).all():
            line = lines[(is_whole | is_gap).argmin()]
            raise InputError(f"{path}: line {line} lacks an id, a time or a place; complete it")
        people = [names.setdefault(name, len(names)) for name in itertools.compress(ids, is_whole)]
        blocks.append(np.column_stack([block[is_whole], people]))
    table = np.unique(np.vstack(blocks)[:, [3, 0, 1, 2]], axis=0)
    if (twice := (np.diff(table[:, :2], axis=0) == 0).all(axis=1)).any():
        number, time = table[twice.argmax(), :2]
        raise InputError(
            f"{path}: {list(names)[int(number)][:40]!r} is in two places at {time:g} s; "
            "give each person an id of their own"
        )
    parts = np.split(table[:, 1:], np.flatnonzero(np.diff(table[:, 0])) + 1)
    return Tracks(dict(zip(names, parts, strict=False)))

"""Finds the header and the rows of a CSV file, as spreadsheets and databases write it."""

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

from covey.common.arrays import Indices
from covey.common.errors import InputError
from covey.common.text import read_text

FILE_BYTES_MAX = 2**28
ROWS_MAX = 5_000_000
_HEADER_LINES_MAX = 100
_CHUNK = 2**12
_DELIMITERS = ",;\t|"
_SURE_TOTALS = {"grand total", "subtotal"}
_TOTALS = {"total", "totals", "sum", "summe", "gesamt", *_SURE_TOTALS}


class Header(NamedTuple):
    lines: int  # How many to skip, the header's own included.
    delimiter: str
    cells: list[str]
    columns: dict[str, int]


def lines_of(text: str) -> Iterator[str]:
    """One at a time, so that a large file is not held twice."""
    start = 0
    while start < len(text):
        end = text.find("\n", start + 2**16) + 1 or len(text)
        yield from re.findall(r"[^\n]*\n|[^\n]+", text[start:end])
        start = end


@functools.lru_cache(maxsize=1024)
def plain_name(name: str) -> str:
    """A header without what people vary: letter case, accents' encoding, spaces and quotes."""
    return re.sub(r"[\s_'\"#-]+", "", unicodedata.normalize("NFKC", name).casefold())


def read_table(path: Path) -> str:
    text = read_text(path, FILE_BYTES_MAX)
    if text.count("\n") > ROWS_MAX + 1:
        raise InputError(f"{path}: is over the limit of {ROWS_MAX:,} rows; thin it out")
    return text


def find_header(path: Path, text: str, choices: list[dict[str, str]], cure: str) -> Header:
    """The first line that names every column of a choice. Titles may stand above it."""
    lines = list(itertools.islice(lines_of(text), _HEADER_LINES_MAX))
    best: tuple[tuple[int, int], list[str], list[str]] = ((-1, 0), [], [])
    for (number, line), delimiter in itertools.product(enumerate(lines, 1), _DELIMITERS):
        try:
            cells = next(csv.reader([line], delimiter=delimiter, skipinitialspace=True), [])
        except csv.Error:
            continue
        plain = [plain_name(cell) for cell in cells]
        for wanted in choices:
            missing = [name for name in wanted.values() if plain_name(name) not in plain]
            if not missing:
                found = {key: column_named(path, name, cells) for key, name in wanted.items()}
                return Header(number, delimiter, cells, found)
            words = [cell.strip() for cell in cells if re.match(r"\W*[^\W\d]", cell)]
            if (score := (len(wanted) - len(missing), len(words))) > best[0]:
                best = (score, missing, [cell.strip() for cell in cells] if words else [])
    _, missing, present = best
    if not present:
        raise InputError(f"{path}: has no header; name the columns in its first line")
    close = difflib.get_close_matches(missing[0], present, n=1)
    raise InputError(
        f"{path}: has no column {' or '.join(map(repr, missing))}; its columns are "
        f"{', '.join(repr(name[:40]) for name in present[:60])}. {cure}"
        + (f": did you mean {close[0]!r}?" if close else "")
        + ". If they look garbled, save the file as UTF-8" * (not "".join(present).isascii())
    )


def column_named(path: Path, name: str, cells: list[str]) -> int:
    exact = [index for index, cell in enumerate(cells) if cell.strip() == name]
    found = exact or [
        index for index, cell in enumerate(cells) if plain_name(cell) == plain_name(name)
    ]
    if len(found) > 1:
        raise InputError(f"{path}: has {len(found)} columns named {name!r}; rename all but one")
    return found[0]


def chunks(
    path: Path, text: str, header: Header, totals: list[int]
) -> Iterator[tuple[Indices, dict[str, list[str]]]]:
    """Some rows at a time: their line numbers, and their cells in each column that matters.

    The lines of a spreadsheet's totals, which would be read as one far and heavy event, go to
    `totals`.
    """
    lines = itertools.islice(lines_of(text), header.lines, None)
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

"""A sweep's results: a flat row for each run, and what the seeds of one setting have in common."""

import csv
import io
from collections.abc import Sequence
from typing import Any, TypeAlias

from covey.experiments.sweep.plan import Case
from covey.results.summary import Summary

Row: TypeAlias = dict[str, Any]

_COLUMNS = "seed", "safe", "cost_over_ideal", "cost", "least_gap", "warnings", "error", "folder"


def row_of(case: Case, outcome: Summary | str) -> Row:
    """A text says why the run failed. Such a run is not known to be safe."""
    row: Row = case.values | dict.fromkeys(_COLUMNS) | {"seed": case.seed, "safe": False}
    if isinstance(outcome, str):
        return row | {"error": outcome}
    return row | {
        **outcome.model_dump(include={"safe", "cost_over_ideal", "cost", "least_gap"}),
        "warnings": " ".join([*outcome.violations, *outcome.warnings]) or None,
        "folder": f"runs/{case.name}",
    }


def table_text(keys: Sequence[str], rows: Sequence[Row]) -> str:
    columns, text = [*keys, *_COLUMNS], io.StringIO()
    lines = columns, *([row[column] for column in columns] for row in rows)
    csv.writer(text, lineterminator="\n").writerows(map(_inert, line) for line in lines)
    return text.getvalue()


def grouped(rows: Sequence[Row], keys: Sequence[str]) -> dict[tuple[Any, ...], list[Row]]:
    groups: dict[tuple[Any, ...], list[Row]] = {}
    for row in rows:
        groups.setdefault(tuple(row[key] for key in keys), []).append(row)
    return groups


def figures(rows: Sequence[Row], column: str) -> list[float]:
    return [row[column] for row in rows if row[column] is not None]


def _inert(cell: Any) -> Any:
    """A spreadsheet would obey a text that begins like a formula."""
    return f"'{cell}" if isinstance(cell, str) and cell.lstrip()[:1] in tuple("=+-@") else cell

"""Checks a density that is to be sent to a running fleet."""

from collections.abc import Mapping, Sequence
from typing import Annotated, Any

from pydantic import Field, ValidationError

from covey.common.errors import Problem, ScenarioError
from covey.common.table import Table
from covey.scenario.densities import LiveTerm
from covey.scenario.explain import explain


class _Demand(Table):
    density: Annotated[tuple[LiveTerm, ...], Field(min_length=1, max_length=64)]


def parse_live_terms(terms: Sequence[Mapping[str, Any]], dimension: int) -> tuple[LiveTerm, ...]:
    """From tables with the keys of `[[density]]`, for an arena of this dimension."""
    tables = {"density": terms}
    try:
        parsed = _Demand.model_validate(tables).density
    except ValidationError as error:
        raise ScenarioError("live demand", explain(error, tables, _Demand)) from None
    problems = [
        Problem(f"density[{number}].{key}", text)
        for number, term in enumerate(parsed)
        for key, text in term.misfits(dimension)
    ]
    if problems:
        raise ScenarioError("live demand", problems)
    return parsed

"""Checks the form of what is to be sent to a running fleet."""

import math
from collections.abc import Mapping, Sequence
from typing import Annotated, Any

from pydantic import Field, ValidationError

from covey.common.errors import InputError, Problem, ScenarioError
from covey.common.table import Table
from covey.scenario.densities import LiveTerm
from covey.scenario.explain import explain
from covey.scenario.instructions import Close, Instruction, Open, Release, Send
from covey.scenario.people import PEOPLE_MAX

_NAME_BYTES_MAX = 64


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


def parse_instruction(kind: str, keys: Mapping[str, Any]) -> Instruction:
    """From the keys of an `[[instructions]]` table, without its time."""
    forms: dict[str, type[Instruction]] = {
        "send": Send,
        "release": Release,
        "close": Close,
        "open": Open,
    }
    table = {**keys, "kind": kind, "at": 0.0}
    try:
        return forms[kind].model_validate(table)
    except ValidationError as error:
        raise ScenarioError(kind, explain(error, table, forms[kind])) from None


def parse_people(people: Mapping[Any, Any]) -> dict[str, list[float] | None]:
    """Places by name. None and NaN mean that someone is lost, and a height is left out."""
    if not isinstance(people, Mapping):
        raise InputError('set_people: give a dict, as {"name": [x, y]}')
    if len(people) > PEOPLE_MAX:
        raise InputError(f"set_people: give at most {PEOPLE_MAX} people")
    places: dict[str, list[float] | None] = {}
    for key, place in people.items():
        name = str(key)
        if len(name.encode(errors="replace")) > _NAME_BYTES_MAX or not name.isprintable():
            raise InputError(f"set_people: the name {name[:40]!r} is too long, or not plain text")
        if name in places:
            raise InputError(f"set_people: two people are called {name!r}")
        try:
            x, y, *height = (math.nan, math.nan) if place is None else map(float, place)
            if len(height) > 1 or abs(x) + abs(y) > 1e9 or isinstance(place, str):
                raise ValueError
        except (TypeError, ValueError):
            raise InputError(f"set_people: the place of {name!r} is not [x, y]") from None
        places[name] = None if math.isnan(x + y) else [x, y]
    return places

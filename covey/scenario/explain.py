"""Turns pydantic's errors into messages that name the key and the cure."""

import difflib
import re
import reprlib
from collections import Counter
from collections.abc import Iterator
from typing import Any, get_args

from pydantic import BaseModel, ValidationError
from pydantic_core import ErrorDetails

from covey.common.errors import Problem

PROBLEMS_MAX = 20
_ALIKE_MAX, _ERRORS_MAX = 2, 10_000
_UNITS_AND_LIMITS = {"m", "s", "sec", "rad", "deg", "max", "min", "limit", "limits", "range"}
_CURES = {
    "finite_number": "write a finite number",
    "float_type": "write a number, without quotes",
    "int_type": "write a whole number, without quotes",
    "bool_type": "write true or false",
    "string_type": "write text in quotes",
    "tuple_type": "write a list in [brackets], or [[double brackets]] for a list of tables",
    "dict_type": "write a table",
    "model_type": "write a table",
    "model_attributes_type": "write a table",
    "greater_than": "write a number above {gt:g}",
    "greater_than_equal": "write at least {ge:g}",
    "less_than": "write a number below {lt:g}",
    "less_than_equal": "the limit is {le:g}",
    "literal_error": "write {expected}",
}


def explain(error: ValidationError, tables: Any, root: type[BaseModel]) -> list[Problem]:
    problems: dict[str, str] = {}
    # One slip in every entry of a list is told once.
    errors = [(_key(details, tables), details) for details in error.errors()[:_ERRORS_MAX]]
    alike, told = Counter(_kind(*each) for each in errors), set()
    holders = {key[: found.start()] for key, _ in errors for found in re.finditer(r"\[", key)}
    for key, details in errors:
        kind = _kind(key, details)
        if len(problems) == PROBLEMS_MAX or (kind in told and alike[kind] > _ALIKE_MAX):
            continue
        if key in holders:  # A list whose entries are wrong is also reported as too short.
            continue
        told.add(kind)
        more = f" (and likewise in {alike[kind] - 1:,} more places)" * (alike[kind] > _ALIKE_MAX)
        problems.setdefault(key, _text(details, root) + more)
    return [Problem(*item) for item in problems.items()]


def _kind(key: str, details: ErrorDetails) -> tuple[str, str]:
    is_own = details["type"] == "value_error"
    return re.sub(r"\[\d+\]", "[]", key), details["msg"] if is_own else details["type"]


def explain_within(
    key: str, error: ValidationError, table: Any, kind: type[BaseModel]
) -> list[Problem]:
    """For a table that was validated apart from the scenario, where it has this key."""
    return [Problem(f"{key}.{inner}", text) for inner, text in explain(error, table, kind)]


def _key(details: ErrorDetails, node: Any) -> str:
    """The place as the user wrote it, without the union tags that pydantic inserts."""
    key = ""
    for depth, part in enumerate(details["loc"], 1):
        if isinstance(part, int):
            key += f"[{part}]"
            node = node[part] if isinstance(node, list | tuple) and part < len(node) else None
        elif isinstance(node, dict):
            is_last = depth == len(details["loc"])
            is_tag = part in (node.get("kind"), node.get("model")) and not is_last
            if not is_tag and (part in node or (is_last and details["type"] == "missing")):
                key += f".{part}"
                node = node.get(part)
    if details["type"].startswith("union_tag"):
        key += "." + details["ctx"]["discriminator"].strip("'")
    return key.lstrip(".") or "scenario"


def _text(details: ErrorDetails, root: type[BaseModel]) -> str:
    context, given = details.get("ctx", {}), reprlib.repr(details["input"])
    match details["type"]:
        case "value_error":
            return str(context["error"])
        case "missing" if details["loc"] == ("arena", "vertices"):
            return "is missing; add it, or name a map as `file`"
        case "missing" | "union_tag_not_found":
            return "is missing; add it"
        case "extra_forbidden":
            return _unknown_key(details["loc"], root)
        case "union_tag_invalid":
            return f"{context['tag']!r} is unknown; use one of {context['expected_tags']}"
        case "too_short":
            return f"has too few entries; give at least {context['min_length']}"
        case "too_long":
            return f"has too many entries; the limit is {context['max_length']}"
        case kind if kind in _CURES:
            return f"cannot be {given}; {_CURES[kind].format(**context)}"
    return f"cannot be {given}; {details['msg']}"


def _unknown_key(place: tuple[int | str, ...], root: type[BaseModel]) -> str:
    tables = [root]
    for part in filter(lambda part: isinstance(part, str), place[:-1]):
        fields = [table.model_fields[part] for table in tables if part in table.model_fields]
        inner = [table for field in fields for table in _tables_in(field.annotation)]
        tables = [table for table in tables if part in _tags(table)] or inner or tables
    known = sorted({key for table in tables for key in table.model_fields})
    given = str(place[-1]).lower()
    close = [key for key in difflib.get_close_matches(given, known) if not _qualifies(given, key)]
    cure = f"did you mean {close[0]!r}?" if close else f"remove it, or use: {', '.join(known)}"
    return f"is not a known key; {cure}"


def _qualifies(given: str, key: str) -> bool:
    """A sensor's radius is not the vehicle's, though `radius_m` is."""
    words, own = set(given.split("_")), set(key.split("_"))
    return own < words and bool(words - own - _UNITS_AND_LIMITS)


def _tables_in(annotation: Any) -> Iterator[type[BaseModel]]:
    if not get_args(annotation) and isinstance(annotation, type):
        yield from [annotation] if issubclass(annotation, BaseModel) else []
    for argument in get_args(annotation):
        yield from _tables_in(argument)


def _tags(table: type[BaseModel]) -> tuple[Any, ...]:
    field = table.model_fields.get("kind") or table.model_fields.get("model")
    return get_args(field.annotation) if field else ()

"""Reads and writes scenario files."""

import copy
import itertools
import re
import reprlib
import tomllib
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import tomli_w
from pydantic import ValidationError

from covey.common.errors import InputError, Problem, ScenarioError
from covey.common.syntax import cure_for
from covey.common.text import read_text
from covey.scenario.explain import explain
from covey.scenario.map_file import resolve_places
from covey.scenario.root import Scenario

FILE_BYTES_MAX = 2**22
_PAIR_IN_A_LIST = re.compile(r"^( +)\[\n +([-+.\de]+),\n +([-+.\de]+),\n +\]", re.MULTILINE)
_NESTING_MAX = 32
# The parser's memory grows with the square of a key's length, so it must not see a long one.
_KEY_PART = r"""(?:(?<![\w-])[\w-]++|"(?:[^"\\\n]|\\.){0,256}+"|'[^'\n]{0,256}+')"""
_LONG_KEY = re.compile(rf"(?:{_KEY_PART}[ \t]*+\.[ \t]*+){{{_NESTING_MAX}}}")


def load_scenario(path: Path, overrides: Mapping[str, Any] | None = None) -> Scenario:
    """Read a scenario file. `overrides` maps dotted keys, as `planner.every`, to values."""
    return parse_scenario(written_tables(path, overrides), path)


def written_tables(path: Path, overrides: Mapping[str, Any] | None = None) -> dict[str, Any]:
    """What the user has stated, unchecked and without any default."""
    text = read_text(path, FILE_BYTES_MAX)
    return _overridden(parse_toml(text, path), path, overrides)


def parse_toml(text: str, path: Path) -> dict[str, Any]:
    if any(line.count(".") >= _NESTING_MAX and _LONG_KEY.search(line) for line in text.split("\n")):
        raise _too_deep(path)
    try:
        return tomllib.loads(text)
    except ValueError as error:
        cure = cure_for(text, str(error))
        raise InputError(f"{path}: is not valid TOML: {error}; {cure}") from None
    except RecursionError:
        raise _too_deep(path) from None


def parse_scenario(
    tables: Mapping[str, Any], source: Path, overrides: Mapping[str, Any] | None = None
) -> Scenario:
    """Validate a scenario's tables and fill in its defaults."""
    tables = _overridden(tables, source, overrides)
    if cause := _wrong_format(tables.get("format", 1)):
        raise ScenarioError(str(source), [Problem("format", cause)])
    if problems := resolve_places(tables, source.parent):
        raise ScenarioError(str(source), problems)
    try:
        scenario = Scenario.model_validate(tables)
    except ValidationError as error:
        raise ScenarioError(str(source), explain(error, tables, Scenario)) from None
    scenario = scenario.with_fleet_drawn(source)
    if problems := list(scenario.contradictions()):
        raise ScenarioError(str(source), problems)
    return scenario.completed(source)


def scenario_to_toml(scenario: Scenario) -> str:
    text = tomli_w.dumps(scenario.model_dump(mode="json", exclude_none=True))
    # tomli_w gives a corner four lines, and a large arena would not fit in FILE_BYTES_MAX.
    return _PAIR_IN_A_LIST.sub(r"\1[\2, \3]", text)


def _wrong_format(number: Any) -> str | None:
    if type(number) is int and number > 1:
        return f"is {number}, and this covey reads format 1; write that, or upgrade covey"
    quotes = ", without quotes" if isinstance(number, str) else ""
    return None if number == 1 else f"cannot be {reprlib.repr(number)}; write format = 1{quotes}"


def _overridden(
    tables: Mapping[str, Any], source: Path, overrides: Mapping[str, Any] | None
) -> dict[str, Any]:
    if _depth([tables, overrides]) > _NESTING_MAX:
        raise _too_deep(source)
    tables = copy.deepcopy(dict(tables))
    for key, value in (overrides or {}).items():
        try:
            if len(path := re.findall(r"[^.\[\]]+", key)) > _NESTING_MAX:
                raise _too_deep(source)
            if path[:1] == ["agents"] and path[1:] and "fleet" in tables:
                problem = Problem(key, "cannot be set, since [fleet] draws the agents")
                raise ScenarioError(str(source), [problem])
            if path[:1] in (["fleet"], ["agents"]):
                _make_way(tables, path)
            _override(tables, path, copy.deepcopy(value))
        except (LookupError, TypeError, ValueError, AttributeError):
            problem = Problem(key, "cannot be set; write a key as planner.every or agents[0].start")
            raise ScenarioError(str(source), [problem]) from None
    return tables


def _make_way(tables: dict[str, Any], path: list[str]) -> None:
    """A fleet by its count takes the place of listed agents, and the other way round."""
    if path == ["agents"]:
        tables.pop("fleet", None)
    elif path[0] == "fleet":
        kinds = {agent["vehicle"] for agent in tables.pop("agents", ())}
        tables.setdefault("fleet", {"vehicle": kinds.pop()} if len(kinds) == 1 else {})


def _depth(level: list[Any]) -> int:
    """Of nested tables and lists, counted no further than just past the limit."""
    depth = 0
    while depth <= _NESTING_MAX and (
        level := [each for each in level if isinstance(each, dict | list | tuple)]
    ):
        inside = (each.values() if isinstance(each, dict) else each for each in level)
        level, depth = list(itertools.chain.from_iterable(inside)), depth + 1
    return depth


def _too_deep(path: Path) -> InputError:
    return InputError(f"{path}: nests too deeply; no key needs more than three levels")


def _override(node: Any, path: list[str], value: Any) -> None:
    *parents, last = path
    for part in parents:
        node = node[int(part)] if isinstance(node, list) else node.setdefault(part, {})
    node[int(last) if isinstance(node, list) else last] = value

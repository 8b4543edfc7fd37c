"""Writes docs/reference/keys.md from the scenario's own tables, which also make the JSON Schema.

.venv/bin/python -m scripts.reference
"""

import inspect
import json
from collections.abc import Iterator
from pathlib import Path
from typing import Any, Literal, get_args, get_origin

from pydantic import BaseModel
from pydantic.fields import FieldInfo

from covey.scenario import arena, control, cost, densities, devices, faults, instructions, vehicles
from covey.scenario.fleet import FleetSettings
from covey.scenario.hardware import CarSpec, HardwareSettings, RigSettings
from covey.scenario.logs import LogSettings
from covey.scenario.network import NetworkSettings
from covey.scenario.parts import CodePart
from covey.scenario.people import PeopleSettings
from covey.scenario.root import AgentSpec, Scenario
from covey.scenario.sensing import SensingSettings

PAGE = Path(__file__).parents[1] / "docs" / "reference" / "keys.md"
_TAGS = "kind", "model"
_INTRODUCTION = """\
# Scenario keys

`.venv/bin/python -m scripts.reference` writes this page from the schema, which `covey schema` \
prints for editors.
Defaults stand in brackets, and an unknown key is an error. Paths are relative to the scenario file.
`--set planner.every=10` or `--set 'agents[0].heading=0.8'` changes a key for one command.

Wherever a table has `source`, that names your own code as `file.py:name` or `package.module:name`.
The table `parameters` beside it holds keyword arguments for that code.
"""


def _kinds(module: Any, base: type[BaseModel]) -> list[type[BaseModel]]:
    """Those that a scenario can name, in the order of their module."""
    tables = (each for each in vars(module).values() if inspect.isclass(each))
    return [t for t in tables if issubclass(t, base) and set(_TAGS) & set(t.model_fields)]


_LINKS = devices.ChronosLink, devices.UdpLink, devices.RosLink, devices.OwnLink
SECTIONS: dict[str, list[type[BaseModel]]] = {
    "At the top": [Scenario],
    "`[arena]`": [arena.Arena],
    "`[[arena.obstacles]]`": [arena.Obstacle],
    "`[[density]]`": [densities.Term, *_kinds(densities, densities.Term)],
    "A Gaussian's `path`": [densities.CirclePath, densities.WaypointPath],
    "`[cost]`": _kinds(cost, BaseModel),
    "`[sensing]`": [SensingSettings],
    "`[vehicles.NAME]`": _kinds(vehicles, BaseModel),
    "`[[agents]]`": [AgentSpec],
    "`[fleet]`": [FleetSettings],
    "`[planner]`": [control.PlannerSettings],
    "`[tracker]`": [control.TrackerSettings],
    "`[safety]`": [control.SafetySettings],
    "`[people]`": [PeopleSettings],
    "`[[instructions]]`": [instructions._Timed, *_kinds(instructions, BaseModel)],
    "`[network]`": [NetworkSettings],
    "`[logs]`": [LogSettings],
    "`[hardware]`": [HardwareSettings],
    "`[hardware.mocap]`": [devices.Mocap, *_kinds(devices, devices.Mocap)],
    "`[hardware.cars.NAME]`": [CarSpec],
    "A car's `link`": [*_LINKS],
    "`[rig]`": [RigSettings],
    "`[[faults]]`": [faults.TimedFault, *_kinds(faults, faults.TimedFault)],
}


def page() -> str:
    parts = [_INTRODUCTION]
    for heading, tables in SECTIONS.items():
        said: set[tuple[str, str]] = set()
        parts += [f"## {heading}\n", *(_table(table, tables[0], said) for table in tables)]
    return "\n".join(parts)


def _table(table: type[BaseModel], first: type[BaseModel], said: set[tuple[str, str]]) -> str:
    """What an earlier table of the section has `said` of a key is not repeated."""
    lead, items, bare = _prose(vars(table)["__doc__"]), [], []
    for key, field in table.model_fields.items():
        if key in _TAGS:
            kinds = ", ".join(f'"{kind}"' for kind in get_args(field.annotation))
            lead = f"**{key.capitalize()} {kinds}.** {lead}"
        elif _is_listed(table, first, key, field):
            name, text = f"`{key}`{_default(field)}", _prose(field.description)
            text = f"{text} {_choices(field, text)}".strip()
            if text and (key, text) not in said:
                items.append(f"- {name}: {text}\n")
            else:
                bare.append(name)
            said.add((key, text))
    plain = f"It takes {', '.join(bare)}." * bool(bare)
    return "\n".join(filter(None, [_line(lead, plain), "".join(items)]))


def _is_listed(table: type[BaseModel], first: type[BaseModel], key: str, field: FieldInfo) -> bool:
    shared = (
        first.model_fields.get(key) if table is not first and issubclass(table, first) else None
    )
    is_shared = shared is not None and shared.default == field.default
    has_a_section = table in (Scenario, HardwareSettings) and any(key in h for h in SECTIONS)
    is_code = key in CodePart.model_fields
    return not (is_shared or has_a_section or is_code or key in ("warnings", "obstacles"))


def _default(field: FieldInfo) -> str:
    """A 0 that stands for a choice of covey's is explained in words instead."""
    if field.is_required():
        return " (required)"
    is_chosen = field.default == 0 and "By default" in _prose(field.description)
    if field.default is None or field.default == () or is_chosen:
        return ""
    return f" ({json.dumps(field.default)})"


def _choices(field: FieldInfo, text: str) -> str:
    words = [f'"{word}"' for word in _literals(field.annotation) if isinstance(word, str)]
    if all(word in text or word == json.dumps(field.default, default=str) for word in words):
        return ""
    return f"It may be {', '.join(words[:-1])}{' or ' * (len(words) > 1)}{words[-1]}."


def _literals(annotation: Any) -> Iterator[object]:
    if get_origin(annotation) is Literal:
        yield from get_args(annotation)
    else:
        for argument in get_args(annotation):
            yield from _literals(argument)


def _prose(docstring: str | None) -> str:
    return " ".join((docstring or "").split())


def _line(*sentences: str) -> str:
    text = _prose(" ".join(sentences))
    return f"{text}\n" if text else ""


if __name__ == "__main__":
    PAGE.write_text(page(), encoding="utf-8")

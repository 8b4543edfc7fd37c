"""What covey made of a scenario and its files, so that the user can tell if that was meant."""

from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np
from pydantic import BaseModel

from covey.agent.control.courtesy import band_for
from covey.coordinator.demand import build_term
from covey.coordinator.demand.gridded import bounds
from covey.formats.remarks import counted
from covey.models import build_vehicles
from covey.scenario import Scenario
from covey.scenario.densities import DensityTerm, EventsTerm, GaussianTerm, PythonTerm
from covey.scenario.map_file import map_account
from covey.scenario.sensing import tour_s

# The defaults that most runs depend on. A run folder's scenario.toml has them all.
_DEFAULTS = {
    "": ("duration",),
    "arena": ("distance",),
    "sensing": ("length", "every", "revisit"),
    "planner": ("mode", "horizon", "every"),
    "tracker": ("dt", "horizon"),
    "safety": ("level", "epsilon", "reaction_time", "link_gap", "clock_skew", "lease"),
}
_NAMED_MAX = 6


def account_of(scenario: Scenario, written: Mapping[str, Any]) -> list[str]:
    """`written` are the tables that the scenario was read from."""
    lines = [f"Arena: {_arena(scenario)}."]
    lines += [f"  {line}" for line in map_account(written["arena"], scenario.source.parent)]
    for number, term in enumerate(scenario.density):
        remarks = build_term(term, scenario).remarks()
        lines.append(f"density[{number}]: {_term(term, scenario)}.")
        lines += [f"  {line}" for line in (*remarks.account, *remarks.notes)]
    if scenario.fleet:
        lines.append(
            f"Fleet: {counted(scenario.fleet.count, 'start')}, drawn with the seed {scenario.seed}."
        )
    if sensing := scenario.sensing:
        arena, speeds = scenario.arena, sum(v.model.speed_max for v in build_vehicles(scenario))
        sweep_s = tour_s(
            arena.floor.shape.area, np.ptp(arena.height or 0.0), sensing.length, speeds
        )
        lines.append(
            f"Sensing: the first sweep takes roughly {sweep_s:.0f} to {2 * sweep_s:.0f} s."
        )
    if scenario.cost:
        lines.append(f"Cost: {scenario.cost.code() or scenario.cost.kind}.")
    if scenario.people:
        band_m = band_for(scenario, build_vehicles(scenario))
        lines.append(f"People: the tracker must see everyone within {band_m:.1f} m of the arena.")
    if defaults := list(_defaults(scenario, written)):
        lines += ["Defaults chosen:", *(f"  {line}" for line in defaults)]
    return lines


def _arena(scenario: Scenario) -> str:
    arena = scenario.arena
    low, high = bounds(arena)
    spans = zip("xyz", low, high, strict=False)
    parts = [
        " × ".join(f"{side:.4g}" for side in high - low) + " m",
        *(f"{axis} = {first:z.7g} to {last:z.7g}" for axis, first, last in spans),
        counted(len(arena.outline()), "corner"),
        counted(len(arena.obstacles), "obstacle"),
        f"{float(f'{arena.floor.shape.area:.4g}'):,.10g} m² of floor",
    ]
    origin = arena.origin
    zero = origin and f"latitude {origin.latitude:.7f}, longitude {origin.longitude:.7f}"
    return ", ".join(parts) + (f". [0, 0] is at {zero}" if zero else "")


def _term(term: DensityTerm, scenario: Scenario) -> str:
    parts: list[str] = [term.kind]
    if isinstance(term, GaussianTerm):
        parts.append(f"at {_shown(term.mean)}" if term.mean else "moving")
    elif isinstance(term, PythonTerm):
        parts.append(term.source)
    elif isinstance(term, EventsTerm):
        parts += [f"folded onto one {term.fold}"] if term.fold else []
        scaled = ["into the arena"] * (term.fit is True)
        scaled += [f"to {term.repeat or scenario.duration:g} s"] * bool(
            term.fit and term.time_sigma
        )
        parts += [f"scaled {' and '.join(scaled)}"] if scaled else []
    if 0 < term.period() < np.inf:
        parts.append(f"repeats after {term.period():g} s")
    return ", ".join(parts)


def _defaults(scenario: Scenario, written: Mapping[str, Any]) -> Iterator[str]:
    for name, keys in _DEFAULTS.items():
        table, given = (
            (getattr(scenario, name), written.get(name, {})) if name else (scenario, written)
        )
        if table and (chosen := _chosen(table, keys, given)):
            yield f"[{name}] {chosen}" if name else chosen
    for name, spec in scenario.vehicles.items():
        if chosen := _chosen(spec, tuple(type(spec).model_fields), written["vehicles"][name]):
            yield f"[vehicles.{name}] {chosen}"
    for key, value in (("heading", "= 0"), ("start", "on a ring, in a rehearsal,")):
        # An agent without a start is also turned to face the middle.
        names = [
            agent["name"]
            for agent in written.get("agents", ())
            if key not in agent and (key == "start" or "start" in agent)
        ]
        if names:
            more = f" and {len(names) - _NAMED_MAX} more" * (len(names) > _NAMED_MAX)
            yield f"{key} {value} for {', '.join(names[:_NAMED_MAX])}{more}"


def _chosen(table: BaseModel, keys: tuple[str, ...], given: Mapping[str, Any]) -> str:
    """A zero that is written also asks for the default."""
    values = {key: getattr(table, key) for key in keys if not given.get(key)}
    return ", ".join(f"{key} = {_shown(value)}" for key, value in values.items() if value)


def _shown(value: Any) -> str:
    if isinstance(value, tuple):
        return "[" + ", ".join(map(_shown, value)) + "]"
    return f'"{value}"' if isinstance(value, str) else f"{value:z.6g}"

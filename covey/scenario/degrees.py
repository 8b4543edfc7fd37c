"""Turns the places that a scenario gives in degrees into metres."""

from collections.abc import Iterator, Mapping
from typing import Any

from pydantic import ValidationError

from covey.common.errors import Problem
from covey.formats.maps.geodesy import REACH_M, distances_m, looks_exchanged, to_metres
from covey.scenario.explain import PROBLEMS_MAX, explain_within
from covey.scenario.places import Location, Place, TimedPlace

# The keys that hold a place. A star stands for each entry of a list.
_PLACES: dict[str, type[Location]] = {
    "arena.vertices.*": Location,
    "arena.obstacles.*.vertices.*": Location,
    "arena.obstacles.*.center": Location,
    "agents.*.start": Place,
    "instructions.*.to": Place,
    "instructions.*.vertices.*": Location,
    "density.*.mean": Place,
    "density.*.path.center": Place,
    "density.*.path.points.*": TimedPlace,
}
_DECIMALS = 6


def convert_degrees(tables: dict[str, Any], origin: Location | None) -> list[Problem]:
    """Changes the tables in place. What is not a table of degrees is left to their validation."""
    problems: list[Problem] = []
    for pattern, kind in _PLACES.items():
        for key, parent, slot in _tables_at(tables, pattern.split("."), ""):
            if origin is None:
                cure = "add arena.origin = { latitude = …, longitude = … }, or write [x, y]"
                return [Problem(key, f"a place in degrees needs an origin; {cure}")]
            try:
                parent[slot] = _in_metres(kind.model_validate(parent[slot]), origin)
            except ValidationError as error:
                problems += explain_within(key, error, parent[slot], kind)
            except ValueError as error:
                problems.append(Problem(key, str(error)))
            if len(problems) >= PROBLEMS_MAX:
                return problems
    return problems


def _tables_at(node: Any, path: list[str], key: str) -> Iterator[tuple[str, Any, str | int]]:
    """Each table that the path leads to: its key, what holds it, and where in that."""
    step, *rest = path
    slots: list[tuple[str, Any]] = []
    if step == "*" and isinstance(node, list):
        slots = [(f"{key}[{number}]", number) for number in range(len(node))]
    elif isinstance(node, dict) and step in node:
        slots = [(f"{key}.{step}".lstrip("."), step)]
    for inner_key, slot in slots:
        if rest:
            if isinstance(node[slot], tuple):  # From Python, and its entries may have to change.
                node[slot] = list(node[slot])
            yield from _tables_at(node[slot], rest, inner_key)
        elif isinstance(node[slot], Mapping):
            yield inner_key, node, slot


def _in_metres(place: Location, origin: Location) -> list[float]:
    degrees, zero = place.degrees(), origin.degrees()
    if (distance_m := distances_m(degrees, zero)) > REACH_M:
        cure = (
            "latitude and longitude seem exchanged, here or in the arena's file or origin"
            if looks_exchanged(degrees[None], zero)
            else f"the limit is {REACH_M / 1000:g} km, so check its digits and signs"
        )
        raise ValueError(
            f"lies {distance_m / 1000:,.0f} km from the arena's origin at latitude "
            f"{origin.latitude}, longitude {origin.longitude}; {cure}"
        )
    time = [place.t] if isinstance(place, TimedPlace) else []
    height = [place.z] if isinstance(place, Place) and place.z is not None else []
    return [*time, *(to_metres(degrees, zero).round(_DECIMALS) + 0.0).tolist(), *height]

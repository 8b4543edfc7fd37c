"""Turns an instruction into what the fleet is told. It refuses nonsense, and warns of trouble."""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import shapely

from covey.agent.world.margins import berth_for, terrain_for
from covey.common.arrays import Array
from covey.common.errors import InputError, Problem, ScenarioError
from covey.coordinator.consensus.directives import Directives
from covey.models import build_vehicles
from covey.protocol.wire.messages import Goal, Zone
from covey.scenario import Scenario
from covey.scenario.instructions import ZONES_MAX, Close, Instruction, Open, Release, Send

_NAMED_MAX = 20


class Checked(NamedTuple):
    entry: Goal | Zone
    """Its serial is yet to be given."""
    warnings: list[str]


class InstructionCheck:
    def __init__(self, scenario: Scenario) -> None:
        self._scenario, self._vehicles = scenario, build_vehicles(scenario)

    def check(self, instruction: Instruction, held: Directives, positions: Array) -> Checked:
        """`held` is what the fleet has been told so far. `positions` are NaN where unknown."""
        match instruction:
            case Send():
                return self._send(self._index(instruction.agent), instruction, held, positions)
            case Release():
                return Checked(Goal(self._index(instruction.agent), 0, ()), [])
            case Close():
                return self._close(instruction, held, positions)
            case Open():
                if instruction.zone not in held.zones:
                    closed = _some([zone.name for zone in held.closed]) or "none"
                    raise InputError(f"there is no zone {instruction.zone!r}; closed are: {closed}")
                return Checked(Zone(instruction.zone, 0, ()), [])

    def _index(self, name: str) -> int:
        if name not in (names := self._scenario.names):
            raise InputError(f"the fleet has no agent {name[:80]!r}; it has {_some([*names])}")
        return names.index(name)

    def _send(self, index: int, send: Send, held: Directives, positions: Array) -> Checked:
        scenario, wanted, name = self._scenario, np.array(send.to), send.agent
        arena, vehicle = scenario.arena, self._vehicles[index]
        if len(wanted) != arena.dimension:
            raise InputError(f"the arena is {arena.dimension}-D; give as many coordinates")
        if not arena.depth(wanted) >= 0:
            where = "in an obstacle" if arena.bare().depth(wanted) >= 0 else "outside the arena"
            raise InputError(f"{_shown(wanted)} is {where}; send {name} to a place on the floor")
        terrain, berth_m = terrain_for(scenario, vehicle), berth_for(scenario, vehicle)
        place, warnings = terrain.drivable.nearest(wanted[None])[0], []
        if arena.height:
            place[2] = np.clip(place[2], arena.height[0] + berth_m, arena.height[1] - berth_m)
        if math.dist(place, wanted) > vehicle.radius / 4:
            warnings.append(
                f"{_shown(wanted)} is too near a wall for {name}, which goes to {_shown(place)}."
            )
        if np.isfinite(here := positions[index]).all():
            zones = tuple(zone.corners for zone in held.closed)
            for obstructions, why in (((), "no way is wide enough"), (zones, "a zone is closed")):
                nearest = terrain.without(obstructions).ground_at(here).nearest(place[None])[0]
                if math.dist(nearest, place) > vehicle.radius / 4:
                    warnings.append(f"{name} cannot get to {_shown(place)}, since {why}. It waits.")
                    break
        for other in (goal for goal in held.goals.values() if goal.place and goal.agent != index):
            apart_m = berth_m + berth_for(scenario, self._vehicles[other.agent])
            if math.dist(other.place, place) < apart_m:
                warnings.append(
                    f"{scenario.names[other.agent]} has a goal within {apart_m:.2f} m of "
                    f"{name}'s, so {name} waits until that one is released."
                )
        return Checked(Goal(index, 0, tuple(place.tolist())), warnings)

    def _close(self, close: Close, held: Directives, positions: Array) -> Checked:
        scenario, zone = self._scenario, Zone(close.zone, 0, tuple(close.vertices))
        others = [each for each in held.closed if each.name != zone.name]
        if scenario.safety.level == 1:
            raise InputError("a zone needs the safety filter, which safety.level = 1 leaves out")
        if len(others) >= ZONES_MAX:
            raise InputError(f"{ZONES_MAX} zones are closed, which is the limit; open one first")
        if not shapely.Polygon(zone.corners).intersects(scenario.arena.floor.shape):
            return Checked(zone, [f"The zone {zone.name} lies outside the floor; check its units."])
        if cut := list(self._cut_off(others, zone, positions)):
            text = f"The zone {zone.name} cuts {_some(cut)} off from all or part of the floor."
            return Checked(zone, [text])
        return Checked(zone, [])

    def _cut_off(self, others: list[Zone], zone: Zone, positions: Array) -> Iterator[str]:
        """Those whose ground falls apart, or vanishes."""
        before, shape = tuple(each.corners for each in others), shapely.Polygon(zone.corners)
        for name, vehicle, here in zip(
            self._scenario.names, self._vehicles, positions, strict=True
        ):
            if np.isfinite(here).all():
                ground = terrain_for(self._scenario, vehicle).without(before).ground_at(here).shape
                berth_m = berth_for(self._scenario, vehicle)
                parts = shapely.get_parts(ground - shape.buffer(berth_m))
                if sum(part.area > berth_m**2 for part in parts) != 1:
                    yield name


def schedule_of(scenario: Scenario) -> list[tuple[float, Checked]]:
    """The scenario's `[[instructions]]`, in order of time, for vehicles that keep their rooms."""
    if not scenario.instructions:
        return []
    check, held, table = InstructionCheck(scenario), Directives(), []
    starts = np.array([agent.start for agent in scenario.agents])
    numbered = sorted(enumerate(scenario.instructions), key=lambda pair: pair[1].at)
    for serial, (number, instruction) in enumerate(numbered, 1):
        try:
            checked = check.check(instruction, held, starts)
        except InputError as error:
            problem = Problem(f"instructions[{number}]", str(error))
            raise ScenarioError(str(scenario.source), [problem]) from None
        held.merge([checked.entry._replace(serial=serial)])
        table.append((instruction.at, checked))
    return table


def _shown(place: Array) -> str:
    return f"[{', '.join(f'{round(value, 3):zg}' for value in place.tolist())}]"


def _some(names: list[str]) -> str:
    return ", ".join(names[:_NAMED_MAX]) + ", ..." * (len(names) > _NAMED_MAX)

"""Plays every order that a guardian accepts to its end, as if no other followed.

A bad order does harm only if it is the last, which few are. So a run that went well shows little,
unless what would have happened is judged too. An order must stay on the ground that the safety
filter has checked. Without trusting the filter, it must also keep its limits, stay off the walls,
and miss the vehicles whose agents would die at the same time.
"""

import copy
import functools
import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from covey.agent.control.sweep import Ground
from covey.agent.world.margins import command_delay
from covey.common.arrays import Array
from covey.models import Vehicle
from covey.results.safety.floor import AT_REST_M_S
from covey.results.safety.observer import LIMIT_SLACK
from covey.results.safety.violation import Violation
from covey.scenario import Scenario
from covey.sim.virtual import Acceptance

_DIRECTIONS = 200
_COASTING_STOPS = 6  # How many times as long as a stop a vehicle may go on rolling.
_RECENT_TICKS = 1.5
_AT_REST = 1e-3  # Of the top speed.


class _Path(NamedTuple):
    times: Array
    positions: Array

    def at(self, times: Array) -> Array:
        return np.column_stack([np.interp(times, self.times, axis) for axis in self.positions.T])


class Audit:
    def __init__(self, scenario: Scenario, vehicles: list[Vehicle]) -> None:
        self._names, self._vehicles = scenario.names, vehicles
        self._delay_s, self._arena = command_delay(scenario), scenario.arena
        self._may_stop = scenario.safety.level == 2
        self._people, self._tracks = scenario.people, scenario.tracks()
        self._paths: dict[int, _Path] = {}
        self._pushes = [fault for fault in scenario.faults if fault.kind == "push"]
        self._checked: dict[int, tuple[Ground | None, float]] = {}
        self._found: dict[int, Violation] = {}
        self.orders = 0
        """How many were played."""

    @property
    def violations(self) -> list[Violation]:
        """The first of each agent."""
        return sorted(self._found.values())

    def accepted(self, order: Acceptance) -> None:
        """An order that only stops is held to the ground of the last one that drove."""
        index, vehicle = order.agent, self._vehicles[order.agent]
        if order.ground is not None:
            self._checked[index] = order.ground, order.time
        ground, checked_at = self._checked.get(index, (None, order.time))
        if index in self._found or self._is_pushed(index, checked_at, order.time):
            self._checked.pop(index, None)
            self._paths.pop(index, None)
            return
        self.orders += 1
        times, states = map(np.array, zip(*_played(vehicle, order, self._delay_s), strict=True))
        path = self._paths[index] = _Path(times, states[:, vehicle.position])
        fault = _own_fault(vehicle, states[times >= order.start + self._delay_s], ground)
        if self._people and order.ground is not None:
            fault = fault or self._reached(order, path)
        if fault := fault or (self._contact(index, path) if self._may_stop else None):
            text = f"an order of {self._names[index]}, were it the last, would {fault}"
            self._found[index] = Violation(max(order.time, 0.0), "order", text)

    def _contact(self, index: int, path: _Path) -> str | None:
        radius = self._vehicles[index].radius
        if self._arena.depth(path.positions).min() < radius:
            return "touch a wall"
        # An older path is only one of several that a faulty radio allows, and time has told since.
        recent = path.times[0] - _RECENT_TICKS * self._vehicles[index].dt
        for other, theirs in self._paths.items():
            if other != index and theirs.times[0] >= recent:
                times = np.concatenate([path.times, theirs.times[theirs.times > path.times[0]]])
                apart = np.linalg.norm(path.at(times) - theirs.at(times), axis=1).min()
                if apart < radius + self._vehicles[other].radius:
                    return f"hit {self._names[other]}"
        return None

    def _reached(self, order: Acceptance, path: _Path) -> str | None:
        """By someone who runs at it from where they truly are."""
        assert self._people
        speeds = np.linalg.norm(np.diff(path.positions, axis=0), axis=1)
        moves = speeds > AT_REST_M_S * np.diff(path.times)
        moves &= path.times[:-1] >= order.start + self._delay_s
        positions, ahead_s = path.positions[:-1][moves, :2], path.times[:-1][moves] - order.now
        reach_m = self._people.radius + self._vehicles[order.agent].radius
        for name, place in self._tracks.at(max(order.time, 0.0)).items():
            gaps_m = np.linalg.norm(positions - place, axis=1) - self._people.speed * ahead_s
            # Whoever has only just appeared cannot have been seen.
            is_known = self._tracks.rows[name][0, 0] <= max(
                order.time - 2 * self._people.timeout, 0
            )
            if is_known and (gaps_m < reach_m).any():
                return f"still be moving when the person {name[:40]!r} could reach it"
        return None

    def _is_pushed(self, index: int, checked_at: float, time: float) -> bool:
        """Whether a hand may have moved the vehicle since the pose on which the check rests."""
        since = checked_at - 8 * self._vehicles[index].dt
        pushes = (push for push in self._pushes if push.agent == self._names[index])
        return any(push.at <= time and since <= push.ends for push in pushes)


def _played(vehicle: Vehicle, order: Acceptance, delay_s: float) -> Iterator[tuple[float, Array]]:
    """The vehicle's true states, each with its time, until it is at rest."""
    guardian, radio, plant = copy.copy(order.guardian), order.radio.fork(), order.plant.fork()
    now, under_way, given_up_at = order.now, list(radio.under_way), math.inf
    if not radio.is_faulty:
        guardian.repeat_s = 0.0  # Repeats would change nothing.
    yield now, plant.state
    while now < given_up_at:
        step = guardian.command(now) if now >= guardian.next_at - 1e-9 else None
        if step and (late_s := radio.delay(now, order.time + now - order.now)) is not None:
            under_way.append((now + late_s, step))
        while under_way and under_way[0][0] <= now + 1e-9:
            plant.command(*under_way.pop(0)[1][:2])
        until = min(guardian.next_at, under_way[0][0] if under_way else math.inf)
        plant.advance(until - now)
        now = until
        yield now, plant.state
        if guardian.is_done(now - vehicle.dt - delay_s):
            if vehicle.speed(plant.state) < _AT_REST * vehicle.model.speed_max:
                return
            given_up_at = min(given_up_at, now + _COASTING_STOPS * vehicle.stopping_time_s + 1)


def _own_fault(vehicle: Vehicle, states: Array, ground: Ground | None) -> str | None:
    if ground is not None:
        directions = _directions(len(vehicle.position))
        reached = (states[:, vehicle.position] @ directions.T).max(axis=0)
        beyond_m = (reached - (ground.points @ directions.T).max(axis=0)).max() - ground.margin_m
        if not beyond_m <= vehicle.noise_m:
            return f"end {1e3 * beyond_m:.0f} mm beyond the ground that was checked"
    bounds = np.array([vehicle.state_low, vehicle.state_high])
    slack = LIMIT_SLACK * np.abs(np.where(np.isfinite(bounds), bounds, 0.0)).max(axis=0)
    if ((states < bounds[0] - slack) | (states > bounds[1] + slack)).any():
        return "pass a limit"
    if vehicle.speed(states[-1]) >= _AT_REST * vehicle.model.speed_max:
        return "never come to rest"
    return None


@functools.cache
def _directions(axes: int) -> Array:
    """A point lies within a convex hull only if it does so along every direction."""
    directions = np.random.default_rng(0).normal(size=(_DIRECTIONS, axes))
    return np.asarray(directions / np.linalg.norm(directions, axis=1, keepdims=True))

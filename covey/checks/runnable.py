"""Whether a well-formed scenario can be run, and run safely. Nothing starts before this passes."""

import math
from collections.abc import Iterator

import numpy as np

from covey.agent.world.margins import DEAD_RECKONING_ERROR, margins_for
from covey.checks.instructions import schedule_of
from covey.checks.units import in_degrees
from covey.common.arrays import Array
from covey.common.errors import Problem, ScenarioError
from covey.coordinator.coverage.loss import build_loss
from covey.models import Vehicle, build_vehicles
from covey.models.checks import model_problems
from covey.scenario import Scenario
from covey.scenario.arena import Arena
from covey.scenario.fields import HORIZON_MAX
from covey.scenario.people import PEOPLE_MAX
from covey.scenario.rates import EVERY_MIN

_WALL_GAP_M_MAX = 0.005
_ROUNDING_M = 1e-9


def require_runnable(scenario: Scenario, offline: bool = False) -> None:
    """Raise a ScenarioError with all that is wrong. `offline` skips what only a tracker needs."""
    if problems := list(model_problems(scenario)):
        raise ScenarioError(str(scenario.source), problems)
    if not (offline and scenario.planner.horizon == 1):  # Lloyd's algorithm needs no period.
        problems += _period_problems(scenario, offline)
    vehicles = build_vehicles(scenario)
    if misplaced := list(_start_problems(scenario, vehicles)):
        problems += _arena_problems(scenario.arena, vehicles) or misplaced
    if not offline:
        problems += [*_rate_problems(scenario), *_safety_problems(scenario, vehicles)]
    if problems:
        raise ScenarioError(str(scenario.source), problems)
    schedule_of(scenario)
    build_loss(scenario)
    if not scenario.is_real:  # Real vehicles need no such file.
        _require_tracks(scenario)


def _require_tracks(scenario: Scenario) -> None:
    if (most := scenario.tracks().most_at_once) > PEOPLE_MAX:
        text = f"has {most} people at once, over the limit of {PEOPLE_MAX}; leave out the far ones"
        raise scenario.refusal("people.file", text)


def _period_problems(scenario: Scenario, offline: bool) -> Iterator[Problem]:
    horizon, dt = scenario.planner.horizon, scenario.tracker.dt
    if scenario.planner.mode != "periodic" or scenario.repeats_after(horizon):
        return
    other_way = "run `covey sim`" if offline else 'use mode = "nonperiodic"'
    if endless := [n for n, term in enumerate(scenario.density) if math.isinf(term.period())]:
        yield Problem(
            f"density[{endless[0]}]" if offline else "planner.mode",
            f"the density never repeats, and a periodic plan needs one that does; give "
            f"density[{endless[0]}] `repeat = SECONDS`, or {other_way}",
        )
    elif fitting := scenario.shortest_period(scenario.tracker.horizon + 2):
        yield Problem(
            "planner.horizon",
            f"{horizon} ticks are {horizon * dt:g} s, not a whole number of the density's periods; "
            f"write {fitting}, or leave it out",
        )
    else:
        yield Problem(
            "planner.horizon",
            f"the density does not repeat within the limit of {HORIZON_MAX} ticks; "
            f"raise tracker.dt, or {other_way}",
        )


def _rate_problems(scenario: Scenario) -> Iterator[Problem]:
    planner = scenario.planner
    pinned = scenario.longest_tracker_horizon
    if planner.every < EVERY_MIN:
        yield Problem("planner.every", f"is too short for a vote; write at least {EVERY_MIN}")
    if planner.mode == "nonperiodic" and planner.horizon <= pinned + planner.every:
        yield Problem(
            "planner.horizon",
            f"{planner.horizon} ticks do not outlast planner.every ({planner.every}) plus the "
            f"tracker's horizon ({pinned}); write more than {pinned + planner.every}, "
            "or lower planner.every",
        )
    if planner.mode == "periodic" and planner.horizon < pinned + 2:
        yield Problem(
            "planner.horizon",
            f"{planner.horizon} ticks do not outlast the tracker's horizon ({pinned}); "
            f"write at least {pinned + 2}, or leave it out",
        )


def _start_problems(scenario: Scenario, vehicles: list[Vehicle]) -> Iterator[Problem]:
    starts = np.array([agent.start for agent in scenario.agents])
    # A vehicle that stands needs no room for clock skew.
    clearances = np.array([margins_for(scenario, vehicle).body_m for vehicle in vehicles])
    for index, depth in enumerate(scenario.arena.depth(starts)):
        key, start = f"agents[{index}].start", starts[index].tolist()
        needed = vehicles[index].radius + min(scenario.safety.epsilon, _WALL_GAP_M_MAX)
        if depth < needed - _ROUNDING_M:
            yield Problem(key, f"{start} {_misplacement(scenario.arena, starts[index], needed)}")
        distances = np.linalg.norm(starts[:index] - starts[index], axis=1)
        for other in np.flatnonzero(distances < clearances[:index] + clearances[index])[:1]:
            apart = math.ceil(1e3 * (clearances[other] + clearances[index])) / 1e3
            yield Problem(
                key,
                f"{start} is only {distances[other]:.3f} m from {scenario.names[other]}; "
                f"move them at least {apart:.3f} m apart",
            )


def _misplacement(arena: Arena, start: Array, needed_m: float) -> str:
    flat = arena.model_copy(update={"height": None})
    if arena.height and flat.depth(start[:2]) >= needed_m:
        floor, ceiling = arena.height
        is_low = start[2] < (floor + ceiling) / 2
        gap_m = start[2] - floor if is_low else ceiling - start[2]
        beyond, within = ("below", "above") if is_low else ("above", "below")
        where = beyond if gap_m < 0 else f"only {gap_m:.3f} m {within}" if gap_m >= 5e-4 else "on"
        cure = (
            f"raise its z to at least {_rounded_up(floor + needed_m):zg}"
            if is_low
            else f"lower its z to at most {-_rounded_up(needed_m - ceiling):zg}"
        )
        return f"is {where} the {'floor' if is_low else 'ceiling'}; {cure}"
    depth = flat.depth(start[:2])
    if depth < 0 <= flat.bare().depth(start[:2]):
        return (
            f"is inside an obstacle; move it at least {_rounded_up(needed_m):.3f} m clear of that"
        )
    where = "outside the arena" if depth < 0 else f"only {depth:.3f} m from a wall"
    where = "on a wall" if abs(depth) < 5e-4 else where
    return f"is {where}; move it at least {_rounded_up(needed_m):.3f} m inside"


def _rounded_up(length_m: float) -> float:
    """To a millimetre, so that the advice is enough."""
    return math.ceil(1e3 * (length_m - _ROUNDING_M / 2)) / 1e3


def _arena_problems(arena: Arena, vehicles: list[Vehicle]) -> list[Problem]:
    """Why moving the starts would not help."""
    if cause := in_degrees(arena):
        return [Problem("arena", cause)]
    radius_m = max(vehicle.radius for vehicle in vehicles)
    is_low = arena.height and arena.height[1] - arena.height[0] < 2 * radius_m
    if is_low or arena.floor.eroded(radius_m).shape.is_empty:
        text = f"has no room for a vehicle of radius {radius_m:g} m; give all lengths in metres"
        return [Problem("arena.height" if is_low else "arena", text)]
    return []


def _safety_problems(scenario: Scenario, vehicles: list[Vehicle]) -> Iterator[Problem]:
    safety, dt = scenario.safety, scenario.tracker.dt
    if safety.reaction_time < 2 * dt * (1 - 1e-7):
        yield Problem(
            "safety.reaction_time",
            f"is too short for a vehicle to be seen and react; write at least {2 * dt:g}",
        )
    if safety.link_gap > dt / 2 * (1 + 1e-7):
        yield Problem(
            "safety.link_gap",
            f"may be at most half a tick; write at most {dt / 2:g}, "
            f"or raise tracker.dt to {2 * safety.link_gap:g}",
        )
    lease_min = 2 * (safety.reaction_time + dt)
    if safety.lease < lease_min:
        yield Problem("safety.lease", f"would lapse between messages; write at least {lease_min:g}")
    kinds = dict(zip((agent.vehicle for agent in scenario.agents), vehicles, strict=True))
    for name, vehicle in kinds.items():
        speed = vehicle.model.speed_max
        error = DEAD_RECKONING_ERROR * speed * safety.reaction_time
        allowed = margins_for(scenario, vehicle).tracker_m + safety.epsilon
        if error > allowed * (1 + 1e-7):
            yield Problem(
                "safety.reaction_time",
                f"{safety.reaction_time:g} s is too long for {name} at {speed:g} m/s: it could "
                f"drive {speed * safety.reaction_time:.2f} m unseen; write at most "
                f"{math.floor(1e3 * allowed / DEAD_RECKONING_ERROR / speed) / 1e3:g}, lower the "
                f"speed, or raise safety.tracking_margin to {error - safety.epsilon + 5e-4:.3f}",
            )

"""Whether a well-formed scenario can be run, and run safely. Nothing starts before this passes."""

import math
from collections.abc import Iterator

import numpy as np

from covey.agent.motion.margins import DEAD_RECKONING_ERROR, margins_for
from covey.hardware.vehicles import Vehicle, build_vehicles
from covey.hardware.vehicles.checks import model_problems
from covey.protocol.common.errors import Problem, ScenarioError
from covey.protocol.scenario import Scenario
from covey.protocol.scenario.fields import HORIZON_MAX
from covey.protocol.scenario.rates import EVERY_MIN

_WALL_GAP_M_MAX = 0.005


def require_runnable(scenario: Scenario, offline: bool = False) -> None:
    """Raise a ScenarioError with all that is wrong. `offline` skips what only a tracker needs."""
    if problems := list(model_problems(scenario)):
        raise ScenarioError(str(scenario.source), problems)
    if not (offline and scenario.planner.horizon == 1):  # Lloyd's algorithm needs no period.
        problems += _period_problems(scenario)
    vehicles = build_vehicles(scenario)
    problems += _start_problems(scenario, vehicles)
    if not offline:
        problems += [*_rate_problems(scenario), *_safety_problems(scenario, vehicles)]
    if problems:
        raise ScenarioError(str(scenario.source), problems)


def _period_problems(scenario: Scenario) -> Iterator[Problem]:
    horizon, dt = scenario.planner.horizon, scenario.tracker.dt
    if scenario.planner.mode != "periodic" or scenario.repeats_after(horizon):
        return
    if any(math.isinf(term.period()) for term in scenario.density):
        yield Problem("planner.mode", 'the density never repeats; use mode = "nonperiodic"')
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
            'raise tracker.dt, or use mode = "nonperiodic"',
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
        if depth < needed:
            if depth < 0 <= scenario.arena.bare().depth(starts[index]):
                text = f"is inside an obstacle; move it at least {needed:.3f} m clear of that"
            else:
                where = "outside the arena" if depth < 0 else f"only {depth:.3f} m from a wall"
                text = f"is {where}; move it at least {needed:.3f} m inside"
            yield Problem(key, f"{start} {text}")
        distances = np.linalg.norm(starts[:index] - starts[index], axis=1)
        for other in np.flatnonzero(distances < clearances[:index] + clearances[index])[:1]:
            apart = math.ceil(1e3 * (clearances[other] + clearances[index])) / 1e3
            yield Problem(
                key,
                f"{start} is only {distances[other]:.3f} m from {scenario.names[other]}; "
                f"move them at least {apart:.3f} m apart",
            )


def _safety_problems(scenario: Scenario, vehicles: list[Vehicle]) -> Iterator[Problem]:
    safety, dt = scenario.safety, scenario.tracker.dt
    if safety.reaction_time < 2 * dt * (1 - 1e-7):
        yield Problem(
            "safety.reaction_time",
            f"is too short for a vehicle to be seen and react; write at least {2 * dt:g}",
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

"""How much room a vehicle is given, from its body outwards. docs/reasons/safety.md has why."""

import math
from typing import NamedTuple

import numpy as np

from covey.common.arrays import Array
from covey.coordinator.geometry.barriers import Enclosure
from covey.coordinator.geometry.terrain import Terrain, terrain_of
from covey.models import Vehicle
from covey.models.agility import agility_of
from covey.models.vehicle import COASTING
from covey.scenario import Scenario
from covey.scenario.control import usual_link_gap

DEAD_RECKONING_ERROR = 0.1
"""The share of the distance driven without a pose by which the position may be wrong."""
LEAD_TICKS_MIN = 0.4
"""How long before its start an order is worked out, on a computer that is never late."""
_TRACKING_RADII = 0.1
_TRACKING_TICKS = 0.015 / 0.033  # Of travel. In real time a car at 2 m/s strays up to 22 mm.
_SWINGS_MAX = 2  # From full speeding up to full braking, each of which a gap may prolong.
_AT_REST = 0.025  # Of the top speed.
_MERGED_RADII = 0.1  # By this much the planner's picture of an obstacle may be too large.
_SIGHT_ROUNDS, _SIGHT_CLEARANCES = 4, 8  # How far among obstacles a plan may move in one round.

# What a real car adds. The tyre model sets each, and test_margins.py holds them.
SENSING_M = 0.005
"""How far a standing car may be from its estimate."""
SKID_S = 0.015
"""Times the top speed: how much further a stop may stray from its footprint."""
BRAKING_ERROR = 0.1
"""The share by which a stop may be longer than its model says, as when the battery runs down."""
TYRE_TRACKING_S = 0.033
"""Times the top speed: how far a car may be from its plan, and room for the safety filter's doubt
about a peer whose pose is a few frames old. With less, cars brake whenever one passes another."""
_SENSED_REST_M_S = 0.05


class Margins(NamedTuple):
    core_m: float
    """The radius that holds the vehicle about its footprint, wherever it really is and stops."""
    body_m: float
    """The radius that, kept at every tick, keeps bodies apart between ticks too."""
    clearance_m: float
    """That and the clock skew: the safety filter holds the vehicle this far inside its cell."""
    tracker_m: float
    """The tracker stays this much further inside."""
    planner_m: float
    """And the planner this much."""
    plan_lag_s: float | None
    """Seconds of travel that a planned footprint holds before braking. None: no footprints."""
    filter_lag_s: float | None
    """The same for those that the safety filter checks."""
    rest_m_s: float
    """A vehicle that is slower than this stands."""
    jump_m: float
    """How far its measured position may jump, as when a localiser corrects it."""


class DriftBound(NamedTuple):
    """How far beyond its footprint a vehicle can come to rest, if its commands come late."""

    leftover_m_s: float
    """The most speed that its safety filter lets a stop leave over."""
    least_m: float
    per_root_m: float
    """Times the root of the length of the stop."""


def drift_bound(vehicle: Vehicle, gap_s: float) -> DriftBound:
    accel, deceleration = agility_of(vehicle).accel_m_s2, vehicle.model.deceleration
    leftover = _SWINGS_MAX * gap_s * (accel + min(accel, deceleration))
    least_m = leftover * (2 * vehicle.dt + leftover / (2 * COASTING * deceleration))
    per_root_m = 0.0 if vehicle.rolls else leftover / math.sqrt(2 * deceleration)
    return DriftBound(leftover, least_m, per_root_m)


def command_delay(scenario: Scenario) -> float:
    """Seconds from a command to its effect."""
    return scenario.hardware.command_delay if scenario.hardware else 0.0


def command_time(scenario: Scenario) -> float:
    """Seconds from a tick until the shortest order that drives has surely begun its stop."""
    driving_s = (LEAD_TICKS_MIN + 1) * scenario.tracker.dt
    return driving_s + command_delay(scenario) + scenario.safety.link_gap


def blind_time(scenario: Scenario) -> float:
    """Seconds from a pose until every order that rests on it has begun its stop.

    An order that is worked out further ahead, or that drives for longer, needs a fresher pose.
    """
    return scenario.safety.reaction_time + command_time(scenario)


def margins_for(scenario: Scenario, vehicle: Vehicle) -> Margins:
    safety, dt, speed = scenario.safety, vehicle.dt, vehicle.model.speed_max
    bulge_m = vehicle.model.accel_max * dt**2 / 8
    stray_m = vehicle.model.stray
    lag_s, rest_m_s = command_delay(scenario), _AT_REST * speed
    tracking_min_m = max(_TRACKING_RADII * vehicle.radius, _TRACKING_TICKS * speed * dt)
    if scenario.hardware:
        stray_m += SENSING_M + SKID_S * speed + scenario.hardware.mocap.error
        lag_s += BRAKING_ERROR * vehicle.stopping_time_s / 2
        tracking_min_m = max(tracking_min_m, 3 * SENSING_M, TYRE_TRACKING_S * speed)
        rest_m_s = max(rest_m_s, _SENSED_REST_M_S)
        stray_m += _lag_stray_m(vehicle)
        # A stop begins late by the lag, and from the speed that was told, not the one reached.
        lag_s += vehicle.speed_lag_s * (1 + _speeding_over_braking(vehicle))
        # Its estimate holds the speed that it was told, though that may have come late.
        lag_s += safety.link_gap * (vehicle.speed_lag_s > 0)
    if safety.link_gap > (usual_s := usual_link_gap(dt)):
        # The filter needs more room then, and plans that left it none would be braked all the time.
        declared, usual = (drift_bound(vehicle, gap_s) for gap_s in (safety.link_gap, usual_s))
        tracking_min_m += declared.least_m - usual.least_m
    body_m = math.hypot(vehicle.radius, speed * dt / 2) + bulge_m + stray_m
    tracker_m = tracking_min_m if safety.tracking_margin is None else safety.tracking_margin
    stops = safety.level == 2
    return Margins(
        core_m=vehicle.radius + stray_m,
        body_m=body_m,
        clearance_m=body_m + speed * safety.clock_skew / 2 + vehicle.noise_m,
        tracker_m=tracker_m,
        planner_m=tracker_m + safety.epsilon,
        plan_lag_s=safety.reaction_time + lag_s if stops else None,
        filter_lag_s=lag_s if stops else None,
        rest_m_s=rest_m_s,
        jump_m=2 * scenario.hardware.mocap.error if scenario.hardware else 0.0,
    )


def wall_clearances(scenario: Scenario, vehicles: list[Vehicle], me: int) -> Array:
    """How far apart a wall must keep one agent's footprint and that of each other."""
    of_kind = {kind: margins_for(scenario, kind).clearance_m for kind in set(vehicles)}
    return np.array([of_kind[kind] + of_kind[vehicles[me]] for kind in vehicles])


def _lag_stray_m(vehicle: Vehicle) -> float:
    """A robot trails the point that its agent steers, and its course swings on as a stop begins."""
    lag_s, model = vehicle.speed_lag_s, vehicle.model
    swing_m_s = model.accel_max * (vehicle.stopping_time_s + lag_s) / 2
    return lag_s * math.hypot(model.speed_max, swing_m_s)


def _speeding_over_braking(vehicle: Vehicle) -> float:
    bounds = vehicle.model.input_bounds
    accelerations = bounds[1:] if vehicle.rolls else bounds
    return max(abs(limit) for pair in accelerations for limit in pair) / vehicle.model.deceleration


def enclosure_for(scenario: Scenario, vehicle: Vehicle) -> Enclosure:
    margins = margins_for(scenario, vehicle)
    round_m = vehicle.model.speed_max * vehicle.dt * scenario.planner.every
    sight_m = max(
        _SIGHT_ROUNDS * round_m, _SIGHT_CLEARANCES * (margins.clearance_m + margins.planner_m)
    )
    return Enclosure(scenario.arena, margins.clearance_m, sight_m, _MERGED_RADII * vehicle.radius)


def berth_for(scenario: Scenario, vehicle: Vehicle) -> float:
    """How far a route keeps from walls and obstacles. A door must be twice as wide."""
    margins = margins_for(scenario, vehicle)
    return margins.clearance_m + margins.planner_m + _MERGED_RADII * vehicle.radius


def terrain_for(scenario: Scenario, vehicle: Vehicle) -> Terrain:
    clearance_m = margins_for(scenario, vehicle).clearance_m
    return terrain_of(scenario.arena.floor, clearance_m, berth_for(scenario, vehicle))

"""Drives a scenario's vehicles by one of the laws, under many tunings at once.

The law sees every state exactly and without delay, and one filter commands the whole fleet.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from covey.common.arrays import Array, dot
from covey.coordinator.demand import Density
from covey.experiments.compare.barrier import filtered
from covey.experiments.compare.laws import Coverage, Law
from covey.experiments.compare.own_models import own_steering
from covey.experiments.compare.point_following import VelocityLimits, steering_for
from covey.experiments.compare.states import padded, positions_in
from covey.models import build_vehicles
from covey.scenario import Scenario
from covey.scenario.vehicles import PythonSpec


class Tuning(NamedTuple):
    gain: float
    """κ, in 1/s."""
    look_ahead: float
    """From a wheeled vehicle's position to the point that is steered, in metres."""
    barrier: float
    """γ, in 1/(m⁴·s)."""
    margin: float
    """Metres between bodies that the filter keeps, for braking."""
    reverse: float
    """The greatest wanted speed for which a car backs up. Above it, the car turns round."""
    damping: float = 0.0
    """Of TVD-C's solve."""


def drive(scenario: Scenario, density: Density, law: Law, tunings: Sequence[Tuning]) -> Array:
    """Every vehicle's state at every tick, as (tunings, ticks, agents, states)."""
    gain, look_ahead, gamma, margin, reverse, damping = np.array(tunings).T
    vehicles, dt, walls = build_vehicles(scenario), scenario.tracker.dt, scenario.arena.walls()
    coverage, shape = Coverage(density, walls, dt), (len(tunings), len(vehicles))
    kinds, ahead = [], np.zeros(shape)
    for name, spec in scenario.vehicles.items():
        if rows := [index for index, agent in enumerate(scenario.agents) if agent.vehicle == name]:
            vehicle, start = vehicles[rows[0]], np.array(scenario.agents[rows[0]].start)
            steering = (
                own_steering(vehicle, start, look_ahead[:, None])
                if isinstance(spec, PythonSpec)
                else steering_for(spec, dt, look_ahead[:, None])
            )
            kinds.append((np.s_[:, rows], np.s_[:, rows, : vehicle.states], vehicle, steering))
            ahead[:, rows] = steering.ahead
    clearances = ahead + margin[:, None] / 2 + [vehicle.radius for vehicle in vehicles]
    fastest = np.array([vehicle.model.speed_max for vehicle in vehicles])

    starts = zip(scenario.agents, vehicles, strict=True)
    rest = padded([vehicle.rest(np.array(a.start), a.heading) for a, vehicle in starts])
    history = np.tile(rest, (scenario.ticks + 1, len(tunings), 1, 1))
    headings = np.zeros(shape)
    reach = VelocityLimits(np.zeros((*shape, 2)), np.zeros((*shape, 2)), np.zeros((*shape, 2, 2)))
    for tick, states in enumerate(history[:-1]):
        for own, state, _, steering in kinds:
            headings[own] = steering.headings(states[state])
        cos, sin = np.cos(headings), np.sin(headings)
        frames = np.array([[cos, sin], [-sin, cos]]).transpose(2, 3, 0, 1)
        positions = positions_in(states, vehicles)
        points = positions + ahead[..., None] * frames[:, :, 0]

        # The law sees the bodies, which are scored. Given the points it would leave them behind.
        wanted = coverage.velocities(law, positions, tick * dt, gain, damping)
        wanted *= (fastest / np.maximum(np.sqrt(dot(wanted, wanted)), fastest))[..., None]
        wanted = dot(frames, wanted[:, :, None])
        for own, state, _, steering in kinds:
            wanted[own] = steering.aim(wanted[own], reverse[:, None])
            limits = steering.reach(states[state], wanted[own])
            for whole, part in zip(reach, limits, strict=True):
                whole[own] = part
        velocities = filtered(points, frames, wanted, reach, clearances, walls, gamma)

        for own, state, vehicle, steering in kinds:
            inputs = steering.inputs(states[state], velocities[own])
            inputs = inputs.clip(vehicle.input_low, vehicle.input_high).reshape(-1, vehicle.inputs)
            following = vehicle.step.each(states[state].reshape(len(inputs), -1), inputs)
            history[tick + 1][state] = following.reshape(len(tunings), -1, vehicle.states)
    return history.swapaxes(0, 1)

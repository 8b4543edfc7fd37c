"""Drives a scenario's vehicles by one controller, under many tunings at once.

The controller sees every state exactly and without delay, and one filter commands the whole fleet.
"""

from collections.abc import Sequence

import numpy as np

from covey.common.arrays import Array, dot
from covey.coordinator.demand import Density
from covey.experiments.compare.barrier import Walls, filtered
from covey.experiments.compare.controllers import Controller
from covey.experiments.compare.own_models import own_steering
from covey.experiments.compare.point_following import Following, VelocityLimits, steering_for
from covey.experiments.compare.situation import Moment, Situation, Stage
from covey.experiments.compare.states import padded, positions_in
from covey.models import build_vehicles
from covey.scenario import Scenario
from covey.scenario.vehicles import PythonSpec

Tuning = dict[str, float]
"""The controller's own settings, and those of `Following`."""


def drive(
    scenario: Scenario, density: Density, controller: Controller, tunings: Sequence[Tuning]
) -> Array:
    """Every vehicle's state at every tick, as (tunings, ticks, agents, states)."""
    look_ahead, gamma, margin, reverse = (
        np.array([tuning[key] for tuning in tunings]) for key in Following._fields
    )
    vehicles, dt, stage = build_vehicles(scenario), scenario.tracker.dt, Stage(scenario, density)
    walls, laws = Walls(scenario.arena, scenario.radii.max()), [*map(controller.started, tunings)]
    kinds, ahead = [], np.zeros(shape := (len(tunings), len(vehicles)))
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
    fastest = stage.top_speeds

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
        before = positions_in(history[max(tick - 1, 0)], vehicles)
        moment = Moment(stage, tick * dt, positions, (positions - before) / dt)
        wanted = np.array([law(Situation(moment, fleet)) for fleet, law in enumerate(laws)])
        wanted *= (fastest / np.maximum(np.sqrt(dot(wanted, wanted)), fastest))[..., None]
        wanted = dot(frames, wanted[:, :, None])
        for own, state, _, steering in kinds:
            wanted[own] = steering.aim(wanted[own], reverse[:, None])
            limits = steering.reach(states[state], wanted[own])
            for whole, part in zip(reach, limits, strict=True):
                whole[own] = part
        velocities = filtered(points, frames, wanted, reach, clearances, walls.near(points), gamma)

        for own, state, vehicle, steering in kinds:
            inputs = steering.inputs(states[state], velocities[own])
            inputs = inputs.clip(vehicle.input_low, vehicle.input_high).reshape(-1, vehicle.inputs)
            following = vehicle.step.each(states[state].reshape(len(inputs), -1), inputs)
            history[tick + 1][state] = following.reshape(len(tunings), -1, vehicle.states)
    return history.swapaxes(0, 1)

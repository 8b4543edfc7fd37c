"""Orders and timelines made by hand."""

import numpy as np

from covey.agent.guardian.guardian import Guardian
from covey.agent.world.corners import corners
from covey.agent.world.predictor import Forecast
from covey.hardware.interfaces.timeline import Row, Timeline
from covey.protocol.wire.messages import Order, OrderName, pack


def order(steps, start, serial=1, after=None, since=None, states=1, life=1):
    steps = np.array(steps, float)
    return Order(
        name=OrderName(life, serial),
        after=after and OrderName(life, after),
        since=start if since is None else since,
        start=start,
        time=start,
        states=states,
        inputs=steps.shape[1] - states,
        steps=pack(steps),
    )


def told(timeline, time, inputs, state=()):
    """The timeline with one more row."""
    return Timeline((*timeline.rows[-128:], Row(time, list(state), list(inputs))))


def forecast(state, before):
    """Of a state that is known for sure, after a row with the inputs `before`."""
    return Forecast(
        np.tile(np.array(state, float), (1 + len(corners(len(before))), 1)), before, before
    )


def steps_of(vehicle, state, rows):
    """Those of an order that drives these rows of inputs."""
    steps = []
    for inputs in rows:
        steps.append(np.append(state, inputs))
        state = vehicle.step(state, inputs)
    return np.array([*steps, *vehicle.braking(state)])


def played_out(vehicle, plant, steps, late_s=0.0, standing_ticks=30):
    """The true positions of a vehicle whose last order this is. Its stop comes `late_s` late."""
    plant, guardian, now, path = plant.fork(), Guardian(vehicle.dt), 0.0, []
    assert guardian.accept(order(steps, 0.0, states=vehicle.states), -1e-3)
    for row in range(len(steps) + standing_ticks):
        plant.command(*guardian.command(now)[:2])
        plant.advance(guardian.next_at - now + late_s * (row == 0))
        now = guardian.next_at
        path.append(plant.state[vehicle.position])
    assert vehicle.speed(plant.state) < 1e-3
    return np.array(path)

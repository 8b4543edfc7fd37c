"""A fleet's states as one array, whose last axis is as long as the largest model's state."""

from collections.abc import Sequence

import numpy as np

from covey.common.arrays import Array
from covey.models import Vehicle


def padded(states: Sequence[Array]) -> Array:
    """(agents, states), with zeros after each vehicle's own."""
    table = np.zeros((len(states), max(map(len, states))))
    for row, state in zip(table, states, strict=True):
        row[: len(state)] = state
    return table


def positions_in(states: Array, vehicles: Sequence[Vehicle]) -> Array:
    """From (..., agents, states) to (..., agents, axes)."""
    agents = np.arange(len(vehicles))[:, None]
    return states[..., agents, [vehicle.position for vehicle in vehicles]]

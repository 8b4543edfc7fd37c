"""An assignment: the agent holds a goal that it has yet to reach.

Its neighbours divide the work as if it stood there, and the goal takes Lloyd's steps in its place.
So nobody is drawn back by the demand on the way.
"""

from dataclasses import dataclass

import numpy as np

from covey.common.arrays import Array
from covey.coordinator.geometry.walls import steps_at


@dataclass(frozen=True)
class GoalTrack:
    """A position for each tick from `start` on."""

    start: int
    positions: Array
    periodic: bool = False

    def window(self, first: int, count: int) -> Array:
        ticks = np.arange(first, first + count)
        return self.positions[steps_at(ticks, self.start, len(self.positions), self.periodic)]


@dataclass(frozen=True)
class Assignment:
    goal: GoalTrack
    expires: int
    """The tick at which it is given up."""

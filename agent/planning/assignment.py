"""An assignment: the agent holds a goal that it has yet to reach.

Its neighbours divide the work as if it stood there, and the goal takes Lloyd's steps in its place.
So nobody is drawn back by the demand on the way.
"""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from covey.common.arrays import Array, dot
from covey.coordinator.geometry.walls import steps_at

_PATIENCE_ROUNDS = 6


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
class Route:
    """The way to the goal, where a straight line will not do."""

    track: GoalTrack
    last_leg: int
    reached: int
    """These two are indices of the track. The plan's end has got this far."""
    idle_rounds: int = 0

    def targets(self, first: int, goals: Array, lead: int) -> Array:
        """They lead the plan's end by so little that it cannot cut a corner."""
        steps = np.maximum(np.arange(len(goals)) + first - self.track.start, 0)
        if self.reached < self.last_leg:
            steps = np.minimum(steps, self.reached + lead)
        is_on_it = (steps < len(self.track.positions))[:, None]
        return np.where(is_on_it, self.track.positions.take(steps, axis=0, mode="clip"), goals)

    def onwards(self, first: int, end: Array, lead: int) -> "Route | None":
        """After a solve whose free steps begin at `first`. None once it has served."""
        route = self._advanced(end, lead)
        is_done = route and min(route.reached, first - route.track.start) >= route.last_leg
        return None if is_done else route

    def _advanced(self, end: Array, lead: int) -> "Route | None":
        """After a solve whose plan ends here. None if it has come to a dead end."""
        if self.reached >= self.last_leg:
            return self
        away = self.track.positions[self.reached : self.reached + lead + 1] - end
        gain = int(dot(away, away).argmin())
        idle_rounds = 0 if gain else self.idle_rounds + 1
        if idle_rounds > _PATIENCE_ROUNDS:
            return None
        return replace(self, reached=self.reached + gain, idle_rounds=idle_rounds)


@dataclass(frozen=True)
class Assignment:
    goal: GoalTrack
    expires: int
    """The tick at which it is given up."""
    route: Route | None = None


class YieldPose(NamedTuple):
    """Where to wait while another agent passes."""

    place: Array
    agent: int
    left_m: float
    """It has passed once it has only this far to go."""
    expires: float

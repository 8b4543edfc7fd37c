"""Vehicles that stand and do not answer. The planes round them need nobody's vote."""

from typing import NamedTuple

import numpy as np

from covey.agent.world.reachable import ReachableSets
from covey.common.arrays import Array, Mask, dot
from covey.coordinator.geometry.footprints import Footprints
from covey.coordinator.geometry.walls import Planes, closes_in

_SLACK = 0.05  # Of a set's length: a direction that is not the best understates the gap to it.


def slack_for(sets: ReachableSets) -> Array:
    return np.asarray(_SLACK * sets.growths[:, :2].sum(axis=1))


class Obstacles(NamedTuple):
    sets: ReachableSets
    clearances_m: Array
    columns: slice
    """Which of a cell's planes are theirs."""

    def planes(self, mine: Footprints) -> tuple[Planes, Mask]:
        """A plane between a plan and each set, and whether the plan runs into that set."""
        steps = mine.against_planes()
        normals = self.sets.directions_from(steps)
        extent = steps.extent(normals)
        gaps = -self.sets.extent(-normals) - extent - self.clearances_m
        slack_m = slack_for(self.sets)
        return Planes(normals, extent, gaps), closes_in(gaps, self.clearances_m, slack_m)

    def refitted(self, cells: Planes, mine: Footprints) -> Planes:
        """The cells for a plan that may pass on the other side."""
        refitted = Planes(*(part.copy() for part in cells))
        for part, theirs in zip(refitted, self.planes(mine)[0], strict=True):
            part[:, self.columns] = theirs
        return refitted

    def cleared(self, points: Array, margin_m: float) -> Array:
        """Roughly the nearest points that keep this margin."""
        for row, position in enumerate(self.sets.positions):
            away = points - position
            distances = np.sqrt(dot(away, away)) + 1e-9 * margin_m
            directions = away / distances[:, None]
            reach = self.sets.extent(directions[:, None])[:, row] - directions @ position
            short = reach + self.clearances_m[row] + margin_m - distances
            points = points + np.maximum(short, 0.0)[:, None] * directions
        return points

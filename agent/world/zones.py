"""Closed zones, as they bear on one vehicle.

A zone binds a vehicle that is outside it. One that is inside, or too near to move beside it, is
let off that zone until it has left. Every other zone still binds it: someone may be at work there.
"""

from collections.abc import Sequence
from typing import NamedTuple

import shapely

from covey.agent.world.margins import Margins
from covey.common.arrays import Array
from covey.coordinator.geometry.terrain import Corners
from covey.protocol.wire.messages import Zone
from covey.scenario.floor import Floor


class Closure(NamedTuple):
    """A new one is made whenever anything in it changes."""

    binding: tuple[Corners, ...] = ()
    leaving: tuple[Corners, ...] = ()
    ground: Floor | None = None
    """What the binding ones take up."""


def is_sound(zone: Zone) -> bool:
    return not zone.corners or (len(zone.corners) > 2 and shapely.Polygon(zone.corners).is_valid)


class Zones:
    def __init__(self, margins: Margins) -> None:
        self._inside_m = margins.body_m
        self._outside_m = margins.clearance_m + margins.tracker_m / 2
        self._shapes: dict[Corners, shapely.Polygon] = {}
        self.closure = Closure()

    def update(self, closed: Sequence[Zone], position: Array) -> bool:
        """Returns whether some ground has been closed, or the vehicle has come to be inside."""
        spot, before, known = shapely.Point(position[:2]), self.closure, self._shapes
        self._shapes = {
            z.corners: known.get(z.corners) or shapely.Polygon(z.corners) for z in closed
        }
        away_m = shapely.distance([*self._shapes.values()], spot).tolist() if closed else []
        leaving = tuple(
            corners
            for corners, distance_m in zip(self._shapes, away_m, strict=True)
            if distance_m < (self._outside_m if corners in before.leaving else self._inside_m)
        )
        binding = tuple(corners for corners in self._shapes if corners not in leaving)
        if (binding, leaving) == before[:2]:
            return False
        ground = Floor(shapely.union_all([self._shapes[c] for c in binding])) if binding else None
        self.closure = Closure(binding, leaving, ground)
        return bool(set(binding) - set(known) or set(leaving) - set(before.leaving))

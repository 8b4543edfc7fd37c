"""Closed zones, as they bear on one vehicle.

A zone binds a vehicle that is outside it. One that is inside, or too near to move beside it, is
let off until it has left. Zones that touch count as one, so that it may leave through either.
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
        self._groups: list[tuple[shapely.Geometry, tuple[Corners, ...]]] = []
        self._closed: list[Zone] = []
        self._let_off: list[bool] = []
        self.closure = Closure()

    def update(self, closed: Sequence[Zone], position: Array) -> bool:
        """Returns whether some ground has been closed, or the vehicle has come to be inside."""
        if not (closed or self._closed):
            return False
        spot, before = shapely.Point(position[:2]), self.closure
        if is_new := closed != self._closed:
            self._closed, self._groups = list(closed), self._grouped(closed)
        let_off = []
        for shape, members in self._groups:
            was_off = any(corners in before.leaving for corners in members)
            let_off.append(shape.distance(spot) < (self._outside_m if was_off else self._inside_m))
        if not is_new and let_off == self._let_off:
            return False
        self._let_off = let_off
        binding, leaving = (
            tuple(
                c
                for (_, cs), off in zip(self._groups, let_off, strict=True)
                if off == side
                for c in cs
            )
            for side in (False, True)
        )
        ground = Floor(shapely.union_all([*map(shapely.Polygon, binding)])) if binding else None
        self.closure = Closure(binding, leaving, ground)
        known = {*before.binding, *before.leaving}
        return bool(set(binding) - known or set(leaving) - set(before.leaving))

    def _grouped(
        self, closed: Sequence[Zone]
    ) -> list[tuple[shapely.Geometry, tuple[Corners, ...]]]:
        shapes = {zone.corners: shapely.Polygon(zone.corners) for zone in closed}
        groups = []
        for part in shapely.get_parts(shapely.union_all([*shapes.values()])):
            inside = (c for c, shape in shapes.items() if part.intersects(shape.point_on_surface()))
            groups.append((part, tuple(inside)))
        return groups

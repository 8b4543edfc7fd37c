"""What a fleet cannot get to: demand out of everyone's reach, and doors that are too narrow."""

import contextlib
import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import shapely

from covey.agent.world.margins import berth_for, terrain_for
from covey.checks.demand import uneven_times
from covey.checks.doors import Door, Passages
from covey.common.arrays import Array
from covey.common.errors import InputError
from covey.coordinator.coverage.placement import sample, whole_arena
from covey.coordinator.demand import Density, build_density
from covey.coordinator.geometry.terrain import Terrain
from covey.models import build_vehicles
from covey.scenario import Scenario

_LISTED_MAX = 3
_DEMAND_MIN = 0.01
_NOOK_DEMAND_MAX = 0.005  # Every map has corners into which a vehicle does not fit.
_PART_FLOOR_MIN, _PART_BERTHS2_MIN = 0.005, 16
_ARM_BERTHS = 1.2  # From where routes lie, a little further than to the wall.
_SAMPLES, _INSTANTS = 8000, 16


class Unreached(NamedTuple):
    shape: shapely.Geometry
    share: float
    """Of all demand over the run."""
    place: Array


class NarrowDoor(NamedTuple):
    door: Door
    vehicle: str
    needed_m: float
    beyond_m2: float
    beyond: Array
    """A point of the floor that it cuts off."""


class Reach(NamedTuple):
    unreached: tuple[Unreached, ...] = ()
    doors: tuple[NarrowDoor, ...] = ()
    """The worst comes first, in both."""

    def warnings(self) -> list[str]:
        lines = [_door_warning(door) for door in self.doors[:_LISTED_MAX]]
        if more := len(self.doors[_LISTED_MAX:]):
            lines[-1] += f" Narrow doors cut off {more} more, smaller part{'s' * (more > 1)}."
        return [_demand_warning(self.unreached), *lines] if self.unreached else lines


def reach_of(scenario: Scenario) -> Reach:
    """From the agents' starts, which must lie on the floor."""
    if scenario.arena.is_plain:
        return Reach()
    floor, vehicles = scenario.arena.floor.shape, build_vehicles(scenario)
    parts, reached, entered = shapely.get_parts(floor), [], set()
    doors: list[NarrowDoor] = []
    kinds = dict(zip((agent.vehicle for agent in scenario.agents), vehicles, strict=True))
    for name, vehicle in kinds.items():
        terrain, berth_m = terrain_for(scenario, vehicle), berth_for(scenario, vehicle)
        starts = (np.array(agent.start[:2]) for agent in scenario.agents if agent.vehicle == name)
        homes = dict.fromkeys(
            (terrain.ground_at(start), int(shapely.distance(parts, shapely.Point(start)).argmin()))
            for start in starts
        )
        found: dict[tuple[float, ...], NarrowDoor] = {}
        for ground, part in homes:
            entered.add(part)
            if not ground.shape.intersects(parts[part]):  # It starts where it has no room to move.
                continue
            swept = ground.shape.buffer(_ARM_BERTHS * berth_m, join_style="mitre", mitre_limit=1.5)
            reached.append(swept & parts[part])
            rooms = list(_cut_off(parts[part] - swept, terrain, berth_m, floor.area))
            # Vehicles on both sides of a door find it twice.
            for door in _doors(parts[part], ground.shape, rooms, name, berth_m):
                found.setdefault(tuple(door.door.place.round(4)), door)
        doors += found.values()
    rest = shapely.get_parts(floor - shapely.union_all(reached))
    sealed = shapely.union_all(np.delete(parts, list(entered)))
    unreached: tuple[Unreached, ...] = ()
    with contextlib.suppress(InputError):  # The doors do not need the density.
        unreached = _unreached(scenario, rest, sealed)
    return Reach(unreached, tuple(sorted(doors, key=lambda door: -door.beyond_m2)))


def _cut_off(
    rest: shapely.Geometry, terrain: Terrain, berth_m: float, floor_m2: float
) -> Iterator[tuple[float, Array]]:
    """The area of each part that is worth a warning, and points where the vehicle could drive."""
    least_m2 = max(_PART_FLOOR_MIN * floor_m2, _PART_BERTHS2_MIN * berth_m**2)
    grounds = sorted((ground.shape for ground in terrain.grounds), key=lambda shape: -shape.area)
    roomy = [shape for shape in grounds if shape.buffer(berth_m).area >= least_m2]
    points = shapely.get_coordinates(shapely.point_on_surface(roomy))
    for piece in shapely.get_parts(rest):
        if len(within := points[shapely.contains_xy(piece, points)]):
            yield piece.area, within


def _doors(
    floor: shapely.Geometry,
    home: shapely.Geometry,
    rooms: list[tuple[float, Array]],
    vehicle: str,
    berth_m: float,
) -> Iterator[NarrowDoor]:
    if not rooms:
        return
    passages = Passages(floor, np.array(home.point_on_surface().coords[0]), berth_m / 3)
    for area_m2, points in rooms:
        # Where one narrow door leads to another, the widest way in is through the first.
        if doors := [door for point in points if (door := passages.narrowest(point))]:
            widest = max(doors, key=lambda door: door.width_m)
            yield NarrowDoor(widest, vehicle, 2 * berth_m, area_m2, points[0])


def _unreached(
    scenario: Scenario, pieces: np.ndarray, sealed: shapely.Geometry
) -> tuple[Unreached, ...]:
    if not len(pieces := pieces[shapely.area(pieces) > 0]):
        return ()
    points, masses = _demand(scenario, build_density(scenario))
    shapely.prepare(pieces)
    found = []
    for piece in pieces:
        within = shapely.contains_xy(piece, points)
        share = float(masses[within].sum())
        if share >= _NOOK_DEMAND_MAX or (share > 0 and sealed.intersects(piece.point_on_surface())):
            # The middle of the demand, which in a bent room may have to move to be inside it.
            own = points[within]
            away = np.linalg.norm(own - masses[within] @ own / share, axis=1)
            found.append(Unreached(piece, share, own[away.argmin()]))
    found.sort(key=lambda piece: -piece.share)
    return tuple(found) if sum(piece.share for piece in found) >= _DEMAND_MIN else ()


def _demand(scenario: Scenario, density: Density) -> tuple[Array, Array]:
    """Points in the plane, and their shares of the demand over the whole run."""
    times = uneven_times(scenario.duration, _INSTANTS if scenario.demand_changes else 1)
    region = whole_arena(scenario.arena)
    samples = [sample(density, region, time, _SAMPLES) for time in times.tolist()]
    masses = np.concatenate([each.masses for each in samples])
    return np.vstack([each.points[:, :2] for each in samples]), masses / (masses.sum() or 1.0)


def _demand_warning(pieces: tuple[Unreached, ...]) -> str:
    places = [f"{_share(p.share)} around {_place(p.place)}" for p in pieces[:_LISTED_MAX]]
    if more := pieces[_LISTED_MAX:]:
        rest = _share(sum(piece.share for piece in more))
        places.append(f"and {rest} in {len(more)} more place{'s' * (len(more) > 1)}")
    where = f": {', '.join(places)}" if len(pieces) > 1 else f", around {_place(pieces[0].place)}"
    total = _share(sum(piece.share for piece in pieces))
    return (
        f"{'All' if total == '100%' else total} of the demand is out of every agent's reach{where}."
    )


def _door_warning(narrow: NarrowDoor) -> str:
    (place, width_m), needed_m = narrow.door, narrow.needed_m
    # Routes are found on a simplified map, so the bare minimum is not enough.
    spare = " and a little to spare" * (width_m > 0.99 * needed_m)
    digits = max(2, 1 - math.floor(math.log10(needed_m)))
    return (
        f"The door at {_place(place)} is {width_m:.{digits}f} m wide, and {narrow.vehicle} needs "
        f"{needed_m:.{digits}f} m{spare}. That cuts it off from {_area(narrow.beyond_m2)} "
        f"around {_place(narrow.beyond)}."
    )


def _share(share: float) -> str:
    return f"{share:.0%}" if share >= 0.095 else f"{share:.1%}"


def _area(area_m2: float) -> str:
    return f"{area_m2:,.0f} m²" if area_m2 >= 10 else f"{area_m2:.2g} m²"


def _place(point: Array) -> str:
    return f"[{point[0]:z.2f}, {point[1]:z.2f}]"

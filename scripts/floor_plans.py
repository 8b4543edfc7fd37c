"""Coverage in seeded random buildings with every default, scored by the referee.

.venv/bin/python -m scripts.floor_plans FIRST_SEED RUNS [--workers N]
.venv/bin/python -m scripts.floor_plans SEED --save FILE
"""

import itertools
import math
import sys
from typing import NamedTuple

import numpy as np
import shapely

from covey.common.arrays import Array
from scripts import survey
from scripts.survey import Tables

# Lengths are in vehicle radii, until `draw` scales them.
_WALL = 1.0
_ONE_VEHICLE = (3.8, 4.8)  # Two abreast would need over 5.
_ROOM, _CORRIDOR = (15.0, 26.0), (6.0, 9.0)


class Building(NamedTuple):
    outline: shapely.Polygon
    obstacles: list[shapely.Polygon]
    rooms: list[shapely.Polygon]
    """Without the corridors."""


def draw(seed: int) -> Tables:
    rng = np.random.default_rng([seed, 1])
    radius, count = 10 ** rng.uniform(-1.2, -0.3), int(rng.integers(3, 7))
    building, speed = _building(rng), rng.uniform(5, 10)
    floor = building.outline - shapely.union_all(building.obstacles)
    duration = float(math.ceil(building.outline.length / speed + 10))

    def spot(room: shapely.Polygon, depth: float) -> Array:
        inner = (room & floor).buffer(-depth)
        while not inner.contains(
            shapely.Point(at := rng.uniform(*np.reshape(inner.bounds, (2, 2))))
        ):
            pass
        return np.asarray(at)

    def any_room() -> shapely.Polygon:
        return building.rooms[rng.integers(len(building.rooms))]

    density: list[Tables] = [{"kind": "uniform", "weight": 10 ** rng.uniform(-2.5, -1)}]
    for peak in range(rng.integers(1, 4)):
        here, there = (radius * spot(any_room(), 3) for _ in range(2))
        term = {"kind": "gaussian", "sigma": radius * rng.uniform(3.5, 6), "mean": here.tolist()}
        if peak == 0 and rng.random() < 0.5:  # It changes rooms, so that vehicles meet in doors.
            points = [[0.2 * duration, *term.pop("mean")], [0.25 * duration, *there.tolist()]]
            term["path"] = {"kind": "waypoints", "points": points}
        density.append(term | {"weight": rng.uniform(0.5, 2)})

    store, starts = any_room() if rng.random() < 0.5 else None, list[Array]()
    for attempt in itertools.count():
        at = spot(store if store and attempt < 200 else any_room(), 2.5)
        if all(math.dist(at, other) > 4 for other in starts):
            starts.append(at)
        if len(starts) == count:
            break
    return {
        "duration": duration,
        "arena": {
            "vertices": _corners(building.outline, radius),
            "obstacles": [{"vertices": _corners(each, radius)} for each in building.obstacles],
        },
        "density": density,
        "tracker": {"dt": 0.05},
        "vehicles": {"v": _vehicle(rng, radius, speed * radius)},
        "agents": [
            {"name": f"a{i}", "vehicle": "v", "start": (radius * at).tolist(), "heading": heading}
            for i, (at, heading) in enumerate(zip(starts, rng.uniform(-3, 3, count), strict=True))
        ],
    }


def _vehicle(rng: np.random.Generator, radius: float, speed: float) -> Tables:
    accel = speed / rng.uniform(0.4, 0.8)
    common = {"radius": radius, "accel": [-accel, accel], "speed": [-0.4 * speed, speed]}
    if rng.random() < 0.5:
        turn = rng.uniform(2, 4)
        return common | {"model": "unicycle", "turn_rate": [-turn, turn]}
    steer, axle = rng.uniform(0.35, 0.6), radius * rng.uniform(0.6, 0.8)
    axles = {"rear_length": axle, "front_length": axle}
    return common | axles | {"model": "bicycle", "steer": [-steer, steer]}


def _building(rng: np.random.Generator) -> Building:
    """A grid of rooms, perhaps with a corridor and without a corner. Few doors leave dead ends."""
    widths, depths = rng.uniform(*_ROOM, rng.integers(2, 5)), rng.uniform(*_ROOM, 2)
    has_corridor = rng.random() < 0.5
    depths = np.insert(depths, 1, rng.uniform(*_CORRIDOR)) if has_corridor else depths
    xs, ys = (np.append(0.0, sides.cumsum()) for sides in (widths, depths))
    cells = {
        (i, j): shapely.box(xs[i], ys[j], xs[i + 1], ys[j + 1])
        for i, j in itertools.product(range(len(widths)), range(len(depths)))
    }
    if rng.random() < 0.5:
        del cells[max(cells)]
    groups = {cell: {cell} for cell in cells}
    borders = [(a, b) for a, b in itertools.combinations(cells, 2) if math.dist(a, b) == 1]
    obstacles = []
    for index in rng.permutation(len(borders)).tolist():
        one, other = borders[index]
        is_corridor = has_corridor and one[1] == other[1] == 1
        has_door = is_corridor or other not in groups[one] or rng.random() < 0.25
        if has_door:
            joined = groups[one] | groups[other]
            groups |= dict.fromkeys(joined, joined)
        if not is_corridor:
            obstacles += _wall(rng, cells[one] & cells[other], has_door)
    rooms = [room for (_, row), room in cells.items() if not (has_corridor and row == 1)]
    for room in (room for room in rooms if rng.random() < 0.3):
        obstacles.append(room.centroid.buffer(rng.uniform(1.0, 2.2), quad_segs=2))
    return Building(shapely.union_all([*cells.values()]).simplify(0), obstacles, rooms)


def _wall(
    rng: np.random.Generator, line: shapely.LineString, has_door: bool
) -> list[shapely.Polygon]:
    wall = line.buffer(_WALL / 2, cap_style="square")
    if not has_door:
        return [wall]
    width = rng.uniform(*_ONE_VEHICLE) if rng.random() < 0.7 else rng.uniform(6, 8)
    middle = line.interpolate(rng.uniform(width / 2 + 1.5, line.length - width / 2 - 1.5))
    return [*shapely.get_parts(wall - middle.buffer(width / 2, cap_style="square"))]


def _corners(polygon: shapely.Polygon, scale: float) -> list[list[float]]:
    return [*(scale * shapely.get_coordinates(polygon.exterior)[:-1]).tolist()]


if __name__ == "__main__":
    sys.exit(survey.command("Coverage in seeded random buildings.", draw))

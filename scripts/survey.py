"""Coverage in seeded random scenarios with every default, scored by the referee.

.venv/bin/python -m scripts.survey FIRST_SEED RUNS [--workers N]
.venv/bin/python -m scripts.survey SEED --save FILE
"""

import functools
import math
import sys
import tomllib
from collections.abc import Callable
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import shapely
import tomli_w

from covey.checks.runnable import require_runnable
from covey.common.arrays import Array
from covey.protocol.log.records import EventRecord, Record
from covey.scenario import parse_scenario, scenario_to_toml
from covey.sim.harness.recording import Recording
from covey.system.runner import runner
from scripts import lanes
from scripts.seeds import seed_options, seed_parser
from tests import referee

Tables = dict[str, Any]
Drawing = Callable[[int], Tables]
_LONE, _LANE, _LAP = 4, 5, 6
_GOOD = 1.1


class Score(NamedTuple):
    label: str
    ratio: float
    faults: list[str]
    stalled: list[str]
    """Those that say so, and those that never leave their start although the cost is high."""


def draw(seed: int) -> Tables:
    """Of ten seeds, one gives a lone vehicle, one a winding lane, and one a one-way lap."""
    if (kind := seed % 10) not in (_LANE, _LAP):
        return draw_open(seed, is_alone=kind == _LONE)
    rng = np.random.default_rng(seed)
    radius = 10 ** rng.uniform(-1.8, 0.3)
    speed = radius * rng.uniform(12, 40)
    vehicle = _vehicle(rng, radius, speed)
    while kind == _LAP and (vehicle["model"] != "bicycle" or vehicle["speed"][0]):
        vehicle = _vehicle(rng, radius, speed)
    return lanes.draw(rng, vehicle, is_lap=kind == _LAP)


def draw_open(seed: int, is_alone: bool = False) -> Tables:
    rng = np.random.default_rng(seed)
    radius, count, peaks = 10 ** rng.uniform(-1.8, 0.3), rng.integers(1, 13), rng.integers(1, 6)
    agents = 1 if is_alone else int(count)
    speed = radius * rng.uniform(12, 40)
    vehicle = _vehicle(rng, radius, speed)
    is_solid = vehicle["model"] == "double_integrator" and rng.random() < 0.4
    width = radius * rng.uniform(45, 75) * max(agents / 4, 1) ** 0.3
    arena = _arena(rng, width) | ({"height": [0.0, 0.7 * width]} if is_solid else {})
    duration = float(math.ceil(max(15, 6 * width / speed)))

    density = []
    for _ in range(peaks):
        sigma = width * rng.uniform(0.07 if is_solid else 0.05, 0.11)
        term = {"kind": "gaussian", "sigma": sigma, "weight": rng.uniform(0.4, 1.0)}
        pace = speed * rng.uniform(0.05, 0.25)
        density.append(term | _motion(rng, arena, width, pace, duration))
    starts: list[Array] = []
    # In a third of the fleets everyone starts in one corner, as from a depot.
    depot = _spot(rng, arena, 0.15 * width) if rng.random() < 1 / 3 else None
    while len(starts) < agents:
        spot = _spot(rng, arena, 10 * radius)
        is_near = depot is None or math.dist(spot, depot) < radius * (8 + 6 * math.sqrt(agents))
        if is_near and all(math.dist(spot, other) > 6 * radius for other in starts):
            starts.append(spot)
    return {
        "duration": duration,
        "arena": arena,
        "density": density,
        "vehicles": {"v": vehicle},
        "agents": [
            {"name": f"a{i}", "vehicle": "v", "start": at.tolist(), "heading": rng.uniform(-3, 3)}
            for i, at in enumerate(starts)
        ],
    }


def _vehicle(rng: np.random.Generator, radius: float, speed: float) -> Tables:
    model = str(rng.choice(["bicycle", "bicycle", "unicycle", "double_integrator"]))
    accel, reverse = speed / rng.uniform(0.3, 1.2), float(rng.choice([0.0, 0.25, 0.5, 1.0]))
    steer, turn, axle = rng.uniform(0.33, 0.6), rng.uniform(2, 6), radius * rng.uniform(0.5, 0.9)
    common: Tables = {"model": model, "radius": radius, "accel": [-accel, accel]}
    wheels: Tables = {"speed": [-reverse * speed, speed]}
    if model == "double_integrator":
        return common | {"speed": [-speed, speed]}
    if model == "unicycle":
        return common | wheels | {"turn_rate": [-turn, turn]}
    return common | wheels | {"steer": [-steer, steer], "rear_length": axle, "front_length": axle}


def _arena(rng: np.random.Generator, width: float) -> Tables:
    """A box or another convex polygon, stretched, and away from the origin."""
    sides = int(rng.choice([4, 4, 4, 5, 6, 8]))
    angles = math.tau * (np.arange(sides) + 0.5 + rng.uniform(-0.2, 0.2, sides) * (sides > 4))
    corners = np.column_stack([np.cos(angles / sides), np.sin(angles / sides)])
    corners *= [rng.uniform(1, 1.8), 1]
    corners *= width / math.sqrt(shapely.Polygon(corners).area)
    return {"vertices": (corners + width * rng.uniform(-2, 2, 2)).tolist()}


def _spot(rng: np.random.Generator, arena: Tables, depth: float) -> Array:
    inner = shapely.Polygon(arena["vertices"]).buffer(-depth)
    while not inner.contains(shapely.Point(spot := rng.uniform(*np.reshape(inner.bounds, (2, 2))))):
        pass
    if "height" in arena:
        return np.append(spot, rng.uniform(depth, arena["height"][1] - depth))
    return np.asarray(spot)


def _motion(
    rng: np.random.Generator, arena: Tables, width: float, pace: float, duration: float
) -> Tables:
    kind = rng.choice(["still", "still", "circle", "waypoints"])
    if kind == "still":
        return {"mean": _spot(rng, arena, 0.12 * width).tolist()}
    if kind == "circle":
        radius = width * rng.uniform(0.1, 0.2)
        center = _spot(rng, arena, radius + 0.1 * width).tolist()
        period = math.tau * radius / pace
        return {"path": {"kind": "circle", "center": center, "radius": radius, "period": period}}
    points = [[0.0, *_spot(rng, arena, 0.15 * width).tolist()]]
    while points[-1][0] < duration:
        spot = _spot(rng, arena, 0.15 * width).tolist()
        points.append([points[-1][0] + math.dist(spot, points[-1][1:]) / pace, *spot])
    return {"path": {"kind": "waypoints", "points": points}}


def score(seed: int, drawing: Drawing = draw) -> Score:
    scenario = parse_scenario(drawing(seed), Path(f"seed {seed}"))
    require_runnable(scenario)
    stalled: set[int] = set()

    def record(index: int, record: Record) -> None:
        if isinstance(record, EventRecord) and record.kind == "stalled":
            stalled.add(index)

    run = Recording.whole(scenario, record)
    tables, trace = tomllib.loads(scenario_to_toml(scenario)), run.trace()
    late, vehicle = trace.times >= 2 / 3 * trace.times[-1], tables["vehicles"]["v"]
    ratio = referee.coverage(tables, trace.times[late], trace.positions[late], 24)[1]
    if ratio > _GOOD:
        travel = np.ptp(trace.positions, axis=0).max(axis=1)
        stalled.update(np.flatnonzero(travel < vehicle["radius"]).tolist())
    moving = sum("path" in term for term in tables["density"])
    label = (
        f"{len(scenario.agents)} {vehicle['model']}s"
        + " that cannot reverse" * (vehicle["speed"][0] == 0)
        + f", {len(scenario.density)} peaks, {moving} moving"
    )
    faults = referee.safety(tables, trace.times, trace.positions, tyres=False)[0]
    return Score(label, ratio, faults, [scenario.names[index] for index in sorted(stalled)])


def main(first: int, runs: int, workers: int | None, drawing: Drawing) -> int:
    seeds, scores = range(first, first + runs), []
    with runner(workers=workers) as pool:
        for seed, result in zip(
            seeds, pool.map(functools.partial(score, drawing=drawing), seeds), strict=True
        ):
            scores.append(result)
            trouble = [*result.faults, *(f"{name} stalls" for name in result.stalled)]
            print(
                f"seed {seed}: {result.ratio:.3f} ({result.label})", *trouble, sep="; ", flush=True
            )
    ratios = np.array([result.ratio for result in scores])
    print(
        f"median {np.median(ratios):.3f}, {(ratios <= _GOOD).sum()} of {runs} within {_GOOD}, "
        f"worst {ratios.max():.3f} (seed {seeds[ratios.argmax()]}), "
        f"{sum(bool(result.stalled) for result in scores)} with a stall"
    )
    return int(any(result.faults or result.stalled for result in scores))


def _costed(drawing: Drawing, kind: str, seed: int) -> Tables:
    """A range is between a half and twice the width of the first peak."""
    tables = drawing(seed)
    sigma = next(term["sigma"] for term in tables["density"] if "sigma" in term)
    reach = {"radius": sigma * 2 ** np.random.default_rng(seed).uniform(-1, 1)}
    return tables | {"cost": {"kind": kind} | (reach if kind == "range" else {})}


def command(description: str, drawing: Drawing) -> int:
    parser = seed_parser(description)
    parser.add_argument("--cost", choices=("distance", "range"), help="default: squared")
    options = seed_options(parser)
    drawing = functools.partial(_costed, drawing, options.cost) if options.cost else drawing
    if options.save:
        options.save.write_text(tomli_w.dumps(drawing(options.first)))
        return 0
    return main(options.first, options.runs, options.workers, drawing)


if __name__ == "__main__":
    sys.exit(command("Coverage in seeded random scenarios.", draw))

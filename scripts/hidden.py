"""Random demands that no agent is told, for docs/reference/performance.md.

.venv/bin/python -m scripts.hidden FIRST_SEED RUNS [--workers N] [--cases NAME ...]
"""

import itertools
import math
import random
import sys
from pathlib import Path
from typing import Any

import numpy as np

from covey.common.arrays import Array
from covey.coordinator.demand import build_density
from covey.results.coverage import late_coverage
from covey.scenario import Scenario, parse_scenario
from covey.sim.harness.recording import Recording
from covey.system.runner import runner
from scripts.seeds import seed_options, seed_parser

CASES = (
    *("one", "three", "drift", "lake one", "lake three", "lake drift"),
    *("later", "lossy", "faint", "offsets", "walls", "cars", "ridge", "plateau"),
)
_ROBOT = {"model": "unicycle", "radius": 0.06, "speed": [-0.2, 0.5], "accel": [-1.5, 1.5]}
_BOAT = {"model": "unicycle", "radius": 2.0, "speed": [-0.5, 2.5], "accel": [-0.3, 0.3]}
_CAR = {"model": "bicycle", "speed": [-0.3, 0.5]}
APPEARS_S = 60.0


def draw(case: str, seed: int) -> Scenario:
    """Six robots start in a corner of a 4 m room, or three boats at a shore of a 1 km lake."""
    rng, is_lake = random.Random(f"hidden {seed}"), "lake" in case
    unit_m, unit_s = (250.0, 50.0) if is_lake else (1.0, 1.0)
    names = [f"a{number}" for number in range(3 if is_lake else 6)]
    gap_m = 20.0 if is_lake else 0.4
    starts = [[gap_m * (0.6 + n % 3), gap_m * (0.6 + n // 3)] for n in range(len(names))]
    duration = 180.0 if case == "later" else 75.0 if is_lake else 120.0
    vehicle = _BOAT | {"turn_rate": [-0.3, 0.3]} if is_lake else _ROBOT | {"turn_rate": [-3.0, 3.0]}
    tables: dict[str, Any] = {
        "seed": seed,
        "duration": duration * unit_s,
        "arena": {"vertices": (unit_m * np.array([[0, 0], [4, 0], [4, 4], [0, 4]])).tolist()},
        "sensing": {"noise": 0.1, "revisit": 60.0 if case == "later" else 0.0},
        "density": _density(case, rng, unit_m, unit_s),
        "tracker": {"dt": 1.0 if is_lake else 0.1},
        "vehicles": {"v": _CAR if case == "cars" else vehicle},
        "agents": [
            {"name": name, "vehicle": "v", "start": start, "heading": 0.8}
            for name, start in zip(names, starts, strict=True)
        ],
        "faults": _faults(case, rng, names),
    }
    if case == "walls":
        walls = (
            [[1.9, 0], [2.0, 0], [2.0, 2.4], [1.9, 2.4]],
            [[0, 2.0], [1, 2.0], [1, 2.1], [0, 2.1]],
        )
        tables["arena"]["obstacles"] = [{"vertices": wall} for wall in walls]
    return parse_scenario(tables, Path(f"{case} {seed}"))


def _density(case: str, rng: random.Random, unit_m: float, unit_s: float) -> list[dict[str, Any]]:
    peak = {"kind": "gaussian", "sigma": 0.4 * unit_m}
    if "drift" in case:  # Round a circle, at a tenth of the vehicles' top speed.
        first, sense = rng.uniform(-0.2, 1.8), rng.choice((-1, 1))
        times = np.linspace(0, 130, 66)
        angles = first + sense * 0.05 * times / 1.2
        way = 2 + 1.2 * np.column_stack([np.cos(angles), np.sin(angles)])
        points = np.column_stack([unit_s * times, unit_m * way]).tolist()
        return [peak | {"path": {"kind": "waypoints", "points": points}}]
    count, means = 3 if "three" in case else 2 if case == "later" else 1, list[list[float]]()
    while len(means) < count:
        means = [[rng.uniform(0.6, 3.4), rng.uniform(0.6, 3.4)] for _ in range(count)]
        pairs = itertools.combinations([[0.7, 0.4], *means], 2)
        means = means if all(math.dist(*pair) > 1.6 for pair in pairs) else []
    if case in ("ridge", "plateau"):
        return [_unround(case, np.array(means[0]), rng.uniform(0, math.pi))]
    terms = [peak | {"mean": [unit_m * x, unit_m * y]} for x, y in means]
    for term in terms[1:]:
        appears = [[APPEARS_S, 0.0], [APPEARS_S + 1, 1.0]]
        term["weight"] = appears if case == "later" else rng.uniform(0.5, 1.0)
    return terms + [{"kind": "uniform", "weight": 0.03}] * (case == "faint")


def _unround(case: str, middle: Array, angle: float) -> dict[str, Any]:
    """Shapes that the estimate does not have: a long ridge, or a flat box with sharp edges."""
    axes = np.array([[math.cos(angle), math.sin(angle)], [-math.sin(angle), math.cos(angle)]])
    if case == "ridge":
        covariance = (axes.T * [1.5**2, 0.4**2] @ axes).round(6).tolist()
        return {"kind": "gaussian", "mean": middle.tolist(), "covariance": covariance}
    pixels = (np.indices((40, 40))[::-1].transpose(1, 2, 0) + 0.5) / 10
    values = (np.abs((pixels - middle) @ axes.T) < [1.0, 0.6]).all(axis=2) * 1.0
    return {"kind": "grid", "values": values[::-1].tolist()}


def _faults(case: str, rng: random.Random, names: list[str]) -> list[dict[str, Any]]:
    if case == "offsets":
        return [{"kind": "sensor", "agent": name, "offset": rng.gauss(0, 0.05)} for name in names]
    if case != "lossy":
        return []
    restart = {"kind": "restart", "agent": rng.choice(names), "at": rng.uniform(20, 60)}
    return [
        {"kind": "drop", "probability": 0.3},
        {"kind": "duplicate", "probability": 0.3},
        restart,
    ]


def ratio(case: str, seed: int) -> float:
    """The cost in the last third of the run, over the ideal for the true demand."""
    trace = Recording.whole(scenario := draw(case, seed)).trace()
    return late_coverage(build_density(scenario), scenario, trace).over_ideal or math.inf


def main() -> int:
    parser = seed_parser("Random demands that no agent is told.")
    parser.add_argument("--cases", nargs="+", choices=CASES, default=CASES, metavar="NAME")
    options = seed_options(parser)
    seeds = range(options.first, options.first + options.runs)
    with runner(workers=options.workers) as pool:
        for case in options.cases:
            ratios = pool.map(ratio, [case] * len(seeds), seeds)
            print(f"{case:12}", *(f"{each:.2f}" for each in ratios), flush=True)
    return 0


if __name__ == "__main__":
    sys.exit(main())

"""What a round costs as a map gets finer: the example `rooms`, with rough walls."""

import tomllib
from pathlib import Path

import numpy as np
import shapely

from benchmarks.fleets import DRIVING_MIN, Meter
from benchmarks.timing import Ratio
from covey.scenario import Scenario, parse_scenario
from covey.scenario.loading import EXAMPLES

_CORNERS = 3000
_ROUGHNESS_M = 0.01
_TURNS = 8


def roughened(corners: int, duration: float) -> Scenario:
    """Every edge is cut into short ones, whose ends stray to either side."""
    tables = tomllib.loads((EXAMPLES / "rooms.toml").read_text())
    floor = parse_scenario(tables, Path("rooms")).arena.floor.shape
    random, rings = np.random.default_rng(0), []
    for ring in shapely.get_rings(floor):
        points = shapely.get_coordinates(ring.segmentize(floor.length / corners))
        across = np.diff(points, axis=0)[:, ::-1] * [1, -1]
        across /= np.linalg.norm(across, axis=1, keepdims=True)
        strays = random.uniform(-_ROUGHNESS_M, _ROUGHNESS_M, (len(across), 1))
        rough = shapely.make_valid(
            shapely.Polygon(points[:-1] + strays * across), method="structure"
        )
        largest = max(shapely.get_parts(rough), key=shapely.area)
        rings.append(shapely.get_coordinates(largest.exterior).tolist())
    tables["arena"] = {"vertices": rings[0], "obstacles": [{"vertices": r} for r in rings[1:]]}
    return parse_scenario(tables | {"duration": duration}, Path(f"rooms{corners}"))


def measure(seconds: float) -> list[Ratio]:
    """The two fleets take turns. Both are on their way through the first door."""
    scenarios = [roughened(corners, seconds + 1) for corners in (10 * _CORNERS, _CORNERS)]
    fine, coarse = meters = [Meter(scenario) for scenario in scenarios]
    for until in np.linspace(0.5, seconds, _TURNS):
        for meter in meters:
            meter.run_until(until)
    counts = [len(scenario.arena.floor.edges) for scenario in scenarios]
    working = all(meter.share("driving", "ticks") >= DRIVING_MIN for meter in meters)
    over, under = fine.per_round_ms("cpu_ns"), coarse.per_round_ms("cpu_ns")
    remark = f"{counts[0]:,} and {counts[1]:,} corners; CPU per agent and round"
    return [Ratio("corners10_over_corners1", over, under, remark, working)]

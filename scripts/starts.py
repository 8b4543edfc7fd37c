"""Coverage from random starts, for docs/performance.md.

.venv/bin/python -m scripts.starts circle 10 [periodic]
"""

import contextlib
import functools
import math
import sys

import numpy as np

from covey.common.arrays import Array
from covey.coordinator.demand import build_density, coverage_cost
from covey.results.ideal import ideal_cost
from covey.scenario.loading import find_scenario
from covey.sim.virtual import VirtualFleet
from covey.system.workers import executor

_SPACING_M = 0.4


def cost_over_ideal(name: str, mode: str, seed: int) -> float:
    """Over the last third of the run, at the default rates."""
    rng, scenario = np.random.default_rng(seed), find_scenario(name)
    corners, count = scenario.arena.outline(), len(scenario.agents)
    starts: list[Array] = []
    while len(starts) < count:
        spot = rng.uniform(corners.min(axis=0), corners.max(axis=0))
        room = [float(scenario.arena.depth(spot)), *(math.dist(spot, other) for other in starts)]
        starts += [spot] * bool(min(room) > _SPACING_M)
    overrides: dict[str, object] = {"planner": {"mode": mode}, "seed": seed}
    for index, start in enumerate(starts):
        overrides[f"agents[{index}].start"] = start.tolist()
        overrides[f"agents[{index}].heading"] = rng.uniform(-math.pi, math.pi)
    scenario = find_scenario(name, overrides)

    samples: list[list[Array]] = []
    fleet = VirtualFleet(scenario, lambda *_: None, lambda _, states: samples.append(states))
    with contextlib.closing(fleet):
        while fleet.step():
            pass
    ticks = np.linspace(2 * len(samples) // 3, len(samples) - 1, 24).astype(int)
    times, density = ticks * scenario.tracker.dt, build_density(scenario)
    costs = coverage_cost(density, np.array(samples)[ticks, :, :2], times, scenario.arena.walls())
    return float(costs.sum() / ideal_cost(density, scenario.arena, count, times).sum())


def main(name: str, sets: str, mode: str = "nonperiodic") -> None:
    with executor() as pool:
        ratios = list(pool.map(functools.partial(cost_over_ideal, name, mode), range(int(sets))))
    print(name, mode, " ".join(f"{ratio:.3f}" for ratio in ratios))


if __name__ == "__main__":
    main(*sys.argv[1:])

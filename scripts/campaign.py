"""The chaos campaign behind docs/safety.md: random fleets of 2 to 8, under both planners.

.venv/bin/python -m scripts.campaign FIRST_SEED RUNS
"""

import math
import random
import sys
from pathlib import Path

from covey.sim.harness.chaos import chaos_case
from covey.sim.harness.trial import run_trial
from covey.workers import executor
from protocol.scenario import Scenario, parse_scenario

_SIZES = (2, 3, 4, 5, 2, 3, 6, 2, 3, 7, 4, 8, 3)


def campaign_case(seed: int) -> Scenario:
    """Cars crowded round a fast peak. Short horizons make the runs quick, and no safer."""
    rng, agents, periodic = random.Random(seed), _SIZES[seed % len(_SIZES)], seed % 5 == 0
    spots = rng.sample([(x / 2, y / 2) for x in range(-2, 3) for y in range(-2, 3)], agents)
    path = {"kind": "circle", "center": [0, 0], "radius": 0.35, "period": 1.98}
    if not periodic:
        path |= {"radius": rng.uniform(0.5, 0.9), "period": rng.uniform(3.0, 5.0)}
    tables = {
        "arena": {"vertices": [[-1.5, -1.5], [1.5, -1.5], [1.5, 1.5], [-1.5, 1.5]]},
        "density": [{"kind": "gaussian", "sigma": rng.uniform(0.15, 0.4), "path": path}],
        "planner": {"mode": "periodic", "horizon": 60, "every": 22}
        if periodic
        else {"horizon": 56, "every": 8},
        "tracker": {"horizon": 10},
        "vehicles": {"car": {"model": "bicycle"}},
        "agents": [
            {"name": f"a{i}", "vehicle": "car", "start": spot, "heading": rng.uniform(0, math.tau)}
            for i, spot in enumerate(spots)
        ],
    }
    return chaos_case(parse_scenario(tables, Path("campaign")), seed)


def main(first: int, runs: int) -> int:
    seeds, failed, least_gap = range(first, first + runs), 0, math.inf
    with executor() as pool:
        for seed, trial in zip(seeds, pool.map(run_trial, map(campaign_case, seeds)), strict=True):
            failed, least_gap = failed + bool(trial.violations), min(least_gap, trial.least_gap)
            verdict = "; ".join(map(str, trial.violations)) or "ok"
            print(f"seed {seed}: {verdict}, least gap {trial.least_gap:.3f} m", flush=True)
    print(f"{runs} runs, {failed} failed, least gap {least_gap:.3f} m")
    return int(failed > 0)


if __name__ == "__main__":
    sys.exit(main(*map(int, sys.argv[1:])))

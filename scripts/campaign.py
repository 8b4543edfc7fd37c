"""The chaos campaign of docs/reference/performance.md: random fleets under random fault schedules.

.venv/bin/python -m scripts.campaign FIRST_SEED RUNS [--workers N] [--obstacles] [--floor]
.venv/bin/python -m scripts.campaign SEED --save FILE [--shrink] [--obstacles] [--floor]
"""

import itertools
import math
import random
import sys
import tempfile
import time
from collections import Counter
from pathlib import Path
from typing import Any

from covey.hardware.emulators.staging import with_tyres
from covey.scenario import Scenario, parse_scenario
from covey.sim.harness.chaos import Case, chaos_case, run_case, shrink, write_replay
from covey.sim.harness.trial import Trial, run_trial
from covey.system.runner import runner
from scripts import busy_floor
from scripts.seeds import seed_options, seed_parser

# Each table gives the odds of its keys. A run costs in proportion to its agents times its ticks.
_SIZES = {2: 50, 3: 41, 4: 7.5, 5: 1, 7: 0.5}
_TICKS_S = {0.1: 70, 0.066: 20, 0.033: 10}
_LEASES_TICKS = {12: 62, 20: 28, 45: 10}
_FLEETS = {
    "cars": 32,
    "mixed": 28,
    "drones": 15,
    "boats": 8,
    "tyres": 3,
    "robots": 4,
    "level 1": 10,
}
_KINDS = {
    "mixed": ["car", "robot", "drone"],
    "drones": ["drone"],
    "boats": ["boat"],
    "robots": ["robot", "drone"],
}
_GAPS_S = {0.0: 80, 0.016: 20}
"""`safety.link_gap`, where 0 is the default."""
_BOAT = f"{Path(__file__).resolve().parents[1] / 'examples' / 'custom_vehicle.py'}:Boat"
_LARGE_EVERY = 100  # In these seeds the fleet is too large for everyone to talk to everyone.
_SPEEDS_MPS = {0.1: 1.0, 0.066: 1.4, 0.033: 2.0}
_ROUNDS = {0.1: (6, 26, 7), 0.066: (7, 32, 8), 0.033: (10, 56, 11)}
"""The tracker's horizon, the planner's, and the ticks between rounds."""
_SPACING_M = 0.5


def campaign_scenario(seed: int, obstacles: bool = False, tracks: Path | None = None) -> Scenario:
    """Vehicles crowded round a moving peak. Short horizons make the runs quick, and no safer.

    With a file to write `tracks` to, there are people and instructions too.
    """
    rng = random.Random(seed)
    agents, dt, lease_ticks, fleet = (
        _draw(rng, odds) for odds in (_SIZES, _TICKS_S, _LEASES_TICKS, _FLEETS)
    )
    periodic, half_side = rng.random() < 0.1, 2
    if seed % _LARGE_EVERY == _LARGE_EVERY - 1:
        agents, dt, lease_ticks, half_side = rng.randint(15, 18), 0.1, 12, 5
        fleet, periodic = rng.choice(("cars", "mixed")), False
    if is_real := fleet in ("tyres", "robots"):  # Real vehicles' margins are for short ticks.
        agents, dt = min(agents, 3), 0.033
    axes, speed, wall = 3 if fleet == "drones" else 2, _SPEEDS_MPS[dt], (half_side + 1) * _SPACING_M

    speed /= 3 if fleet == "robots" else 1  # Their speed loops lag, which takes room.

    pinned, horizon, every = _ROUNDS[dt]
    radius = rng.uniform(0.35, 0.6) * wall
    period = math.tau * radius / (rng.uniform(0.25, 0.45) * speed)
    if periodic:
        horizon, every = 3 * horizon // 2, 2 * every - 1
        period = horizon * dt
        radius = rng.uniform(0.25, 0.4) * speed * period / math.tau
    path = {"kind": "circle", "center": [0.0] * axes, "radius": radius, "period": period}

    kinds = list(_KINDS.get(fleet, ["car"]))
    rng.shuffle(kinds)
    grid = [step * _SPACING_M for step in range(-half_side, half_side + 1)]
    spots = rng.sample(list(itertools.product(grid, repeat=axes)), agents)
    tables: dict[str, Any] = {
        "arena": {"vertices": [[-wall, -wall], [wall, -wall], [wall, wall], [-wall, wall]]}
        | ({"height": [-wall, wall]} if axes == 3 else {}),
        "density": [{"kind": "gaussian", "sigma": rng.uniform(0.14, 0.28) * wall, "path": path}],
        "planner": {
            "mode": "periodic" if periodic else "nonperiodic",
            "horizon": horizon,
            "every": every,
        },
        "tracker": {"dt": dt, "horizon": pinned},
        "safety": {
            "level": 1 if fleet == "level 1" else 2,
            "lease": round(lease_ticks * dt, 3),
            "link_gap": _draw(rng, _GAPS_S),
        },
        "vehicles": {kind: _vehicle(kind, speed) for kind in kinds},
        "agents": [
            {"name": f"a{i}", "vehicle": kind, "start": spot, "heading": rng.uniform(0, math.tau)}
            for i, (spot, kind) in enumerate(zip(spots, itertools.cycle(kinds)))
        ],
    }
    if obstacles:
        tables["arena"] |= _obstacles(rng, wall, axes)
    if tracks:
        places, names = list(itertools.product(grid, repeat=axes)), [f"a{i}" for i in range(agents)]
        tables["people"], tables["safety"]["level"] = busy_floor.people(rng, wall, tracks), 2
        tables["instructions"] = busy_floor.instructions(rng, wall, places, names)
    scenario = parse_scenario(tables, Path("campaign"))
    return with_tyres(scenario) if is_real else scenario


def _obstacles(rng: random.Random, wall: float, axes: int) -> dict[str, Any]:
    """Pillars and a partition, midway between the places at which vehicles may start."""
    between = [(step + 0.5) * _SPACING_M for step in range(-2, 2)]
    pillars = rng.sample(list(itertools.product(between, between)), rng.randint(1, 3))
    x, end = rng.choice(between), rng.uniform(-0.5, 0.3) * wall
    partition = [[x - 0.02, -wall], [x + 0.02, -wall], [x + 0.02, end], [x - 0.02, end]]
    shapes: list[dict[str, Any]] = [
        {"center": at, "radius": rng.uniform(0.03, 0.15)} for at in pillars
    ]
    return {
        "obstacles": shapes + [{"vertices": partition}] * (rng.random() < 0.5),
        "distance": "straight" if axes == 3 or rng.random() < 0.5 else "shortest",
    }


def _draw(rng: random.Random, odds: dict[Any, Any]) -> Any:
    return rng.choices(list(odds), list(odds.values()))[0]


def _vehicle(kind: str, speed: float) -> dict[str, Any]:
    if kind == "boat":
        return {"model": "python", "source": _BOAT, "radius": 0.055, "parameters": {"drag": 0.5}}
    if kind == "drone":
        return {"model": "double_integrator", "speed": [-0.7 * speed, 0.7 * speed]}
    if kind == "robot":
        return {"model": "unicycle", "speed": [-0.4, 0.75 * speed], "turn_rate": [-3.0, 3.0]}
    return {"model": "bicycle", "speed": [-0.5, speed]}


def campaign_case(seed: int, obstacles: bool = False, tracks: Path | None = None) -> Case:
    return chaos_case(campaign_scenario(seed, obstacles, tracks), seed)


def _timed_run(seed: int, obstacles: bool, judge_cost: bool, floor: bool) -> tuple[Trial, float]:
    began = time.process_time()
    with tempfile.TemporaryDirectory() as folder:
        case = campaign_case(seed, obstacles, Path(folder, "tracks.csv") if floor else None)
        trial = run_trial(*case, judge_cost=judge_cost)
    return trial, time.process_time() - began


def _verdict(trial: Trial) -> str:
    return "; ".join(f"[{v.kind}] {v}" for v in trial.violations) or trial.excuse or "ok"


def main(
    first: int,
    runs: int,
    workers: int | None = None,
    obstacles: bool = False,
    judge_cost: bool = True,
    floor: bool = False,
) -> int:
    seeds, least_gap, cpu_s = range(first, first + runs), math.inf, 0.0
    failed: list[int] = []
    kinds: Counter[str] = Counter()
    with runner(workers=workers) as pool:
        trials = pool.map(
            _timed_run, seeds, [obstacles] * runs, [judge_cost] * runs, [floor] * runs
        )
        for seed, (trial, took_s) in zip(seeds, trials, strict=True):
            least_gap, cpu_s = min(least_gap, trial.least_gap), cpu_s + took_s
            failed += [seed] if trial.violations else []
            kinds.update({violation.kind for violation in trial.violations})
            case = trial.scenario
            print(
                f"seed {seed}: {_verdict(trial)} ({len(case.agents)} agents, {len(case.faults)} "
                f"faults, {trial.duration:.0f} s, least gap {trial.least_gap:.3f} m, "
                f"{took_s:.1f} s of CPU)",
                flush=True,
            )
    print(f"{runs} runs, {len(failed)} failed, least gap {least_gap:.3f} m")
    print(f"{cpu_s / runs:.2f} s of CPU a run")
    for kind, count in kinds.most_common():
        print(f"{kind}: {count} runs")
    if failed:
        print("failed seeds:", *failed)
    return int(bool(failed))


def save(seed: int, file: Path, shrunk: bool, obstacles: bool = False, floor: bool = False) -> int:
    """Aimed faults get their times only in a run, so this runs the seed."""
    trial = run_case(
        campaign_case(seed, obstacles, file.resolve().with_suffix(".csv") if floor else None)
    )
    case = trial.scenario
    if shrunk and trial.violations:
        case, trial = shrink(case, trial)
    write_replay(file, case, trial.violations)
    print(f"seed {seed}: {_verdict(trial)}; saved with {len(case.faults)} faults as {file}")
    return int(bool(trial.violations))


def _command() -> int:
    parser = seed_parser("Random fleets under random fault schedules.")
    parser.add_argument("--shrink", action="store_true", help="save only the faults that matter")
    parser.add_argument("--obstacles", action="store_true", help="add pillars and partitions")
    parser.add_argument("--floor", action="store_true", help="add people, goals and zones")
    parser.add_argument("--any-cost", action="store_true", help="ask only that it drives again")
    options = seed_options(parser)
    if options.shrink and not options.save:
        parser.error("--shrink needs --save")
    if options.save:
        return save(options.first, options.save, options.shrink, options.obstacles, options.floor)
    return main(
        options.first,
        options.runs,
        options.workers,
        options.obstacles,
        not options.any_cost,
        options.floor,
    )


if __name__ == "__main__":
    sys.exit(_command())

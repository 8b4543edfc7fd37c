"""Whole runs of `covey sim` on a computer that is short of time, scored by the referee."""

import json
import math
import os
import random
import re
import resource
import shutil
import subprocess
import sys
import tempfile
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path
from typing import Any, NamedTuple

from benchmarks import tracking
from benchmarks.recording import record
from benchmarks.stock_acados import FullTracker
from covey.common.errors import RunError
from covey.scenario import Scenario, scenario_to_toml
from covey.scenario.loading import find_scenario

ROOT = Path(__file__).parents[1]
REFERENCE = "1634365"
"""The release with which CPU time is compared."""
_CIRCLE_CARS = "red", "green", "blue", "amber"
_CROWD_COST_MAX, _MISSED_PERCENT_MAX = 1.08, 1.0
_SHORT_S = 5.0  # A run of this length is taken off, to leave out starting and judging.


class Figure(NamedTuple):
    key: str
    value: float
    at_most: float | None


class Score(NamedTuple):
    cost_over_ideal: float
    missed_percent: float
    agent_mb: float
    cpu_s: float
    """Of all its processes."""


def simulate(
    scenario: Scenario, *options: str, prefix: Sequence[str] = (), source: Path = ROOT
) -> Score:
    with tempfile.TemporaryDirectory() as folder:
        file, run = Path(folder, "scenario.toml"), Path(folder, "run")
        # The gap is left at its default, since the reference does not know the key.
        file.write_text(scenario_to_toml(scenario).replace("link_gap =", "# link_gap ="))
        command = [*prefix, sys.executable, "-m", "covey", "sim", str(file), "--out", str(run)]
        began_s = _children_cpu_s()
        _output([*command, *options], source)
        cpu_s, tyres = _children_cpu_s() - began_s, ["--tyres"] * ("--rig" in options)
        files = map(str, (ROOT / "tests" / "referee.py", file, run / "trace.csv"))
        ratio = re.search(r"= (\S+) x ideal", _output([sys.executable, *files, *tyres], ROOT))
        agents = json.loads((run / "summary.json").read_text())["agents"].values()
    ticks, missed = (sum(agent[key] for agent in agents) for key in ("ticks", "missed_ticks"))
    assert ratio
    agent_mb = max(agent["memory_mb"] or 0.0 for agent in agents)
    return Score(float(ratio[1]), 100 * missed / max(ticks + missed, 1), agent_mb, cpu_s)


def one_core(runs: int) -> Iterator[Figure]:
    pinned = "taskset", "-c", str(min(os.sched_getaffinity(0)))
    scores = [simulate(find_scenario("circle"), prefix=pinned) for _ in range(runs)]
    yield Figure("one_core_worst_cost", max(s.cost_over_ideal for s in scores), 1.05)
    yield Figure(
        "one_core_worst_missed_percent", max(s.missed_percent for s in scores), _MISSED_PERCENT_MAX
    )
    yield Figure("agent_mb", max(s.agent_mb for s in scores), 200.0)


def twelve_cars(runs: int) -> Iterator[Figure]:
    score = _on_two_cores(12)
    yield Figure("twelve_cars_cost", score.cost_over_ideal, _CROWD_COST_MAX)
    yield Figure("twelve_cars_missed_percent", score.missed_percent, _MISSED_PERCENT_MAX)


def most_cars(runs: int) -> Iterator[Figure]:
    """Two more at a time, until a run misses one of the targets for twelve."""
    most = 0
    for cars in range(8, 33, 2):
        cost, missed_percent, *_ = _on_two_cores(cars)
        print(
            f"{cars} cars: {cost:.3f}, {missed_percent:.1f} % missed", file=sys.stderr, flush=True
        )
        if cost > _CROWD_COST_MAX or missed_percent > _MISSED_PERCENT_MAX:
            break
        most = cars
    yield Figure("most_cars", most, None)


def _on_two_cores(count: int) -> Score:
    """The example `eight` with so many cars, which start on a ring. No priority can be raised."""
    angles = [number * math.tau / count for number in range(count)]
    cars = [
        {"name": f"car{n}", "vehicle": "car", "start": [2 * math.cos(at), 2 * math.sin(at)]}
        for n, at in enumerate(angles)
    ]
    prefix = ["taskset", "-c", ",".join(map(str, sorted(os.sched_getaffinity(0))[:2]))]
    prefix += ["prlimit", "--nice=0", *["setpriv", "--bounding-set=-sys_nice"] * (not os.getuid())]
    return simulate(find_scenario("eight", {"agents": cars}), prefix=prefix)


def rigs(runs: int) -> Iterator[Figure]:
    for rig in ("qualisys", "optitrack"):
        yield Figure(f"{rig}_cost", simulate(find_scenario("circle"), "--rig", rig)[0], 1.15)


def cpu(runs: int) -> Iterator[Figure]:
    """For each simulated second of `circle`. The two releases take turns."""
    with tempfile.TemporaryDirectory() as folder:
        reference = Path(folder)
        _output(["git", "archive", "--output", f"{folder}/source.tar", REFERENCE], ROOT)
        _output(["tar", "-xf", "source.tar"], reference)
        shutil.copytree(ROOT / "agent" / "_acados", reference / "agent" / "_acados")
        whole, short = find_scenario("circle"), find_scenario("circle", {"duration": _SHORT_S})
        spent_s = dict.fromkeys((ROOT, reference), 0.0)
        for source in spent_s:  # It may have solvers to compile.
            simulate(short, source=source)
        for source in [*spent_s] * math.ceil(runs / 2):
            spent_s[source] += simulate(whole, source=source).cpu_s
            spent_s[source] -= simulate(short, source=source).cpu_s
    yield Figure(f"cpu_over_{REFERENCE}", spent_s[ROOT] / spent_s[reference], 0.4)


def tick(runs: int) -> Iterator[Figure]:
    """Over acados's solve as it runs, and over one with all the inequalities at every tick."""
    recording = record(3.0 * runs, 0)
    ratios = {ratio.key: ratio for ratio in tracking.measure(recording, {"full": FullTracker})}
    whole = tracking.measure_whole(recording).value
    yield Figure("whole_tick_over_solve", whole, 2.0)
    yield Figure("whole_tick_over_full_solve", whole / ratios["full_solve_over_solve"].value, 2.0)


def overload(runs: int) -> Iterator[Figure]:
    faults = [{"kind": "overload", "agent": car, "delay": 0.025} for car in _CIRCLE_CARS]
    yield Figure("overload_cost", _virtual_cost(faults), 1.5)


def late_plans(runs: int) -> Iterator[Figure]:
    even = sorted(_virtual_cost(uneven_plans(seed)) for seed in range(100, 100 + 2 * runs))
    yield Figure("uneven_plans_nine_of_ten_cost", even[math.ceil(0.9 * len(even)) - 1], 1.15)
    tailed = [_virtual_cost(uneven_plans(seed, long_tail=True)) for seed in range(100, 100 + runs)]
    yield Figure("long_tail_worst_cost", max(tailed), 1.25)


PARTS: dict[str, Callable[[int], Iterator[Figure]]] = {
    part.__name__: part
    for part in (one_core, twelve_cars, most_cars, rigs, cpu, tick, overload, late_plans)
}
"""Each takes a number of runs, to which it may fit its own."""


def uneven_plans(seed: int, long_tail: bool = False) -> list[dict[str, Any]]:
    """Faults for `circle`: plans take 0.4 s longer on average, drawn for each car and second."""
    rng = random.Random(seed)
    return [
        {
            "kind": "slow_planner",
            "agent": car,
            "at": second,
            "until": second + 1,
            "delay": max(rng.expovariate(1 / 0.4), 0.01) if long_tail else rng.uniform(0.01, 0.8),
        }
        for car in _CIRCLE_CARS
        for second in range(30)
    ]


def _virtual_cost(faults: list[dict[str, Any]]) -> float:
    cost = simulate(find_scenario("circle", {"faults": faults}), "--fast").cost_over_ideal
    print(f"Cost over the ideal: {cost:.3f}", file=sys.stderr, flush=True)
    return cost


def _children_cpu_s() -> float:
    usage = resource.getrusage(resource.RUSAGE_CHILDREN)
    return usage.ru_utime + usage.ru_stime


def _output(command: list[str], source: Path) -> str:
    """An unsafe run fails here too, by covey's verdict or by the referee's."""
    environment = os.environ | {"PYTHONPATH": str(source)}
    done = subprocess.run(command, cwd=source, env=environment, capture_output=True, text=True)
    if done.returncode:
        raise RunError(f"{' '.join(command)} has failed:\n{done.stdout[-800:]}{done.stderr[-800:]}")
    return done.stdout

"""The paper's experiments, and its claims beside what covey measures."""

from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from coordinator.densities import build_density, coverage_cost
from covey.results.summary import Summary
from covey.results.trace import read_trace
from covey.runner import prepare, run_scenario
from covey.scenarios import find_scenario
from protocol.arrays import Array

PERIOD_TICKS = 150
_SETTLED = 0.02
_TWO_ROUNDS_TICKS = 380  # Within one round a periodic plan costs the same, converged or not.


class Experiment(NamedTuple):
    label: str
    example: str
    overrides: dict[str, Any]
    paper_ms: tuple[float, float, float] | None
    """IPOPT's mean, standard deviation and maximum in the paper."""


_ALGORITHM_3 = {"planner.horizon": 100, "planner.every": 30, "duration": 60.0}
EXPERIMENTS = {
    "periodic": Experiment("circle, Algorithm 2", "paper_periodic", {}, (944.24, 328.43, 2030.0)),
    "circle": Experiment("circle, Algorithm 3", "circle", _ALGORITHM_3, (107.0, 70.41, 453.78)),
    "wander-30": Experiment("wander, K = 30", "wander", {}, (96.69, 61.34, 490.83)),
    "wander-60": Experiment("wander, K = 60", "wander", {"planner.every": 60}, None),
}


class Measurement(NamedTuple):
    summary: Summary
    costs: Array
    """H at each tick."""
    dt: float

    def averaged(self) -> Array:
        """The moving average over a period, for each tick at which one ends."""
        window = min(PERIOD_TICKS, len(self.costs))
        return np.convolve(self.costs, np.full(window, 1 / window), "valid")

    def reaches(self, cost: float) -> float:
        """When the moving average first falls to this cost."""
        averaged = self.averaged()
        return float((np.argmax(averaged <= cost) + len(self.costs) - len(averaged)) * self.dt)


class Claim(NamedTuple):
    text: str
    measured: str
    holds: bool


def measure(
    name: str,
    out: Path,
    overrides: dict[str, Any],
    fast: bool,
    progress: Callable[[float], None] = lambda share: None,
) -> Measurement:
    experiment = EXPERIMENTS[name]
    scenario = find_scenario(experiment.example, experiment.overrides | overrides)
    prepare(scenario)
    folder, summary = run_scenario(
        scenario, out / name, fast, lambda fleet: progress(fleet.time() / scenario.duration)
    )
    if not summary.finished:
        raise KeyboardInterrupt
    trace, density = read_trace(folder.trace_file, scenario), build_density(scenario)
    costs = coverage_cost(density, trace.positions, trace.times, scenario.arena.walls())
    return Measurement(summary, costs, scenario.tracker.dt)


def claims(runs: dict[str, Measurement]) -> Iterator[Claim]:
    periodic, circle = runs["periodic"], runs["circle"]
    averaged = periodic.averaged()
    late = averaged[-max(len(averaged) // 10, _TWO_ROUNDS_TICKS) :]
    change = float(np.ptp(late) / late[-1])
    yield Claim(
        "Algorithm 2's cost converges",
        f"from {periodic.costs[0]:.3f} to {late[-1]:.4f}; it moves {change:.1%} at the end",
        bool(change < _SETTLED and late[-1] < periodic.costs[0]),
    )
    end_2, end_3 = float(late[-1]), float(circle.averaged()[-1])
    level = 1.25 * max(end_2, end_3)
    yield Claim(
        "Algorithm 3 falls faster",
        f"to {level:.4f} in {circle.reaches(level):.1f} s, against {periodic.reaches(level):.1f} s",
        circle.reaches(level) < periodic.reaches(level),
    )
    yield Claim(
        "Algorithm 3 ends above Algorithm 2", f"{end_3:.4f} against {end_2:.4f}", end_3 > end_2
    )
    at_30, at_60 = (float(runs[name].costs.mean()) for name in ("wander-30", "wander-60"))
    yield Claim("K = 30 beats K = 60", f"mean cost {at_30:.4f} against {at_60:.4f}", at_30 < at_60)

    votes = [(a.commits, a.commits + a.aborts) for a in periodic.summary.agents.values()]
    passed, held = min(votes)
    yield Claim("Every vote of Algorithm 2 passes", f"{passed} of {held}", passed == held)
    gap = min(run.summary.least_gap or 0.0 for run in runs.values())
    yield Claim(
        "Nobody collides", f"least gap {gap:.3f} m", all(r.summary.safe for r in runs.values())
    )
    ticks = [a.solve_ms for run in runs.values() for a in run.summary.agents.values()]
    mean, longest = np.mean([tick.mean for tick in ticks]), max(tick.max for tick in ticks)
    yield Claim(
        "The tracker solves within 10 ms (mean 0.418 ms)",
        f"mean {mean:.3f} ms, at most {longest:.1f} ms",
        longest < 10,
    )


def solve_times(run: Measurement) -> tuple[float, float, float]:
    """IPOPT's mean, standard deviation and maximum over all agents, in milliseconds."""
    timings = [agent.plan_ms for agent in run.summary.agents.values()]
    means, deviations = np.array([(timing.mean, timing.std) for timing in timings]).T
    deviation = np.sqrt((deviations**2).mean() + means.var())
    return float(means.mean()), float(deviation), max(timing.max for timing in timings)

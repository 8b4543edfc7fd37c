"""The paper's experiments, and each of its claims as it words them, beside what covey measures."""

from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from covey.common.arrays import Array, dot
from covey.coordinator.demand import build_density, coverage_cost
from covey.coordinator.geometry.voronoi import voronoi_cells
from covey.report.run import Run
from covey.results.summary import Summary
from covey.results.trace import Trace
from covey.scenario import Scenario
from covey.scenario.loading import find_scenario
from covey.sim.runner import prepare, run_scenario

PERIOD_TICKS = 150
_SETTLED = 0.02
_SLIGHTLY = 0.1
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
    scenario: Scenario
    summary: Summary
    costs: Array
    """H at each tick."""
    planned_costs: Array
    """The same for the references."""
    avoidable: float
    """Of the last period's cost, the share that moving to the cells' centroids would save."""

    def reaches(self, cost: float) -> float:
        """When the moving average first falls to this cost."""
        means = _averaged(self.costs)
        tick = np.argmax(means <= cost) + len(self.costs) - len(means)
        return float(tick * self.scenario.tracker.dt)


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
    run = Run.of(folder, scenario, summary)
    trace, density = run.trace, build_density(scenario)
    driven, planned = (
        coverage_cost(density, positions, trace.times, scenario.arena.walls())
        for positions in (trace.positions, run.meant_positions)
    )
    return Measurement(scenario, summary, driven, planned, _avoidable(scenario, trace))


def claims(runs: dict[str, Measurement]) -> Iterator[Claim]:
    yield from _periodic_claims(runs["periodic"])
    gap = min(run.summary.least_gap or 0.0 for run in runs.values())
    yield Claim(
        "The least distance is always kept",
        f"least gap {gap:.3f} m",
        all(run.summary.safe for run in runs.values()),
    )
    yield from _nonperiodic_claims(runs)
    yield from _claims_of_speed(runs)


def _periodic_claims(run: Measurement) -> Iterator[Claim]:
    for what, costs in (("cost", run.costs), ("reference cost", run.planned_costs)):
        means = _averaged(costs)
        late = means[-max(len(means) // 10, _TWO_ROUNDS_TICKS) :]
        change, rise = np.ptp(late) / late[-1], (means / np.minimum.accumulate(means)).max() - 1
        yield Claim(
            f"Algorithm 2's {what} decreases",
            f"from {means[0]:.3f} to {means[-1]:.4f}, and it never rises by over {rise:.1%}",
            bool(means[-1] < means[0] and rise < _SETTLED),
        )
        yield Claim(
            f"Algorithm 2's {what} converges",
            f"it moves {change:.1%} at the end",
            bool(change < _SETTLED and late[-1] < costs[0]),
        )
    yield Claim(
        "Algorithm 2 ends in an optimal periodic configuration",
        f"within their cells the cars could save at most {run.avoidable:.1%}",
        run.avoidable < _SETTLED,
    )
    passed, held = min((a.commits, a.commits + a.aborts) for a in run.summary.agents.values())
    yield Claim(
        "Algorithm 2's update conditions are met in every iteration",
        f"{passed} of {held}",
        passed == held > 0,
    )


def _nonperiodic_claims(runs: dict[str, Measurement]) -> Iterator[Claim]:
    periodic, circle = runs["periodic"], runs["circle"]
    end_2, end_3 = (float(_averaged(run.costs)[-1]) for run in (periodic, circle))
    level = 1.25 * max(end_2, end_3)
    yield Claim(
        "Algorithm 3 falls faster",
        f"to {level:.4f} in {circle.reaches(level):.1f} s, against {periodic.reaches(level):.1f} s",
        circle.reaches(level) < periodic.reaches(level),
    )
    yield Claim(
        f"Algorithm 3 ends slightly above Algorithm 2, taken as by 0 to {_SLIGHTLY:.0%}",
        f"{end_3:.4f} against {end_2:.4f}, {end_3 / end_2 - 1:+.1%}",
        end_2 < end_3 <= (1 + _SLIGHTLY) * end_2,
    )
    at_30, at_60 = runs["wander-30"], runs["wander-60"]
    driven, planned, slower = at_30.costs.mean(), at_30.planned_costs.mean(), at_60.costs.mean()
    yield Claim(
        "K = 30 beats K = 60",
        f"mean cost {driven:.4f}, and {planned:.4f} for its references, against {slower:.4f}",
        bool(max(driven, planned) < slower),
    )


def _claims_of_speed(runs: dict[str, Measurement]) -> Iterator[Claim]:
    periodic, circle, wander = (solve_times(runs[n]) for n in ("periodic", "circle", "wander-30"))
    yield Claim(
        "Algorithm 3 solves faster than Algorithm 2",
        f"mean {circle[0]:.0f} ms against {periodic[0]:.0f} ms",
        circle[0] < periodic[0],
    )
    deviation = min(circle[1], wander[1])
    yield Claim(
        "Algorithm 3's solve times do not depend on the density, taken as within a deviation",
        f"means of {circle[0]:.0f} and {wander[0]:.0f} ms, deviation {deviation:.0f} ms",
        abs(circle[0] - wander[0]) < deviation,
    )
    ticks = [a.solve_ms for run in runs.values() for a in run.summary.agents.values()]
    mean, longest = np.mean([tick.mean for tick in ticks]), max(tick.max for tick in ticks)
    yield Claim(
        "The tracker solves within 10 ms (mean 0.418 ms)",
        f"mean {mean:.3f} ms, at most {longest:.1f} ms",
        longest < 10,
    )
    tick_ms = 1e3 * runs["periodic"].scenario.tracker.dt
    share = max(solve_times(r)[2] / (r.scenario.planner.every * tick_ms) for r in runs.values())
    yield Claim(
        "Solve times respect the planner's and the tracker's rates",
        f"the longest take {share:.0%} of a round and {longest / tick_ms:.0%} of a tick",
        share < 1 and longest < tick_ms,
    )


def solve_times(run: Measurement) -> tuple[float, float, float]:
    """IPOPT's mean, standard deviation and maximum over all agents, in milliseconds."""
    timings = [agent.plan_ms for agent in run.summary.agents.values()]
    means, deviations = np.array([(timing.mean, timing.std) for timing in timings]).T
    deviation = np.sqrt((deviations**2).mean() + means.var())
    return float(means.mean()), float(deviation), max(timing.max for timing in timings)


def _averaged(costs: Array) -> Array:
    """The moving average over a period, for each tick at which one ends."""
    window = min(PERIOD_TICKS, len(costs))
    return np.convolve(costs, np.full(window, 1 / window), "valid")


def _avoidable(scenario: Scenario, trace: Trace) -> float:
    """By the paper's eq. 7 no trajectories within the same cells can save more."""
    positions, times = trace.positions[-PERIOD_TICKS:], trace.times[-PERIOD_TICKS:]
    density, walls, saving = build_density(scenario), scenario.arena.walls(), 0.0
    for index in range(positions.shape[1]):
        moments = density.moments(voronoi_cells(positions, index, walls), times)
        miss = moments.centroid - positions[:, index]
        saving += float(moments.mass @ dot(miss, miss))
    return float(saving / coverage_cost(density, positions, times, walls).sum())

"""covey's learner beside others, on the scenarios of `scripts/hidden.py`.

Each peer is central, hears every sample without loss, and steers covey's fleet by a live demand.
None of them sweeps: they look only where covering takes them.

.venv/bin/python -m benchmarks.learners FIRST_SEED RUNS FIGURE
"""

import contextlib
import itertools
import sys
from pathlib import Path

import numpy as np

from covey.common.arrays import Array
from covey.coordinator.demand import build_density
from covey.coordinator.demand.gridded import Grid, bounds
from covey.operate.operator import demand_message
from covey.results.coverage import late_coverage
from covey.scenario.densities import GridTerm, UniformTerm
from covey.sim.harness.recording import Recording
from covey.system.runner import runner
from scripts import hidden

CASES = "one", "three", "drift"
_UPDATE_TICKS, _HEIGHT, _MEMORY_S = 30, 0.5, 60.0


class Basis:
    """Weights of at least zero on a lattice of Gaussians, after Schwager et al. (2009)."""

    def __init__(self, grid: Grid, length: float, noise: float) -> None:
        high = grid.low + grid.step * grid.counts
        self._centres, self._length = Grid.over(grid.low, high, length).points(), 0.75 * length
        self._shown = self._bumps(grid.points())
        self._weights = np.full(len(self._centres), noise / self._shown.sum(axis=1).max())

    def _bumps(self, places: Array) -> Array:
        return _kernel(places, self._centres, self._length)

    def update(self, samples: Array) -> Array:
        bumps = self._bumps(samples[:, 1:3])
        normal, wanted = bumps.T @ bumps, bumps.T @ samples[:, 3]
        for _ in range(75):
            step = (wanted - normal @ self._weights) / (normal.sum(axis=1) + 1)
            self._weights = np.maximum(self._weights + step, 1e-5)
        return np.asarray(self._shown @ self._weights)


class Process:
    """The mean of a Gaussian process in space and time, with the true length and noise."""

    def __init__(self, grid: Grid, length: float, noise: float) -> None:
        self._points, self._length, self._noise = grid.points(), length, noise

    def update(self, samples: Array) -> Array:
        samples = samples[: len(samples) // 5 * 5].reshape(-1, 5, 4).mean(axis=1)
        times, places = samples[:, 0], samples[:, 1:3]
        between = _kernel(places, places, self._length) * np.exp(
            -abs(times[:, None] - times) / _MEMORY_S
        )
        between += np.eye(len(times)) * (self._noise / _HEIGHT) ** 2 / 5
        towards = _kernel(self._points, places, self._length) * np.exp(
            (times - times.max()) / _MEMORY_S
        )
        return np.asarray(np.maximum(towards @ np.linalg.solve(between, samples[:, 3]), 1e-6))


PEERS: dict[str, type[Basis | Process] | None] = {
    "no learning": None,
    "adaptive basis functions": Basis,
    "Gaussian process": Process,
}


def _kernel(one: Array, other: Array, length: float) -> Array:
    return np.asarray(np.exp(-((one[:, None] - other) ** 2).sum(axis=2) / (2 * length**2)))


def ratio(method: str, case: str, seed: int) -> float:
    if method == "covey":
        return hidden.ratio(case, seed)
    scenario, rng = hidden.draw(case, seed), np.random.default_rng(seed)
    sensing, truth, kind = scenario.sensing, build_density(scenario), PEERS[method]
    assert sensing
    grid = Grid.over(*bounds(scenario.arena), sensing.length / 3)
    learner = None if kind is None else kind(grid, sensing.length, sensing.noise)
    blind = scenario.model_copy(update={"sensing": None, "density": (UniformTerm(kind="uniform"),)})
    run, rows = Recording(blind, audits=False), list[Array]()
    with contextlib.closing(run.driver):
        while run.driver.step():
            if not learner or (tick := len(run.states)) == 0 or tick % 2:
                continue
            time, places = run.driver.time(), np.array(run.states[-1])[:, :2]
            values = truth.values(places, time) + sensing.noise * rng.normal(size=len(places))
            rows.append(np.column_stack([np.full(len(places), time), places, values]))
            if tick % _UPDATE_TICKS == 0:
                believed = learner.update(np.stack(rows, axis=1).reshape(-1, 4))
                term = GridTerm(
                    kind="grid", values=believed.reshape(grid.counts[::-1])[::-1].tolist()
                )
                run.driver.instruct(demand_message(tick, [term]))
    return late_coverage(truth, scenario, run.trace()).over_ideal or 0


def main(first: int, runs: int, figure: Path) -> None:
    from matplotlib.figure import Figure

    methods, seeds = ["covey", *PEERS], range(first, first + runs)
    drawing = Figure(figsize=(7, 3.2), layout="constrained")
    axes = drawing.subplots()
    with runner() as pool:
        for number, method in enumerate(methods):
            jobs = zip(*itertools.product([method], CASES, seeds), strict=True)
            ratios = np.reshape([*pool.map(ratio, *jobs)], (len(CASES), -1))
            print(f"{method:26}", *(f"{value:.2f}" for value in np.median(ratios, axis=1)))
            across = np.arange(len(CASES))[:, None] + 0.17 * (number - 1.5) + 0 * ratios
            axes.plot(across.ravel(), ratios.ravel(), "os^D"[number], label=method, alpha=0.8)
    axes.set_xticks(range(len(CASES)), ["one peak", "three peaks", "a drifting peak"])
    axes.set(ylabel="cost over the ideal", yscale="log")
    axes.set_yticks([1, 1.5, 2, 3, 5, 10], ["1", "1.5", "2", "3", "5", "10"])
    axes.minorticks_off()
    drawing.legend(loc="outside upper center", ncols=4, frameon=False, fontsize=9)
    drawing.savefig(figure, dpi=110)


if __name__ == "__main__":
    main(int(sys.argv[1]), int(sys.argv[2]), Path(sys.argv[3]))

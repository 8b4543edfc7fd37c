import argparse
import contextlib
from pathlib import Path

from covey.cli import options as shared
from covey.cli.display import console, progress, show_table, show_trackers, table
from covey.common.arrays import Array
from covey.common.errors import InputError
from covey.experiments.compare.contest import arrange, run_contest
from covey.experiments.compare.plot import save_plot
from covey.experiments.compare.results import PLANNERS, TITLES, Comparison
from covey.models import build_vehicles
from covey.results.folder import RunFolder
from covey.results.trace import TraceWriter
from covey.scenario import Scenario
from covey.sim.runner import prepare
from covey.system.workers import executor

EXAMPLE = "covey compare circle --duration 15"
_TRIALS_MAX = 10_000


def add_arguments(parser: argparse.ArgumentParser) -> None:
    shared.add_scenario(parser)
    shared.add_out(parser)
    shared.add_duration(parser)
    parser.add_argument("--seed", type=int, metavar="N", help="for the search and virtual time")
    parser.add_argument(
        "--trials",
        type=shared.count,
        default=128,
        metavar="N",
        help="tunings to try for each baseline; default: %(default)s",
    )
    parser.add_argument(
        "--cluster", metavar="ADDRESS", help="a Dask scheduler; default: a process on each core"
    )


def run(options: argparse.Namespace) -> int:
    if options.trials > _TRIALS_MAX:
        raise InputError(f"--trials {options.trials}: is too many; ask for at most {_TRIALS_MAX}")
    contest = arrange(shared.scenario_from(options))
    scenario = contest.scenario
    show_trackers(prepare(scenario))
    with executor(options.cluster) as pool:
        folder = RunFolder.create(scenario, options.out).path
        console.print(
            f"Comparing on {scenario.source.stem}: {len(scenario.agents)} agents, "
            f"{scenario.duration:g} s, {options.trials} tunings of each baseline."
        )
        with progress(contest.runs(options.trials), "runs") as advance:
            comparison, states = run_contest(contest, options.trials, pool, advance)

    for name, history in states.items():
        _save_trace(folder / f"{name}.csv", scenario, history)
    (folder / "compare.json").write_text(comparison.model_dump_json(indent=2) + "\n", "utf-8")
    save_plot(comparison, folder / "compare.png")
    _show(comparison)
    console.print(f"Plot: {folder / 'compare.png'}")
    return int(any(r.collisions for name, r in comparison.controllers.items() if name in PLANNERS))


def _save_trace(path: Path, scenario: Scenario, history: Array) -> None:
    vehicles = build_vehicles(scenario)
    with contextlib.closing(TraceWriter(path, scenario, vehicles)) as trace:
        for tick, states in enumerate(history):
            trace.write(tick, [s[: v.states] for s, v in zip(states, vehicles, strict=True)])


def _show(comparison: Comparison) -> None:
    rows = table("", "cost/ideal", "whole run", "converge", "least gap", "collisions")
    rows.caption = "cost/ideal is over the last third of the run. Times are in s, gaps in m."
    rows.caption_justify = "left"
    for name, result in comparison.controllers.items():
        rows.add_row(
            TITLES[name],
            f"{result.cost_over_ideal:.3f}",
            f"{result.whole_run_over_ideal:.3f}",
            f"{result.time_to_converge:.1f}",
            "-" if result.least_gap is None else f"{result.least_gap:.3f}",
            str(result.collisions),
        )
    show_table(rows)
    for name, result in comparison.controllers.items():
        settings = ", ".join(f"{key} {value:g}" for key, value in result.settings.items())
        search = f"; {result.colliding_trials} of {result.trials} tunings collide"
        console.print(f"{TITLES[name]}: {settings}{search * (name not in PLANNERS)}.")
    for note in comparison.notes:
        console.print(note)

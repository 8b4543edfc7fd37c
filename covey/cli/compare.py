import argparse
import contextlib
from pathlib import Path

from covey.cli import options as shared
from covey.cli.display import console, progress, show_table, show_trackers, show_warnings, table
from covey.common.arrays import Array
from covey.common.errors import InputError
from covey.experiments.compare.contest import arrange, run_contest
from covey.experiments.compare.controllers import own_controllers
from covey.experiments.compare.plot import save_plot
from covey.experiments.compare.results import PLANNERS, Comparison, title_of
from covey.models import build_vehicles
from covey.results.folder import RunFolder
from covey.results.trace import TraceWriter
from covey.scenario import Scenario
from covey.sim.runner import prepare
from covey.system.runner import runner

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
        metavar="N",
        help="tunings of each controller; default: 128, or 32 among obstacles or with [cost]",
    )
    parser.add_argument(
        "--controller",
        action="append",
        default=[],
        metavar="FILE.py:NAME",
        help="a function or class of your own to compare too; may be repeated",
    )
    shared.add_cluster(parser)


def run(options: argparse.Namespace) -> int:
    if (options.trials or 0) > _TRIALS_MAX:
        raise InputError(f"--trials {options.trials}: is too many; ask for at most {_TRIALS_MAX}")
    contest = arrange(shared.scenario_from(options), own_controllers(options.controller))
    scenario, trials = contest.scenario, options.trials or contest.usual_trials
    show_trackers(prepare(scenario))
    with runner(options.cluster) as pool:
        folder = RunFolder.create(scenario, options.out).path
        console.print(
            f"Comparing on {scenario.source.stem}: {len(scenario.agents)} agents, "
            f"{scenario.duration:g} s, {trials} tunings of each controller but covey."
        )
        with progress(contest.runs(trials), "runs") as advance:
            comparison, states = run_contest(contest, trials, pool, advance)

    for name, history in states.items():
        _save_trace(folder / f"{name}.csv", scenario, history)
    (folder / "compare.json").write_text(comparison.model_dump_json(indent=2) + "\n", "utf-8")
    save_plot(comparison, folder / "compare.png")
    _show(comparison)
    if trials < contest.usual_trials:
        show_warnings(
            [f"So few tunings may do the others no justice; the default is {contest.usual_trials}."]
        )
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
            title_of(name),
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
        console.print(f"{title_of(name)}: {settings}{search * (name not in PLANNERS)}.")
    for note in comparison.notes:
        console.print(note)

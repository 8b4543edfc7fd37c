import argparse
import re
import statistics
from typing import Any

from covey.cli import options as shared
from covey.cli.display import console, show_table, show_warnings, table
from covey.common.errors import InputError
from covey.experiments.sweep.plan import plan_sweep
from covey.experiments.sweep.running import Sweep
from covey.experiments.sweep.table import Row, figures, grouped

EXAMPLE = "covey sweep circle --vary fleet.count=2,4,8 --seeds 5 --out sizes"
_SETTINGS_SHOWN, _FAILURES_SHOWN = 40, 5


def add_arguments(parser: argparse.ArgumentParser) -> None:
    shared.add_scenario(parser)
    parser.add_argument(
        "--vary",
        action="append",
        default=[],
        metavar="KEY=A,B",
        help="a key of the scenario and its values; repeat it for every combination",
    )
    parser.add_argument(
        "--seeds", type=shared.count, default=1, metavar="N", help="for each setting; default: 1"
    )
    parser.add_argument("--seed", type=int, metavar="S", help="the first; default: the scenario's")
    shared.add_out(parser)
    shared.add_duration(parser)
    shared.add_cluster(parser)
    parser.add_argument("--workers", type=shared.count, metavar="N", help="default: one a core")


def run(options: argparse.Namespace) -> int:
    vary = dict(map(_choices, options.vary))
    if len(vary) < len(options.vary):
        raise InputError("--vary: a key is given twice; give all its values at once, as KEY=A,B")
    plan = plan_sweep(options.scenario, vary, options.seeds, shared.overrides_from(options))
    show_warnings(plan.doubts)
    sweep = Sweep(plan, options.out, console.print)
    try:
        rows = sweep.run(options.cluster, options.workers)
    except KeyboardInterrupt:
        console.print("The finished runs are kept. The same command goes on from here.")
        raise
    _show(plan.keys, rows)
    console.print(f"Table: {sweep.folder / 'table.csv'}\nFigure: {sweep.folder / 'figure.png'}")
    return int(not all(row["safe"] for row in rows))


def _choices(text: str) -> tuple[str, list[Any]]:
    key, _, values = text.partition("=")
    if not values.strip() or re.fullmatch(r"\d+(\.\.|-|:)\d+", values):
        raise InputError(f"--vary {text}: has no values; list each, as in planner.every=5,10")
    listed = shared.value_of(f"[{values}]")
    if not isinstance(listed, list):
        listed = [shared.value_of(value) for value in values.split(",")]
    return key.strip(), listed


def _show(keys: list[str], rows: list[Row]) -> None:
    shown = table(", ".join(keys), "runs", "safe", "failed", "cost", "cost/ideal")
    shown.caption = "Means and standard deviations over the seeds, in virtual time."
    shown.caption_justify = "left"
    for values, some in list(grouped(rows, keys).items())[:_SETTINGS_SHOWN]:
        counts = len(some), sum(r["safe"] for r in some), sum(bool(r["error"]) for r in some)
        means = (_mean(figures(some, column)) for column in ("cost", "cost_over_ideal"))
        shown.add_row(", ".join(map(str, values)), *map(str, counts), *means)
    show_table(shown)
    errors = list(dict.fromkeys(row["error"] for row in rows if row["error"]))
    show_warnings(f"A run failed: {error}" for error in errors[:_FAILURES_SHOWN])
    if warned := sum(bool(row["warnings"]) for row in rows):
        show_warnings([f"{warned} of {len(rows)} runs have warnings, which are in the table."])


def _mean(values: list[float]) -> str:
    spread = f" ± {statistics.stdev(values):.2g}" if len(values) > 1 else ""
    return f"{statistics.fmean(values):.4g}{spread}" if values else "-"

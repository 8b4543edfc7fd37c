import argparse
import time
from pathlib import Path

from covey.cli import options as shared
from covey.cli.display import console, progress, show_table, table
from covey.paper import EXPERIMENTS, claims, measure, solve_times

EXAMPLE = "covey paper\n  covey paper --real-time"
_AS_WRITTEN = {"planner.tuned": False, "safety.level": 1}


def add_arguments(parser: argparse.ArgumentParser) -> None:
    shared.add_out(parser)
    shared.add_duration(parser)
    parser.add_argument("--real-time", action="store_true", help="on processes; takes 6 minutes")
    parser.add_argument(
        "--as-written",
        action="store_true",
        help="the paper's cost and cells, without covey's look-ahead or room to stop",
    )


def run(options: argparse.Namespace) -> int:
    out = options.out or Path("runs", f"paper-{time.strftime('%Y%m%d-%H%M%S')}")
    overrides: dict[str, object] = dict(_AS_WRITTEN if options.as_written else {})
    if options.duration is not None:
        overrides["duration"] = options.duration
    runs = {}
    for name, experiment in EXPERIMENTS.items():
        console.print(f"Running {experiment.label}.")
        with progress(100, "%") as advance:
            runs[name] = measure(
                name, out, overrides, not options.real_time, lambda share: advance(100 * share)
            )

    console.print()
    for claim in claims(runs):
        verdict = "holds" if claim.holds else "FAILS"
        console.print(f"{verdict}  {claim.text}: {claim.measured}.")
    times = table("IPOPT, ms", "covey: mean / std / max", "paper, on other hardware")
    for name, experiment in EXPERIMENTS.items():
        figures = (solve_times(runs[name]), experiment.paper_ms)
        cells = (" / ".join(f"{value:.0f}" for value in row) if row else "-" for row in figures)
        times.add_row(experiment.label, *cells)
    show_table(times)
    console.print(f"Runs: {out}")
    return 0 if all(run.summary.safe for run in runs.values()) else 1

import argparse
import time
from pathlib import Path

from covey.cli import options as shared
from covey.cli.display import console, progress, show_table, table
from covey.experiments.paper import EXPERIMENTS, Measurement, claims, measure, solve_times

EXAMPLE = "covey paper\n  covey paper --real-time"
_METHODS: dict[str, dict[str, object]] = {
    "tuned": {},
    "as written": {"planner.tuned": False, "safety.level": 1},
}


def add_arguments(parser: argparse.ArgumentParser) -> None:
    shared.add_out(parser)
    shared.add_duration(parser)
    parser.add_argument("--real-time", action="store_true", help="on processes; takes 12 minutes")
    only = parser.add_mutually_exclusive_group()
    only.add_argument("--tuned", action="store_true", help="only with covey's defaults")
    only.add_argument(
        "--as-written",
        action="store_true",
        help="only the paper's cost and cells, without covey's look-ahead or room to stop",
    )


def run(options: argparse.Namespace) -> int:
    """Exit 1 if a claim does not hold."""
    out = options.out or Path("runs", f"paper-{time.strftime('%Y%m%d-%H%M%S')}")
    methods = ["tuned"] * (not options.as_written) + ["as written"] * (not options.tuned)
    failed = []
    for method, folder in zip(methods, (out, out / "as-written"), strict=False):
        runs = _measure(method, folder, options)
        console.print(f"\n{method.capitalize()}:")
        for claim in claims(runs):
            console.print(f"{'holds' if claim.holds else 'FAILS'}  {claim.text}: {claim.measured}.")
            failed += [f"{method}: {claim.text}"] * (not claim.holds)
        _show_times(runs)
    console.print("These do not hold:" if failed else "Every claim holds.", *failed, sep="\n  ")
    console.print(f"Runs: {out}")
    return int(bool(failed))


def _measure(method: str, out: Path, options: argparse.Namespace) -> dict[str, Measurement]:
    overrides, runs = dict(_METHODS[method]), {}
    if options.duration is not None:
        overrides["duration"] = options.duration
    for name, experiment in EXPERIMENTS.items():
        console.print(f"Running {experiment.label}, {method}.")
        with progress(100, "%") as advance:
            runs[name] = measure(
                name, out, overrides, not options.real_time, lambda share: advance(100 * share)
            )
    return runs


def _show_times(runs: dict[str, Measurement]) -> None:
    times = table("IPOPT, ms", "covey: mean / std / max", "paper, on other hardware")
    for name, experiment in EXPERIMENTS.items():
        figures = (solve_times(runs[name]), experiment.paper_ms)
        cells = (" / ".join(f"{value:.0f}" for value in row) if row else "-" for row in figures)
        times.add_row(experiment.label, *cells)
    show_table(times)

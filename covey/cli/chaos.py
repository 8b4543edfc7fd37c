import argparse
import math
from pathlib import Path

from covey.cli import options as shared
from covey.cli.display import console, progress, show_trackers
from covey.sim.harness.chaos import chaos, replay_flags
from covey.sim.runner import prepare

EXAMPLE = "covey chaos circle --runs 8 --seed 1"


def add_arguments(parser: argparse.ArgumentParser) -> None:
    shared.add_scenario(parser)
    parser.add_argument("--runs", type=shared.count, default=20, metavar="N", help="default: 20")
    parser.add_argument("--seed", type=int, default=0, metavar="S", help="the first run's seed")
    parser.add_argument(
        "--out",
        type=Path,
        default=Path("runs", "chaos"),
        metavar="FOLDER",
        help="where scenarios that replay a violation go; default: runs/chaos",
    )
    shared.add_cluster(parser)


def run(options: argparse.Namespace) -> int:
    scenario = shared.scenario_from(options)
    show_trackers(prepare(scenario))
    with progress(options.runs, "runs") as advance:
        campaign = chaos(
            scenario,
            options.runs,
            options.seed,
            cluster=options.cluster,
            out=options.out,
            progress=advance,
        )
    for failure in campaign.failures:
        kinds = ", ".join(fault.kind for fault in failure.scenario.faults) or "no fault"
        console.print(f"Seed {failure.seed}, under {kinds}: {failure.violations[0]}")
        console.print(f"  covey sim {failure.file} {replay_flags(failure.scenario)}")
    if campaign.failures:
        console.print(f"{len(campaign.failures)} of {campaign.runs} runs failed.", style="bold red")
        return 1
    gap = f" Least gap {campaign.least_gap:.3f} m." if math.isfinite(campaign.least_gap) else ""
    console.print(f"All {campaign.runs} runs were safe and recovered.{gap}", style="bold green")
    return 0

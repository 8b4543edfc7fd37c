import argparse
import csv
import sys

from covey.api.runs import place
from covey.cli import options as shared

EXAMPLE = "covey place rooms\n  covey place circle --time 5 > spots.csv"


def add_arguments(parser: argparse.ArgumentParser) -> None:
    shared.add_scenario(parser)
    parser.add_argument(
        "--time", type=float, default=0.0, metavar="S", help="for the demand then; default: 0"
    )


def run(options: argparse.Namespace) -> int:
    scenario = shared.scenario_from(options)
    spots, writer = place(scenario, options.time), csv.writer(sys.stdout, lineterminator="\n")
    writer.writerow(["agent", *"xyz"[: scenario.arena.dimension]])
    for name, spot in zip(scenario.names, spots, strict=True):
        writer.writerow([name, *(f"{value:z.4f}" for value in spot)])
    return 0

import argparse

from covey.cli.instructing import add_fleet, instruct

EXAMPLE = "covey release lab.toml r1"


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_fleet(parser)
    parser.add_argument("agent", metavar="AGENT", help="its name")


def run(options: argparse.Namespace) -> int:
    return instruct(options, "release", f"{options.agent} covers again.", agent=options.agent)

import argparse

from covey.cli.instructing import add_fleet, instruct

EXAMPLE = "covey open lab.toml aisle"


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_fleet(parser)
    parser.add_argument("zone", metavar="ZONE", help="its name")


def run(options: argparse.Namespace) -> int:
    return instruct(options, "open", f"The zone {options.zone} is open.", zone=options.zone)

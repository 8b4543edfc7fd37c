import argparse

from covey.cli.instructing import add_fleet, instruct, point

EXAMPLE = "covey close lab.toml aisle 4,1 8,1 8,2 4,2"


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_fleet(parser)
    parser.add_argument("zone", metavar="ZONE", help="its name")
    parser.add_argument("vertices", nargs="+", type=point, metavar="X,Y", help="its corners")


def run(options: argparse.Namespace) -> int:
    done = f"The zone {options.zone} is closed."
    return instruct(options, "close", done, zone=options.zone, vertices=options.vertices)

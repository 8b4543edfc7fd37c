import argparse

from covey.cli.instructing import add_fleet, instruct, point

EXAMPLE = "covey send lab.toml r1 8,2.5"


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_fleet(parser)
    parser.add_argument("agent", metavar="AGENT", help="its name")
    parser.add_argument("to", nargs="+", type=point, metavar="X,Y", help="in metres; X,Y,Z in 3-D")


def run(options: argparse.Namespace) -> int:
    to = [value for part in options.to for value in part]
    return instruct(options, "send", f"{options.agent} is sent.", agent=options.agent, to=to)

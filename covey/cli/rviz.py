import argparse
import asyncio
import contextlib

from covey.cli.display import console
from covey.cli.fleets import add_fleet, one_fleet_from
from covey.hardware.interfaces.extras import require_extra
from covey.scenario.loading import announce

EXAMPLE = "covey rviz\n  covey rviz lab.toml --frame map"


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_fleet(parser)
    parser.add_argument("--frame", help='default: `hardware.mocap.frame`, or "map"')


def run(options: argparse.Namespace) -> int:
    fleet = one_fleet_from(options, "to show")
    require_extra(announce(fleet.scenario), "rviz", "ros2")
    from covey.operate.rviz import CELLS_TOPIC, show_in_rviz

    console.print(f"In RViz add {CELLS_TOPIC}, and /covey/NAME/plan for each agent. Ctrl-C ends.")
    with contextlib.suppress(KeyboardInterrupt):
        asyncio.run(show_in_rviz(fleet, options.frame))
    return 0

import argparse
import asyncio

from covey.cli.display import console
from covey.cli.fleets import indices_of, one_fleet_from
from covey.cli.options import add_open_network
from covey.common.errors import InputError
from covey.operate.operator import Operator, by_cause
from covey.operate.running import LiveFleet

EXAMPLE = "covey absent lab.toml blue\n  covey absent lab.toml blue --undo"
_PATIENCE_S = 5.0


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "fleet", metavar="SCENARIO_OR_RUN", help="a scenario, or a running simulation's folder"
    )
    parser.add_argument(
        "names", nargs="+", metavar="AGENT", help="whose vehicle you know to be out of the arena"
    )
    parser.add_argument("--undo", action="store_true", help="the vehicle may be in the arena again")
    add_open_network(parser)


def run(options: argparse.Namespace) -> int:
    fleet = one_fleet_from(options, "you mean")
    agents = indices_of(fleet, options.names)
    if len(agents) == len(fleet.scenario.agents):
        raise InputError("that is every agent, so there is nobody left to tell")
    return asyncio.run(_declare(fleet, agents, not options.undo))


async def _declare(fleet: LiveFleet, agents: set[int], absent: bool) -> int:
    names = fleet.scenario.names
    async with Operator(fleet.addresses) as operator:
        missing = await operator.set_absent(agents, absent, _PATIENCE_S)
        causes, held = operator.causes(missing), operator.absences.absent
        anyone = bool(operator.absences.entries())
    for agent in sorted(agents) if anyone else ():
        if absent and agent not in held:
            console.print(f"{names[agent]} is NOT absent: its vehicle is in view.")
        elif absent:
            console.print(f"{names[agent]} is absent. The others drive as if it did not exist.")
        else:
            console.print(f"{names[agent]} counts again. Nobody drives near it while it is unseen.")
    if missing:
        console.print(f"NOT acknowledged by {', '.join(missing)}.")
        for line in by_cause(causes):
            console.print(f"  {line}")
    return int(bool(missing) or (absent and not agents <= held))

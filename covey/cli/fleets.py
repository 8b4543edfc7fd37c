"""How the commands that act on a running fleet find it."""

import argparse
from pathlib import Path

from covey.cli.options import add_open_network
from covey.common.errors import InputError
from covey.operate.running import LiveFleet, simulations
from covey.protocol.network.addresses import AddressBook
from covey.scenario.loading import find_scenario


def add_fleet(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "fleet",
        nargs="?",
        metavar="SCENARIO_OR_RUN",
        help="a scenario, or a running simulation's folder; default: your running simulations",
    )
    add_open_network(parser)


def fleets_from(options: argparse.Namespace) -> list[LiveFleet]:
    """A scenario with addresses gives that fleet first, and then its running simulations."""
    if options.fleet is None:
        return simulations(None)
    if Path(options.fleet).is_dir():
        return simulations(Path(options.fleet))
    scenario = find_scenario(options.fleet)
    if not any(agent.address for agent in scenario.agents):
        return simulations(scenario)
    addresses = AddressBook.of(scenario, options.open_network)
    return [LiveFleet(scenario, addresses, None), *simulations(scenario, needed=False)]


def one_fleet_from(options: argparse.Namespace, which: str) -> LiveFleet:
    """`which` ends the sentence that asks for the folder of "the one"."""
    fleets = fleets_from(options)
    if len(fleets) > 1 and fleets[0].run:
        raise InputError(f"several simulations are running; name the folder of the one {which}")
    return fleets[0]


def indices_of(fleet: LiveFleet, names: list[str]) -> set[int]:
    known = fleet.scenario.names
    if unknown := [name for name in names if name not in known]:
        some = ", ".join(known[:20]) + ", ..." * (len(known) > 20)
        raise InputError(f"the fleet has no agent {unknown[0]!r}; it has {some}")
    return set(map(known.index, names))

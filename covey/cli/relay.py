import argparse
import asyncio
import contextlib

from covey.cli import options as shared
from covey.cli.display import console
from covey.hardware.sources import open_server
from covey.hardware.sources.relay import serve_relay
from covey.scenario.network import is_loopback, split_address

EXAMPLE = "covey relay lab.toml"


def add_arguments(parser: argparse.ArgumentParser) -> None:
    shared.add_scenario(parser)
    shared.add_open_network(parser)


def run(options: argparse.Namespace) -> int:
    scenario = shared.scenario_from(options)
    address = scenario.hardware and scenario.hardware.mocap.relay
    if not address:
        cure = 'is missing; give this computer, as "desk.local:7390"'
        raise scenario.refusal("hardware.mocap.relay", cure)
    if not (
        scenario.network.keys or options.open_network or is_loopback(split_address(address)[0])
    ):
        cure = "is missing, and the relay is not on loopback; add it, or pass --open-network"
        raise scenario.refusal("network.keys", cure)
    source = open_server(scenario, scenario.names)
    console.print(f"The relay listens on {address}. Ctrl-C ends it, and the vehicles then stop.")
    with contextlib.suppress(KeyboardInterrupt):
        asyncio.run(serve_relay(scenario, source, console.print))
    return 0

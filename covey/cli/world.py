import argparse
import time

from covey.checks.runnable import require_runnable
from covey.cli import options as shared
from covey.cli.display import console, progress, show_verdict
from covey.protocol.network.addresses import AddressBook
from covey.protocol.network.keys import WORLD
from covey.results.folder import RunFolder
from covey.sim.programs.world import WorldSetup, run_world
from covey.sim.runner import conclude
from covey.sim.world import World
from covey.system.spawn import interruption

EXAMPLE = "covey world fleet.toml"


def add_arguments(parser: argparse.ArgumentParser) -> None:
    shared.add_scenario(parser)
    shared.add_out(parser)
    shared.add_duration(parser)
    shared.add_open_network(parser)


def run(options: argparse.Namespace) -> int:
    scenario = shared.scenario_from(options)
    require_runnable(scenario)
    addresses = AddressBook.of(scenario, options.open_network)
    if addresses.world is None:
        cure = 'is missing; give this computer, as "desk.local:7390"'
        raise scenario.refusal("network.world", cure)
    addresses.keys(WORLD)
    folder = RunFolder.create(scenario, options.out)
    console.print(f"The world listens on {addresses.world.outlet}. Now start each agent.")
    with interruption() as interrupted, progress(scenario.duration, "s") as advance:

        def keep_going(world: World) -> bool:
            advance(world.time(time.monotonic()))
            return not (world.finished or interrupted.is_set())

        run_world(WorldSetup(scenario, addresses, folder.trace_file), keep_going)
    return show_verdict(folder, conclude(folder, scenario))

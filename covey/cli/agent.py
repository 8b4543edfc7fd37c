import argparse
import asyncio
import dataclasses
import hashlib
import math
import os
import sys
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

from platformdirs import user_state_path

from covey.agent.runtime.setup import AgentSetup
from covey.checks.doubts import doubts_about
from covey.cli import options as shared
from covey.cli.display import console, show_trackers, show_warnings
from covey.common.errors import InputError, RunError
from covey.common.terminal import say
from covey.hardware.interfaces.extras import require_extras
from covey.hardware.ros2.network import wait_for_network
from covey.operate.running import private_root
from covey.protocol.log.records import EventRecord, Record
from covey.protocol.network.addresses import AddressBook
from covey.protocol.network.keys import WORLD
from covey.results.folder import RunFolder
from covey.sim.programs.agent import agent_process
from covey.sim.runner import prepare
from covey.system.spawn import GUARDIAN, Child, end, hurry, rank_below_guardians, spawn

EXAMPLE = "covey agent fleet.toml red"


def add_arguments(parser: argparse.ArgumentParser) -> None:
    shared.add_scenario(parser)
    parser.add_argument("name", metavar="NAME", help="which of the scenario's agents this is")
    shared.add_out(parser)
    shared.add_duration(parser)
    parser.add_argument("--forever", action="store_true", help="run on past the duration")
    shared.add_open_network(parser)


def run(options: argparse.Namespace) -> int:
    setup = _setup(options)
    require_extras(setup.scenario, [setup.name])
    show_trackers(prepare(setup.scenario))
    show_warnings(doubts_about(setup.scenario))
    hardware = setup.scenario.hardware
    if hardware and "ros2" in (hardware.mocap.kind, hardware.cars[setup.name].link.kind):
        wait_for_network(console.print)
    folder = RunFolder.create(setup.scenario, options.out)
    setup = dataclasses.replace(setup, log=folder.next_log(setup.name))
    console.print(f"{setup.name} listens on {setup.addresses.agents[setup.index].outlet}.")
    console.print(f"Log: {setup.log}")
    if options.forever and not (setup.scenario.logs and setup.scenario.logs.cap_mb):
        console.print("The log grows by about 1 GB a day. To bound it, set logs.cap_mb.")
    until = math.inf if options.forever else setup.scenario.duration + setup.scenario.tracker.dt
    hurry()  # The guardian inherits this, and so is ahead even while it starts.
    guardian = spawn(GUARDIAN, setup.name, dataclasses.replace(setup, parent=os.getpid()))
    try:
        rank_below_guardians()
        asyncio.run(_drive(setup, guardian, until))
    finally:
        end([guardian], patience=30.0)
    return 0


def _setup(options: argparse.Namespace) -> AgentSetup:
    scenario = shared.scenario_from(options)
    if options.name not in scenario.names:
        known = ", ".join(scenario.names)
        raise InputError(
            f"{scenario.source}: no agent is named {options.name!r}; use one of {known}"
        )
    addresses, index = (
        AddressBook.of(scenario, options.open_network),
        scenario.names.index(options.name),
    )
    if scenario.hardware is None and addresses.world is None:
        cure = "is missing; add [hardware] for real vehicles, or the address of `covey world` here"
        raise scenario.refusal("network.world", cure)
    if keys := addresses.keys(options.name):
        for name in scenario.names:
            keys.public(name)
        if scenario.hardware is None:
            keys.public(WORLD)
    place = hashlib.sha256(addresses.agents[index].outlet.encode()).hexdigest()[:12]
    private = private_root() / f"agent-{place}"
    private.mkdir(exist_ok=True)
    state = Path(os.environ.get("STATE_DIRECTORY") or user_state_path("covey"))
    stop_file = state / f"stop-{options.name}-{place}.json"
    return AgentSetup(scenario, index, addresses, private, stop_file=stop_file)


async def _drive(setup: AgentSetup, guardian: Child, until: float) -> None:
    loop = asyncio.get_running_loop()

    def show(record: Record) -> None:
        if isinstance(record, EventRecord) and record.kind != "resumed":
            line = f"{record.time:8.2f} s  {record.kind}: {record.text}"
            # A blocked terminal must not block a tick.
            loop.run_in_executor(printer, say, line, sys.stdout)
        if guardian.poll() is not None:
            raise RunError("the guardian has ended, so the vehicle is no longer controlled")

    with ThreadPoolExecutor(1) as printer:
        await agent_process(setup, show).run(until)

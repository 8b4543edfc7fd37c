"""A fleet as it is deployed, with addresses and keys, but on loopback."""

import contextlib
import os
import subprocess

from covey.protocol.network.addresses import AddressBook
from covey.protocol.network.keys import generate_keys
from covey.scenario import parse_scenario, scenario_to_toml
from tests.support import COVEY, free_ports, tables


def deploy(folder, hosts, world="127.0.0.1"):
    """Write a scenario and its keys, with an agent at each host. Return it and its addresses."""
    *ports, world_port = free_ports(len(hosts) + 1)
    network = {"keys": "keys", "world": f"{world}:{world_port}"}
    content = tables(len(hosts), duration=600.0, network=network)
    for agent, host, port in zip(content["agents"], hosts, ports, strict=True):
        agent["address"] = f"{host}:{port}"
    scenario = parse_scenario(content, folder / "fleet.toml")
    scenario.source.write_text(scenario_to_toml(scenario))
    generate_keys(folder / "keys", scenario.names)
    return scenario, AddressBook.of(scenario)


@contextlib.contextmanager
def running(scenario, command, *arguments, prefix=(), **environment):
    folder = scenario.source.parent
    with subprocess.Popen(
        [*prefix, *COVEY, command, scenario.source, *map(str, arguments)],
        cwd=folder,
        env=os.environ | {"STATE_DIRECTORY": str(folder), "PYTHONUNBUFFERED": "1"} | environment,
        stdout=subprocess.PIPE,
        text=True,
    ) as process:
        try:
            yield process
        finally:
            process.terminate()
            process.communicate(timeout=60)


def says(process, words):
    assert any(words in line for line in process.stdout), f"it ended without saying {words!r}"

"""Where everyone can be reached, and with which keys."""

from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

from covey.common.errors import Problem, ScenarioError
from covey.protocol.network.keys import WORLD, Keys
from covey.scenario import Scenario
from covey.scenario.network import is_loopback, split_address


class Station(NamedTuple):
    """An agent or the world. It publishes on `outlet`, and takes instructions on `inlet`."""

    name: str
    outlet: str
    inlet: str


@dataclass(frozen=True)
class AddressBook:
    agents: tuple[Station, ...]
    world: Station | None
    key_folder: Path | None

    @classmethod
    def local(cls, scenario: Scenario, folder: Path) -> "AddressBook":
        """Unix sockets in a private folder: no port to clash, and closed to other users."""

        def station(name: str, label: object) -> Station:
            return Station(name, f"ipc://{folder}/{label}.out", f"ipc://{folder}/{label}.in")

        agents = tuple(station(name, index) for index, name in enumerate(scenario.names))
        return cls(agents, station(WORLD, "world"), None)

    @classmethod
    def of(cls, scenario: Scenario, open_network: bool = False) -> "AddressBook":
        """The addresses in the scenario. Off loopback they need keys, or `open_network`."""
        network, source = scenario.network, str(scenario.source)
        if missing := [i for i, agent in enumerate(scenario.agents) if agent.address is None]:
            cure = 'is missing; on separate computers each agent needs one, as "car1.local:7400"'
            raise ScenarioError(source, [Problem(f"agents[{i}].address", cure) for i in missing])
        places = {agent.name: split_address(agent.address or "") for agent in scenario.agents}
        if network.world:
            places[WORLD] = split_address(network.world)
        exposed = not all(is_loopback(host) for host, _ in places.values())
        if exposed and network.keys is None and not open_network:
            cure = (
                "is missing, and the fleet is not on loopback; run `covey keygen` and name its "
                "folder here, or pass --open-network to let anyone on the network steer the fleet"
            )
            raise scenario.refusal("network.keys", cure)
        stations = {
            name: Station(name, f"tcp://{host}:{port}", f"tcp://{host}:{port + 1}")
            for name, (host, port) in places.items()
        }
        folder = None if network.keys is None else scenario.source.parent / network.keys
        return cls(tuple(stations[name] for name in scenario.names), stations.get(WORLD), folder)

    def keys(self, owner: str) -> Keys | None:
        return None if self.key_folder is None else Keys(self.key_folder, owner)

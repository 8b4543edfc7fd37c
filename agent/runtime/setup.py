"""What an agent's processes are told when they start."""

import os
from dataclasses import dataclass
from pathlib import Path

from covey.protocol.network.addresses import AddressBook
from covey.scenario import Scenario


@dataclass(frozen=True)
class AgentSetup:
    scenario: Scenario
    index: int
    addresses: AddressBook
    private: Path
    """A folder for this agent's local sockets and locks, closed to other users."""
    log: Path | None = None
    stop_file: Path | None = None
    """Where an emergency stop is kept, so that it outlasts a restart of the whole fleet."""
    parent: int | None = None
    """The process without which this one ends."""
    expected: frozenset[int] = frozenset()
    """Agents that are being launched too, so that the fleet does not start without them."""

    @property
    def name(self) -> str:
        return self.scenario.names[self.index]

    @property
    def standing_file(self) -> Path | None:
        return self.stop_file and self.stop_file.with_suffix(".standing.json")

    @property
    def origin_file(self) -> Path | None:
        """Where it is kept whose odometry has left its start, if poses count from there."""
        if (
            self.stop_file
            and (hardware := self.scenario.hardware)
            and hardware.mocap.origin_at_start
        ):
            return self.stop_file.with_suffix(".origins.json")
        return None

    def local_endpoint(self, purpose: str) -> str:
        return f"ipc://{self.private}/{self.index}.{purpose}"

    def is_orphan(self) -> bool:
        return self.parent is not None and os.getppid() != self.parent

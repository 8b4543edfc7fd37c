"""Which vehicles an operator has declared to be out of the arena.

The word spreads from neighbour to neighbour. So does its end: whoever sees or hears such a vehicle
takes the declaration back, or an agent that restarts later would still believe it.
"""

import zlib
from collections.abc import Iterable

from covey.protocol.wire.messages import Absence


class Absences:
    def __init__(self) -> None:
        self._entries: dict[int, Absence] = {}
        self.absent: frozenset[int] = frozenset()
        self.digest = 0
        """Equal for two agents that know the same."""

    def entries(self) -> tuple[Absence, ...]:
        return tuple(sorted(self._entries.values()))

    def merge(self, entries: Iterable[Absence]) -> None:
        """The later word wins, and on a tie the vehicle is present."""
        for entry in entries:
            old = self._entries.get(entry.agent)
            if old is None or (entry.serial, not entry.absent) > (old.serial, not old.absent):
                self._entries[entry.agent] = entry
        self.absent = frozenset(entry.agent for entry in self._entries.values() if entry.absent)
        self.digest = zlib.crc32(repr(self.entries()).encode()) if self._entries else 0

    def take_back(self, agent: int) -> None:
        self.merge([self._entries[agent]._replace(absent=False)])

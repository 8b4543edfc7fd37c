"""The goals and the zones that operators have set. The word spreads from neighbour to neighbour.

A release and an opening are kept too, or an agent that comes late would bring the old word back.
"""

import zlib
from collections.abc import Iterable

from covey.protocol.wire.messages import Goal, Message, SetGoals, SetZones, Zone
from covey.scenario.instructions import ZONES_MAX

_KEPT_MAX = 4 * ZONES_MAX


class Directives:
    def __init__(self) -> None:
        self.goals: dict[int, Goal] = {}
        self.zones: dict[str, Zone] = {}
        self.digest = 0
        """Equal for two that hold the same."""

    @property
    def closed(self) -> list[Zone]:
        return sorted(zone for zone in self.zones.values() if zone.corners)

    @property
    def any_stands(self) -> bool:
        return bool(self.closed) or any(goal.place for goal in self.goals.values())

    def merge(self, entries: Iterable[Goal | Zone]) -> bool:
        """The later word wins. On a tie a release does, and a closing. Returns whether any did."""
        before = self.digest
        for entry in entries:
            if isinstance(entry, Goal):
                old = self.goals.get(entry.agent, entry)
                self.goals[entry.agent] = max(old, entry, key=lambda g: (g.serial, not g.place, g))
            else:
                self.zones[entry.name] = max(self.zones.get(entry.name, entry), entry)
        # Openings are forgotten, the oldest first. Several operators may together pass the limit.
        opened = sorted(
            (z for z in self.zones.values() if not z.corners), key=lambda z: (-z.serial, z)
        )
        kept = [*sorted(self.closed, key=lambda z: (z.serial, z))[:_KEPT_MAX], *opened[:_KEPT_MAX]]
        self.zones = {zone.name: zone for zone in kept}
        held = sorted(self.goals.values()), sorted(self.zones.values())
        self.digest = zlib.crc32(repr(held).encode()) if any(held) else 0
        return self.digest != before

    def say(self, entry: Goal | Zone, serial: int = 0) -> None:
        """An operator's word, which outranks all that is held."""
        serials = (each.serial + 1 for part in (self.goals, self.zones) for each in part.values())
        self.merge([entry._replace(serial=max(1, serial, *serials))])

    def messages(self) -> list[Message]:
        """All that it holds."""
        goals = [SetGoals(entries=tuple(self.goals.values()))] if self.goals else []
        return [*goals, *_in_messages([*self.zones.values()])]

    def answer(self, asked: SetGoals | SetZones) -> list[Message]:
        if isinstance(asked, SetGoals):
            agents = [goal.agent for goal in asked.entries] or self.goals
            return [SetGoals(entries=tuple(self.goals[a] for a in agents if a in self.goals))]
        names = [zone.name for zone in asked.entries] or self.zones
        return _in_messages([self.zones[name] for name in names if name in self.zones])


def _in_messages(zones: list[Zone]) -> list[Message]:
    firsts = range(0, len(zones), ZONES_MAX)
    return [SetZones(entries=tuple(zones[first : first + ZONES_MAX])) for first in firsts]

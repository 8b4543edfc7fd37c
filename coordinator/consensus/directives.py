"""The goals and the zones that operators have set. The word spreads from neighbour to neighbour.

A release and an opening are kept too, or an agent that comes late would bring the old word back.
"""

import zlib
from collections.abc import Iterable

from covey.protocol.wire.messages import Goal, Message, SetGoals, SetZones, Zone
from covey.scenario.instructions import ZONES_MAX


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
        # Of too many, the oldest opening goes first. A zone that is closed stays so.
        ranked = sorted(self.zones.values(), key=_keeping_order)
        self.zones = {zone.name: zone for zone in ranked[:ZONES_MAX]}
        held = sorted(self.goals.values()), sorted(self.zones.values())
        self.digest = zlib.crc32(repr(held).encode()) if any(held) else 0
        return self.digest != before

    def say(self, entry: Goal | Zone, serial: int = 0) -> None:
        """An operator's word, which outranks all that is held."""
        serials = (each.serial + 1 for part in (self.goals, self.zones) for each in part.values())
        self.merge([entry._replace(serial=max(1, serial, *serials))])

    def messages(self) -> list[Message]:
        """All that it holds."""
        goals, zones = tuple(self.goals.values()), tuple(self.zones.values())
        return [m for m in (SetGoals(entries=goals), SetZones(entries=zones)) if m.entries]

    def answer(self, asked: SetGoals | SetZones) -> SetGoals | SetZones:
        if isinstance(asked, SetGoals):
            agents = [goal.agent for goal in asked.entries] or self.goals
            return SetGoals(entries=tuple(self.goals[a] for a in agents if a in self.goals))
        names = [zone.name for zone in asked.entries] or self.zones
        return SetZones(entries=tuple(self.zones[n] for n in names if n in self.zones))


def _keeping_order(zone: Zone) -> tuple[bool, int, str]:
    return not zone.corners, zone.serial if zone.corners else -zone.serial, zone.name

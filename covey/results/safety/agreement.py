"""Checks from the logs that agents which drive at the same tick obey a common wall.

A wall between two agents is logged as "0-2/NAME". Older logs name partitions of the whole fleet,
without a "/", and do not say from which start their ticks count.
"""

import functools
from collections import defaultdict
from collections.abc import Hashable, Iterator, Sequence, Set
from typing import NamedTuple

from scipy.cluster.hierarchy import DisjointSet

from covey.protocol.log.records import Record, StartRecord, TickRecord
from covey.results.safety.violation import Violation
from covey.scenario import Scenario


def pair_of(wall: str) -> tuple[int, int] | None:
    """The two agents whose wall this is. None for a partition of the whole fleet."""
    pair, slash, _ = wall.partition("/")
    one, _, other = pair.partition("-")
    return (int(one), int(other)) if slash and one.isdecimal() and other.isdecimal() else None


class _Life(NamedTuple):
    agent: int
    number: int


class _Obeyed(NamedTuple):
    walls: dict[int, set[str]]
    """By peer."""
    partitions: frozenset[str] | None
    """None unless the log is an older one."""


class _Entry(NamedTuple):
    tick: int
    time: float
    obeyed: _Obeyed | None
    """None unless the agent drives."""


class Agreement:
    """Each agent's records come in order. Those of different agents may come in any."""

    def __init__(self, scenario: Scenario) -> None:
        self._names, self._walls_always = scenario.names, scenario.safety.level == 1
        self._births = [0] * len(self._names)
        self._entries: dict[tuple[_Life, int | None], list[_Entry]] = defaultdict(list)
        self._parse = functools.lru_cache(4 * len(self._names))(_parse)
        # Lives that ever obeyed one partition count from one start, as all first lives do.
        self._same_start = DisjointSet(["first lives"])
        self._found: dict[Hashable, Violation] = {}

    def record(self, index: int, record: Record, time: float) -> None:
        self._births[index] += isinstance(record, StartRecord)
        if not isinstance(record, TickRecord):
            return
        life, obeyed = _Life(index, max(self._births[index], 1)), None
        if record.mode == "driving":
            obeyed = self._parse(index, tuple(record.obeyed), record.start is None)
        self._entries[life, record.start].append(_Entry(record.tick, time, obeyed))
        if record.start is None:
            self._same_start.add(life)
            for link in (*record.obeyed, *(["first lives"] if life.number == 1 else [])):
                self._same_start.add(link)
                self._same_start.merge(life, link)

    def settle(self, tick: int, unread: Set[int]) -> None:
        """Judges and forgets the ticks before this one. `unread` agents have more records to come.

        A start is left alone while one of those may yet come to it.
        """
        agents = defaultdict[int | None, set[int]](set)
        for life, start in self._entries:
            agents[start].add(life.agent)
        starts = {start for start in agents if start is not None and unread <= agents[start]}
        past = {}
        for key, entries in self._entries.items():
            if key[1] in starts:
                past[key] = [entry for entry in entries if entry.tick < tick]
                entries[:] = [entry for entry in entries if entry.tick >= tick]
        self._found = self._firsts(past) | self._found

    def violations(self) -> Iterator[Violation]:
        """The first of each start."""
        return iter((self._firsts(self._entries) | self._found).values())

    def _firsts(
        self, logged: dict[tuple[_Life, int | None], list[_Entry]]
    ) -> dict[Hashable, Violation]:
        starts: dict[Hashable, dict[int, dict[int, _Entry]]] = defaultdict(dict)
        for (life, start), entries in logged.items():
            ticks = starts[self._same_start[life] if start is None else start]
            for entry in entries:
                agents = ticks.setdefault(entry.tick, {})
                # A clock that was stepped back logs a tick twice. Nothing tells which of the two
                # moments the peers' records belong to.
                agents[life.agent] = entry._replace(obeyed=None) if life.agent in agents else entry
        firsts = {start: next(self._disagreements(ticks), None) for start, ticks in starts.items()}
        return {start: violation for start, violation in firsts.items() if violation}

    def _disagreements(self, ticks: dict[int, dict[int, _Entry]]) -> Iterator[Violation]:
        before: dict[int, _Obeyed] = {}
        for _, entries in sorted(ticks.items()):
            driving = {agent: entry.obeyed for agent, entry in entries.items() if entry.obeyed}
            for agent, obeyed in driving.items():
                if obeyed is before.get(agent):
                    continue  # A disagreement begins with a change on one of its sides.
                with_all = self._walls_always or obeyed.partitions is not None
                for peer in driving if with_all else driving.keys() & obeyed.walls.keys():
                    if lacking := self._lacking(agent, obeyed, peer, driving[peer]):
                        one, other = (self._names[index] for index in sorted((agent, peer)))
                        text = f"{one} and {other} obey no common {lacking}"
                        yield Violation(entries[agent].time, "partition", text)
            before = driving

    def _lacking(self, agent: int, ours: _Obeyed, peer: int, theirs: _Obeyed) -> str | None:
        if ours.partitions is not None and theirs.partitions is not None:
            return None if ours.partitions & theirs.partitions else "partition"
        our_walls, their_walls = ours.walls.get(peer, set()), theirs.walls.get(agent, set())
        is_needed = agent != peer and (self._walls_always or (our_walls and their_walls))
        return "wall" if is_needed and not our_walls & their_walls else None


def _parse(agent: int, names: Sequence[str], may_be_older: bool) -> _Obeyed:
    walls: dict[int, set[str]] = {}
    for name in names:
        if (pair := pair_of(name)) and agent in pair:
            walls.setdefault(sum(pair) - agent, set()).add(name)
    is_older = not any("/" in name for name in names) and (may_be_older or bool(names))
    return _Obeyed(walls, frozenset(names) if is_older else None)

"""Where people were last seen, and so where they can be. A person's set never stops growing.

Each report lists everyone in the arena and in a band round it. So whoever it omits has left.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from covey.agent.reasons import Objection, Reason, because
from covey.common.arrays import Array, dot
from covey.hardware.interfaces.people import PeopleReport
from covey.scenario.people import PeopleSettings

OPERATOR = "the operator's"
_SPAN_S = 0.5  # Over which a velocity is taken, and a speed that is only a little too high shows.


class Walkers(NamedTuple):
    """A row for each person."""

    names: Sequence[str]
    places: Array
    seen_at: Array
    """On the agent's own clock."""
    velocities: Array


NOBODY = Walkers((), np.zeros((0, 2)), np.zeros(0), np.zeros((0, 2)))


class _Source(NamedTuple):
    reported_at: float
    walkers: Walkers
    anchor: Walkers
    """An earlier report, and when it was made."""
    anchored_at: float
    came_at: float


class People:
    def __init__(self, settings: PeopleSettings) -> None:
        self._settings = settings
        self._sources: dict[str, _Source] = {}
        self._awaited: dict[str, str] = (
            {OPERATOR: ""} if settings.program or not settings.has_tracker else {}
        )
        """The trackers that have not reported, or have a trouble, with that."""
        self.walkers = NOBODY

    def forget(self) -> None:
        """Every tracker must report again."""
        self._awaited = dict.fromkeys(self._sources, "") | self._awaited
        self._sources = {}

    def lost(self, now: float) -> list[str]:
        names, _, seen_at, _ = self.walkers
        return [
            names[row] for row in np.flatnonzero(now - seen_at > self._settings.timeout).tolist()
        ]

    def complain(self, source: str, trouble: str) -> None:
        self._awaited[source] = trouble

    def see(self, source: str, report: PeopleReport, now: float) -> str | None:
        """Returns what is wrong if somebody has moved faster than anybody may."""
        reported_at, old = now - report.age_s, self._sources.get(source)
        if old and reported_at <= old.reported_at:
            return None
        self._awaited.pop(source, None)
        seen_at = reported_at - report.lost_s
        new, excess = Walkers(report.names, report.places, seen_at, 0 * report.places), None
        anchor, anchored_at = new, reported_at
        if old:
            excess = self._too_fast(new, old.walkers)
            if reported_at - old.anchored_at < _SPAN_S:
                anchor, anchored_at = old.anchor, old.anchored_at
                rows, earlier = _common(new, old.walkers)
                new.velocities[rows] = old.walkers.velocities[earlier]
            else:
                excess = excess or self._too_fast(new, old.anchor)
                rows, ways, spans = _moves(new, old.anchor)
                new.velocities[rows] = ways / np.maximum(spans, _SPAN_S)[:, None]
        self._sources[source] = _Source(reported_at, new, anchor, anchored_at, now)
        self.walkers = new
        if len(self._sources) > 1:
            names, *arrays = zip(*(each.walkers for each in self._sources.values()), strict=True)
            self.walkers = Walkers([n for ns in names for n in ns], *map(np.concatenate, arrays))
        return excess

    def objection(self, now: float) -> Objection | None:
        for source in (*self._awaited, *self._sources) or ["the"]:
            known, trouble = self._sources.get(source), self._awaited.get(source)
            if known is None or now - known.reported_at > self._settings.timeout:
                state = "has fallen silent" if known else "has not reported yet"
                if known and now - known.came_at < self._settings.timeout:
                    state = "is too slow: its age plus its interval is over people.timeout"
                return because(Reason.NO_PEOPLE, source, state + f" ({trouble})" * bool(trouble))
        return None

    def _too_fast(self, new: Walkers, old: Walkers) -> str | None:
        rows, ways, spans = _moves(new, old)
        lengths_m, settings = np.sqrt(dot(ways, ways)), self._settings
        beyond_m = lengths_m - settings.speed * spans - settings.radius
        if not beyond_m.max(initial=-math.inf) > 0:
            return None
        worst = beyond_m.argmax()
        name = new.names[np.arange(len(new.names))[rows][worst]]
        return (
            f"the person {name[:40]!r} moved {lengths_m[worst]:.2f} m in {spans[worst]:.2f} s, "
            f"which is faster than people.speed = {settings.speed:g}"
        )


def _common(new: Walkers, old: Walkers) -> tuple[slice | list[int], slice | list[int]]:
    """The rows of those who are in both."""
    if new.names == old.names:
        return slice(None), slice(None)
    earlier = {name: row for row, name in enumerate(old.names)}
    rows = [row for row, name in enumerate(new.names) if name in earlier]
    return rows, [earlier[new.names[row]] for row in rows]


def _moves(new: Walkers, old: Walkers) -> tuple[slice | list[int], Array, Array]:
    """Those rows, with how far each has gone, and in what time."""
    rows, earlier = _common(new, old)
    spans = np.maximum(new.seen_at[rows] - old.seen_at[earlier], 0.0)
    return rows, new.places[rows] - old.places[earlier], spans

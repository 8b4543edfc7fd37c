"""What every tracker of people delivers."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple, Protocol

import numpy as np

from covey.common.arrays import Array

NEVER_S = 1e9
"""For how long somebody has been lost who was never seen, and so may be anywhere."""


class PeopleReport(NamedTuple):
    """Everyone in the arena, and in a band round it."""

    names: Sequence[str]
    places: Array  # (people, 2)
    lost_s: Array
    """For how long before the report each has not been seen. Its place is that of then."""
    age_s: float


class PeopleTracker(Protocol):
    name: str
    """As in "the simulated tracker of people"."""

    def report(self) -> PeopleReport | str:
        """The newest, with its present age, or why there is none."""


class LastSightings:
    """Remembers where those were whom a tracker has lost."""

    def __init__(self) -> None:
        self._last: dict[str, tuple[float, float, float]] = {}

    def report(
        self, places: Mapping[str, Sequence[float] | None], seen_at: float, now: float
    ) -> PeopleReport:
        """`places` has None for whoever is lost."""
        never = 0.0, 0.0, seen_at - NEVER_S
        self._last = {
            name: self._last.get(name, never) if place is None else (place[0], place[1], seen_at)
            for name, place in places.items()
        }
        rows = np.array([*self._last.values()], float).reshape(-1, 3)
        return PeopleReport(tuple(places), rows[:, :2], seen_at - rows[:, 2], now - seen_at)

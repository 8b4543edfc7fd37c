"""The agent's cell at each tick: the arena, the obstacles, and every wall that binds it."""

import math
from collections.abc import Iterable

import numpy as np

from covey.coordinator.consensus.pair import Pair
from covey.coordinator.geometry.walls import Fence, Planes

_SPARE_TICKS = 12  # Worked out ahead, so that most ticks only take a slice.


class OwnCell:
    def __init__(self) -> None:
        self._own: list[Fence] = []
        self._key: list[tuple[str, float]] = []
        self._first = 0
        self._ahead: Planes | None = None

    def fence_in(self, fence: Fence, tick: int) -> None:
        """The arena and the obstacles, as a new plan meets them. That needs nobody's vote."""
        in_force = [old for old in self._own if old.start <= tick]
        self._own, self._ahead = [*in_force[-1:], fence], None

    def planes(self, pairs: Iterable[Pair], first: int, count: int) -> Planes | None:
        """The intersection of all that binds at each of these ticks. Our own planes come first."""
        if not self._own or first < self._own[0].start:
            return None
        ends = [*(fence.start for fence in self._own[1:]), math.inf]
        spans: list[tuple[Fence, int, float]] = [
            (fence, fence.start, end) for fence, end in zip(self._own, ends, strict=True)
        ]
        spans += [(s.wall, s.begin, s.until) for pair in pairs for s in pair.spans(first)]
        ticks, cells = np.arange(first, first + count), []
        for fence, begin, until in spans:
            if begin < first + count and until > first:
                planes = fence.planes(ticks)
                if begin > first or until < first + count:
                    planes.clear_m[(ticks < begin) | (ticks >= until)] = np.inf
                cells.append(planes)
        return Planes.intersection(cells)

    def obeyed(self, tick: int) -> Planes | None:
        """One tick's, if the tracker has lately asked. It works nothing out."""
        skipped = tick - self._first
        if self._ahead is None or not 0 <= skipped <= _SPARE_TICKS:
            return None
        return self._ahead.at(slice(skipped, skipped + 1))

    def window(self, pairs: list[Pair], first: int, count: int) -> Planes | None:
        """The same, for the tracker, which asks at every tick."""
        key = [(span.name, span.until) for pair in pairs for span in pair.spans(first)]
        if self._ahead is None or key != self._key or not 0 <= first - self._first <= _SPARE_TICKS:
            self._key, self._first = key, first
            self._ahead = self.planes(pairs, first, count + _SPARE_TICKS)
        skipped = first - self._first
        return None if self._ahead is None else self._ahead.at(slice(skipped, skipped + count))

"""What every benchmark shares: the clock, the order of turns, and the result."""

import time
from collections import defaultdict
from collections.abc import Callable, Mapping
from typing import NamedTuple, TypeVar

import numpy as np

Answer = TypeVar("Answer")


class Ratio(NamedTuple):
    key: str
    over_ms: float
    under_ms: float
    remark: str
    """How well the answers agree, and whatever else the figure needs."""
    agrees: bool = True

    @property
    def value(self) -> float:
        return self.over_ms / self.under_ms


class Race:
    """Takes rivals' time, problem by problem, so that a busy moment slows them all alike."""

    def __init__(self, clock: Callable[[], float] = time.process_time) -> None:
        self._clock = clock
        self._seconds: dict[str, list[float]] = defaultdict(list)
        self._random = np.random.default_rng(0)

    def heat(self, rivals: Mapping[str, Callable[[], Answer]]) -> dict[str, Answer]:
        """Run each rival once. The order is shuffled, as the one before decides what is cached."""
        answers = {}
        for name in self._random.permutation(list(rivals)).tolist():
            began = self._clock()
            answers[name] = rivals[name]()
            self._seconds[name].append(self._clock() - began)
        return answers

    def discard_heat(self) -> None:
        for seconds in self._seconds.values():
            seconds.pop()

    def mean_ms(self, name: str) -> float:
        return 1e3 * float(np.mean(self._seconds[name]))

    def median_ms(self, name: str) -> float:
        return 1e3 * float(np.median(self._seconds[name]))

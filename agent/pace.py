"""How often rounds happen. A slow computer or network slows them, instead of failing them all."""

from collections import deque

from protocol.scenario import Scenario

_OPENING_TICKS_MAX = 30


class Pace:
    def __init__(self, scenario: Scenario) -> None:
        planner = scenario.planner
        self._every = planner.every
        pinned = scenario.longest_tracker_horizon
        self._stride_max = planner.horizon - (pinned if planner.mode == "nonperiodic" else 0)
        self._needs = deque([0] * 5, maxlen=5)
        self._opening = min(planner.every, _OPENING_TICKS_MAX)
        shortest = min(map(scenario.tracker_horizon, range(len(scenario.agents))))
        self.first_plan = -shortest if planner.mode == "nonperiodic" else 0
        """The earliest switch whose plan leaves every vehicle standing until time 0."""
        self.lead = 2 * self._opening + -self.first_plan // self._opening * self._opening
        """The ticks before time 0 in which the first partition and the first plans are agreed."""

    def note(self, ticks: int) -> None:
        """A round needed this long to gather its plans."""
        self._needs.append(ticks)

    def wanted(self) -> int:
        """Slow to lengthen the stride, and quick to shorten it: longer ones make harder solves."""
        median = sorted(self._needs)[len(self._needs) // 2]
        return self._stride_for(min(median, max(self._needs[-1], self._needs[-2])))

    def next_switch(self, tick: int, wanted_by_peers: int) -> int:
        # Strides are K times a power of two, so agents that differ still meet at the longer one.
        stride = (
            self._opening if tick < 0 else self._stride_for(max(self.wanted(), wanted_by_peers))
        )
        return (tick // stride + 1) * stride

    def _stride_for(self, ticks: int) -> int:
        stride = self._every
        while stride < ticks and 2 * stride <= self._stride_max:
            stride *= 2
        return stride

"""When rounds happen, and for which of them an agent plans. A slow planner skips some."""

import statistics
from collections import deque

from covey.scenario import Scenario

_OPENING_TICKS_MAX = 30
_REHEARSALS = 6  # Rounds in which the first plans grow, since none is driven before time 0.
_LEAD_TICKS_MAX = 15
_SOLVE_ALLOWANCE = 1.1
_WAIT_SOLVES = 2  # For the neighbours, in units of our own slowest recent solve.


class RoundSchedule:
    def __init__(self, scenario: Scenario, me: int) -> None:
        planner = scenario.planner
        self._every = planner.every
        pinned = scenario.longest_tracker_horizon
        self._ahead_max = planner.horizon - (pinned if planner.mode == "nonperiodic" else 0)
        may_be_late = planner.tuned and planner.mode == "nonperiodic" and scenario.safety.level == 2
        self.grace_ticks = scenario.tracker_horizon(me) * may_be_late
        """For so long after its switch a new plan equals the old, and so can still take over."""
        self._solves: deque[int] = deque([0], maxlen=5)
        self._opening = min(planner.every, _OPENING_TICKS_MAX)
        shortest = min(map(scenario.tracker_horizon, range(len(scenario.agents))))
        self.first_plan = -shortest if planner.mode == "nonperiodic" else 0
        """The earliest switch that is planned for. Every plan stands still until time 0."""
        if planner.tuned and planner.mode == "nonperiodic":
            self.first_plan -= min(_REHEARSALS * self._opening, self._ahead_max // 2)
        self.opening_ticks = 2 * self._opening + -self.first_plan // self._opening * self._opening
        """Those before time 0, in which the first walls and the first plans are agreed."""

    def next_switch(self, tick: int) -> int:
        stride = self._stride(tick)
        return (tick // stride + 1) * stride

    def lead(self, switch: int) -> int:
        """The ticks before a switch that are kept for messages."""
        return min(max(1, self._stride(switch - 1) // 4), _LEAD_TICKS_MAX)

    def note(self, ticks: int) -> None:
        """A solve took this long."""
        self._solves.append(ticks)

    @property
    def is_slow(self) -> bool:
        """Whether a recent solve has missed the round in which it began."""
        return max(self._solves) >= self._every - self.lead(1)

    @property
    def patience_ticks(self) -> int:
        """From the beginning of a slow solve, for how long the next waits for the neighbours."""
        return _WAIT_SOLVES * max(self._solves) + self._every

    def switch_to_plan_for(self, tick: int) -> int:
        """The first that a solve begun now should meet.

        Slow to go further and quick to come back, since a plan for later is a harder solve.
        And a round short where grace allows: a plan that comes early has to wait for its switch.
        """
        recent = list(self._solves)
        needed = _SOLVE_ALLOWANCE * min(statistics.median_low(recent), max(recent[-2:]))
        needed -= self._every * (self._every <= self.grace_ticks)
        switch = self.next_switch(tick)
        while switch - self.lead(switch) - tick < needed:
            if self.next_switch(switch) - tick > self._ahead_max:
                break
            switch = self.next_switch(switch)
        return switch

    def _stride(self, tick: int) -> int:
        return self._opening if tick < 0 else self._every

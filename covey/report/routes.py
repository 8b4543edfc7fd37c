"""Where an agent meant to go at some tick: its plan, and the route on from the end of that."""

import numpy as np

from covey.common.arrays import Array
from covey.report.history import History
from covey.scenario.control import PlannerSettings


class Intentions:
    """Of one agent."""

    def __init__(self, history: History, planner: PlannerSettings) -> None:
        self._plans = sorted(history.plans, key=lambda plan: plan.switch)
        self._switches = np.array([plan.switch for plan in self._plans])
        self._solves = sorted(history.solves, key=lambda solve: solve.time)
        self._solved = np.array([solve.time for solve in self._solves])
        self._is_periodic = planner.mode == "periodic"

    def plan(self, tick: int, ahead: np.ndarray) -> Array | None:
        """The positions, so many ticks ahead, of the plan that is in force."""
        if not (begun := int(np.searchsorted(self._switches, tick, side="right"))):
            return None
        _, switch, positions = self._plans[begun - 1]
        steps = tick - switch + ahead
        return np.asarray(positions.take(steps, 0, mode="wrap" if self._is_periodic else "clip"))

    def route(self, tick: int) -> Array | None:
        """That of the last solve before the plan in force. None if the plan gets there itself."""
        if not (begun := int(np.searchsorted(self._switches, tick, side="right"))):
            return None
        time, _, positions = self._plans[begun - 1]
        solved = int(np.searchsorted(self._solved, time, side="right"))
        if not solved or len(route := self._solves[solved - 1].route) < 2:
            return None
        # A route lies in the plane, so in 3-D it keeps the height at which the plan ends.
        points = np.tile(positions[-1], (len(route), 1))
        points[:, :2] = np.array(route)[:, :2]
        return points

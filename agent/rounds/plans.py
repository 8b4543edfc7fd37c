"""The agent's own plans: the one it follows, those it has published, and the solve between.

Only `Rounds` changes them.
"""

import math

import numpy as np

from covey.agent.world.margins import margins_for
from covey.agent.world.trajectory import Trajectory, footprints_of
from covey.common.arrays import Array
from covey.coordinator.consensus.pair import ROUNDS_KEPT, Published
from covey.coordinator.geometry.footprints import Footprints
from covey.models import Vehicle
from covey.scenario import Scenario


class Plans:
    def __init__(self, scenario: Scenario, vehicle: Vehicle) -> None:
        self._settings, self._vehicle = scenario.planner, vehicle
        self._lag_s = margins_for(scenario, vehicle).plan_lag_s
        self.current: Trajectory | None = None
        self._next: Trajectory | None = None
        self.pending: Trajectory | None = None
        """Solved, for a switch whose plan is not yet published."""
        self.to_beat: Trajectory | None = None
        """The old plan of the solve that is under way."""
        self._usable_until = -math.inf
        self.published: list[Published] = []
        self.standing: Published | None = None
        """The first plan to stand that was published since the vehicle parked."""
        self.fresh = 0
        """The serial of the latest plan that came from a solve."""
        self._serial, self._is_fresh = 0, False

    def footprints(self, plan: Trajectory) -> Footprints:
        return footprints_of(self._vehicle, plan.states, self._lag_s)

    def futures(self) -> list[tuple[Trajectory, float]]:
        """Each plan that the vehicle is going to follow, and the tick at which it may end."""
        following = math.inf if self._next is None else self._next.start
        plans = (self.current, following), (self._next, math.inf), (self.pending, math.inf)
        return [(plan, until) for plan, until in plans if plan is not None]

    def follow(self, tick: int, state: Array) -> Trajectory:
        """The plan for this tick."""
        if self._next is not None and tick >= self._next.start:
            self.current, self._next = self._next, None
        if self.current is None:
            self.current = self._resting(state, tick)
        return self.current

    def give_up(self) -> None:
        self.current = self._next = self.pending = self.standing = None
        self._usable_until = -math.inf

    def may_come_for(self, switch: int) -> bool:
        """Whether the solve under way can still give the plan for this switch or a later one."""
        return switch <= self._usable_until

    def overdue_ticks(self, switch: int) -> int:
        """By how much the solve under way is too late for this switch, in whole rounds."""
        return (
            math.ceil((switch - self._usable_until) / self._settings.every) * self._settings.every
        )

    def has_stood_still(self) -> bool:
        """Whether the plan that the solve is to beat never moves, and has not been given up."""
        if self.to_beat is None or self._usable_until == -math.inf:
            return False
        return bool(np.ptp(self.to_beat.states, axis=0).max() < 1e-3 * self._vehicle.noise_m)

    def to_beat_from(self, switch: int) -> Trajectory:
        latest = self._next or self.current
        assert latest is not None  # The vehicle is not parked.
        return latest.shifted(switch)

    def begin_solve(self, old: Trajectory, grace_ticks: int) -> None:
        self.to_beat, self._usable_until = old, old.start + grace_ticks

    def end_solve(self, plan: Trajectory | None) -> None:
        """With the plan to publish, if it has given one."""
        self.to_beat, self._usable_until, self.pending = None, -math.inf, plan

    def settle(self, switch: int, state: Array, is_parked: bool) -> Footprints:
        """Choose the plan for this switch: the new one if there is one, else the old."""
        solved = self.pending if self.pending and self.pending.start <= switch else None
        self.pending = None if solved else self.pending
        if is_parked or self.current is None:
            self._next = self._resting(state, switch)
        elif solved and solved.start == switch:
            self._next = solved
        else:
            self._next = self.current.shifted(switch)
        self._is_fresh = self._next is solved
        return self.footprints(self._next)

    def publish(self, switch: int, footprints: Footprints, is_parked: bool) -> Published:
        self._serial += 1
        self.fresh = self._serial if self._is_fresh else self.fresh
        own = Published(self._serial, switch, footprints)
        self.published = [*self.published[1 - ROUNDS_KEPT :], own]
        if is_parked and self.standing is None:
            self.standing = own
        return own

    def forget_time(self) -> None:
        self.published = []

    def _resting(self, state: Array, start: int) -> Trajectory:
        vehicle, settings = self._vehicle, self._settings
        return Trajectory.resting(
            vehicle, vehicle.stopped(state), start, settings.horizon, settings.mode == "periodic"
        )

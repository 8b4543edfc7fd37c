"""The agent's own plans: the one it follows, those it has published, and the solve between.

Only `Rounds` changes them.
"""

import math

import numpy as np

from covey.agent.planning import PlanResult
from covey.agent.world.margins import margins_for
from covey.agent.world.trajectory import Trajectory, footprints_of
from covey.common.arrays import Array
from covey.coordinator.consensus.pair import ROUNDS_KEPT, Published
from covey.coordinator.geometry.footprints import Footprints
from covey.models import Vehicle
from covey.protocol.log.records import SolveOutcome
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
        self.awaited_switch: int | None = None
        """That of the solve under way, while its plan is still wanted."""
        self.published: list[Published] = []
        self.standing: Published | None = None
        """The first plan to stand that was published since the vehicle parked."""
        self._serial = 0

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
        self.current = self._next = self.pending = self.standing = self.awaited_switch = None

    def begin_solve(self, switch: int) -> Trajectory:
        """Return the plan to beat."""
        latest = self._next or self.current
        assert latest is not None  # The vehicle is not parked.
        self.to_beat, self.awaited_switch = latest.shifted(switch), switch
        return self.to_beat

    def end_solve(self, result: PlanResult, fits: bool) -> SolveOutcome:
        """The result is taken only if it is sound, in time, and `fits` the walls of today."""
        is_wanted, plan = self.awaited_switch is not None, result.plan
        self.to_beat = self.awaited_switch = None
        if result.outcome == "failed" or not np.isfinite(np.append(plan.states, plan.inputs)).all():
            return "failed"
        if not (is_wanted and fits):
            return "late"
        self.pending = plan
        return result.outcome

    def settle(self, switch: int, state: Array, is_parked: bool) -> Footprints:
        """Choose the plan for this switch: the new one if there is one, else the old."""
        if self.to_beat and self.to_beat.start <= switch:
            self.awaited_switch = None
        solved = self.pending if self.pending and self.pending.start <= switch else None
        self.pending = None if solved else self.pending
        if is_parked or self.current is None:
            self._next = self._resting(state, switch)
        elif solved and solved.start == switch:
            self._next = solved
        else:
            self._next = self.current.shifted(switch)
        return self.footprints(self._next)

    def publish(self, switch: int, footprints: Footprints, is_parked: bool) -> Published:
        self._serial += 1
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

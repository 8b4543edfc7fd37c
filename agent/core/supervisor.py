"""Chooses each tick's order, and says when a vehicle that keeps braking should park."""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from covey.agent.control.filter import OVER_LIMITS, TOO_ABRUPT, Candidate, Cleared
from covey.agent.control.tracker.controller import TrackingController
from covey.agent.world.estimate import Start
from covey.agent.world.trajectory import Trajectory
from covey.common.arrays import Array
from covey.coordinator.geometry.walls import Planes
from covey.models import Vehicle

AWAITING_WALLS = "waiting for its walls"
_BRAKING_TICKS_MAX = 8  # After this a vehicle is too far behind its plan to catch up.
# The tracker does not know that a command may come late. One that would then go too far is blended
# with braking, by these shares.
_EASINGS = {OVER_LIMITS: (0.1, 0.25, 0.5), TOO_ABRUPT: (0.5, 0.9)}

Check = Callable[[Candidate, Planes], Cleared | str]
"""The safety filter's word on an order, given the cells at the end of each of its rows."""


class Choice(NamedTuple):
    """The rows to drive, or else why the vehicle brakes."""

    cleared: Cleared | None = None
    reason: str | None = None
    is_imposed: bool = False
    """Whether the reason lies outside the vehicle's own driving, as an operator's stop does."""

    def steps(self, vehicle: Vehicle, state: Array) -> Array:
        """Those of an order from this state: the rows to drive, and then a stop."""
        if self.cleared is None:
            steps = vehicle.braking(state)
        else:
            inputs, states, _ = self.cleared
            driving = np.concatenate([states[:-1], inputs], axis=1)
            steps = np.concatenate([driving, vehicle.braking(states[-1])])
        # The steps after the first at rest would only repeat it.
        moving = np.flatnonzero(np.abs(steps - steps[-1]) > 1e-12)
        return steps[: moving.item(-1) // steps.shape[1] + 2 if len(moving) else 1]


class Review(NamedTuple):
    begins_braking: bool = False
    must_park: bool = False


class DriveSupervisor:
    def __init__(self, vehicle: Vehicle, controller: TrackingController, rest_m_s: float) -> None:
        self._vehicle, self._controller, self._rest_m_s = vehicle, controller, rest_m_s
        self._braked_ticks = 0
        self._parked_at: Array | None = None
        self._parks_here = 0
        self.awaits_walls = False
        """Whether nothing else kept the vehicle parked at the last tick."""

    def is_able(self, is_parked: bool) -> bool:
        """Whether the vehicle drives, or will as soon as it has its walls."""
        is_wedged = self._parks_here > 1
        return not is_wedged and (self.awaits_walls or not is_parked)

    def choose(self, start: Start, plan: Trajectory, cells: Planes, check: Check) -> Choice:
        """Track the plan from where the order starts, and put the inputs through the filter."""
        if start.ticks_max < 1:
            return Choice(
                reason="its pose is too old for orders that take so long", is_imposed=True
            )
        state = start.forecast.state
        inputs = self._controller.track(state, plan, cells)
        if inputs is None:
            return Choice(reason="its tracker has failed")
        if plan.start < 0:  # It sees its start coming, and must not anticipate it.
            inputs = self._vehicle.brake(state)[None]
        order = Candidate(inputs[: start.ticks_max], start.forecast, start.lead_s, start.error_m)
        ends = cells.at(slice(1, 1 + len(order.inputs)))
        if isinstance(word := check(order, ends), str):
            word = self._ease(order, word, check, ends, plan)
        return Choice(reason=word) if isinstance(word, str) else Choice(word)

    def review(self, choice: Choice, state: Array, is_parked: bool) -> Review:
        """Call once a tick, with whatever was chosen."""
        self.awaits_walls = choice.reason == AWAITING_WALLS
        position = state[self._vehicle.position]
        if self._parked_at is None or math.dist(position, self._parked_at) > self._vehicle.radius:
            self._parked_at, self._parks_here = position, 0
        if choice.reason is None:
            self._braked_ticks = max(self._braked_ticks - 1, 0)
            return Review()
        self._controller.forget()
        if is_parked:
            self._braked_ticks = 0
            return Review()
        begins_braking = not self._braked_ticks
        # Braking counts double, so that a vehicle which only stutters along parks too.
        self._braked_ticks += 2
        if self._braked_ticks <= 2 * _BRAKING_TICKS_MAX:
            return Review(begins_braking)
        self._braked_ticks = 0
        self._parks_here += not choice.is_imposed
        return Review(begins_braking, must_park=True)

    def _ease(
        self, order: Candidate, objection: str, check: Check, cells: Planes, plan: Trajectory
    ) -> Cleared | str:
        """The filter's word on a gentler order, in place of one that it has refused."""
        state = order.forecast.state
        stop = self._vehicle.brake(state)[None]
        for share in _EASINGS.get(objection, ()):
            word = check(order._replace(inputs=order.inputs + share * (stop - order.inputs)), cells)
            if not isinstance(word, str):
                return word
        if max(map(self._vehicle.speed, (state, plan.states[1]))) < self._rest_m_s:
            # Beside another vehicle, even the tracker's noise can count as closing in.
            return check(order._replace(inputs=stop), cells)
        return objection

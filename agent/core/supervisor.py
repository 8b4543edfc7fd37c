"""Chooses each tick's input, and says when a vehicle that keeps braking should park."""

import math
from collections.abc import Callable
from typing import NamedTuple

from covey.agent.core.estimate import OwnEstimate
from covey.agent.motion.trajectory import Trajectory
from covey.agent.safety.filter import OVER_LIMITS, Candidate
from covey.agent.tracker.controller import TrackingController
from covey.coordinator.geometry.walls import Planes
from covey.hardware.links.guardian import GRACE_TICKS
from covey.hardware.vehicles import Vehicle
from covey.protocol.common.arrays import Array

AWAITING_WALLS = "waiting for its walls"
_BRAKING_TICKS_MAX = 8  # After this a vehicle is too far behind its plan to catch up.
# The tracker does not know that a command may overrun. One that would then be too fast is blended
# with braking, by these shares.
_EASINGS = (0.1, 0.25, 0.5)

Check = Callable[[Candidate, Planes], str | None]
"""The safety filter's objection to a command, given the cells of the next tick."""


class Choice(NamedTuple):
    """An input, or else why the vehicle brakes."""

    inputs: Array | None = None
    reason: str | None = None
    is_imposed: bool = False
    """Whether the reason lies outside the vehicle's own driving, as an operator's stop does."""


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

    def choose(
        self, own: OwnEstimate, state: Array, plan: Trajectory, cells: Planes, check: Check
    ) -> Choice:
        """Track the plan, and put the tracker's input through the safety filter."""
        inputs = self._controller.track(state, plan, cells)
        if inputs is None:
            return Choice(reason="its tracker has failed")
        if plan.start < 0:  # It sees its start coming, and must not anticipate it.
            inputs = self._vehicle.brake(state)
        delayed = own.when_commanded(state, GRACE_TICKS * self._vehicle.dt)
        command = Candidate(inputs, own.when_commanded(state), own.late_s, delayed, own.error_m)
        next_cell = cells.at(slice(1, 2))
        if objection := check(command, next_cell):
            inputs, objection = self._ease(command, objection, check, next_cell, plan)
        return Choice(reason=objection) if objection else Choice(inputs)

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
        self,
        command: Candidate,
        objection: str | None,
        check: Check,
        cell: Planes,
        plan: Trajectory,
    ) -> tuple[Array, str | None]:
        """A gentler input in place of one that was refused, and the filter's word on that."""
        inputs, stop = command.inputs, self._vehicle.brake(command.state)
        for share in _EASINGS:
            if objection == OVER_LIMITS:
                inputs = command.inputs + share * (stop - command.inputs)
                objection = check(command._replace(inputs=inputs), cell)
        is_to_stand = (
            max(map(self._vehicle.speed, (command.state, plan.states[1]))) < self._rest_m_s
        )
        if objection and is_to_stand:
            # Beside another vehicle, even the tracker's noise can count as closing in.
            return stop, check(command._replace(inputs=stop), cell)
        return inputs, objection

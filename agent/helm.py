"""Decides on each tick whether the vehicle drives, brakes or stays parked, and gives the order."""

import math
from collections.abc import Callable

import numpy as np

from agent.effects import Effects
from agent.margins import DEAD_RECKONING_ERROR, command_delay, margins_for
from agent.pilot import Pilot
from agent.predictor import Predictor
from agent.rounds.rounds import Rounds, Situation
from agent.safety.guard import OVER_LIMITS, Command
from agent.trajectory import Trajectory
from coordinator.geometry.walls import Planes
from hardware.guardian import GRACE_TICKS
from hardware.interfaces import Frame
from hardware.vehicles import Vehicle
from protocol.arrays import Array
from protocol.messages import Mode, Order
from protocol.records import EventRecord, TickRecord
from protocol.scenario import Scenario

AWAITING_WALLS = "waiting for its walls"
_BRAKING_TICKS_MAX = 8  # After this a vehicle is too far behind its plan to catch up.
_NOT_STARTED_S = -1e6
# The tracker does not know that a command may overrun. One that would then be too fast is blended
# with braking, by these shares.
_EASINGS = (0.1, 0.25, 0.5)

Check = Callable[[Command, Planes], str | None]
"""The guard's objection to a command, given the cells of the next tick."""


class Helm:
    """Each tick: `observe`, then `steer` once the fleet has a start, then `order`."""

    def __init__(
        self, scenario: Scenario, index: int, fleet: list[Vehicle], pilot: Pilot, rounds: Rounds
    ) -> None:
        self._index, self._vehicle, self._pilot, self._rounds = index, fleet[index], pilot, rounds
        self._dt, self._delay = scenario.tracker.dt, command_delay(scenario)
        self._rest_m_s = margins_for(scenario, self._vehicle).rest_m_s
        memory = scenario.safety.reaction_time + self._delay + 2 * self._dt
        self.predictor = Predictor(self._vehicle, memory)
        self.pose_age: float | None = None
        self._measured = self._tracked = np.zeros(self._vehicle.states)
        self._inputs: Array | None = None
        self._late = 0.0
        self._braked_ticks = 0
        self._parked_at: Array | None = None
        self._parks_here = 0
        self.awaits_walls = False
        """Whether nothing else kept the vehicle parked at the last tick."""

    @property
    def mode(self) -> Mode:
        if self._rounds.reference.parked:
            return "parked"
        return "braking" if self._inputs is None else "driving"

    @property
    def is_able(self) -> bool:
        """Whether the vehicle drives, or will as soon as it has its walls."""
        is_wedged = self._parks_here > 1
        return not is_wedged and (self.awaits_walls or not self._rounds.reference.parked)

    @property
    def error_m(self) -> float:
        """How far the position may be wrong, for the way driven since the last pose."""
        state, axes = self.predictor.state, self._vehicle.position
        if state is None or self.pose_age is None:
            return 0.0
        return DEAD_RECKONING_ERROR * math.dist(state[axes], self._measured[axes])

    def observe(self, frame: Frame, now: float, due: float) -> Array | None:
        """The state at `due`, when this tick's command should take effect, if it is known."""
        self._measured, age = (
            frame.states[self._index, : self._vehicle.states],
            frame.ages[self._index],
        )
        self.pose_age = float(age) if math.isfinite(age) else None
        self._inputs, self._late = None, now + self._delay - due
        self.predictor.update(self._measured, now - age, due)
        return self.predictor.state

    def steer(
        self, now: Situation, check: Check, ban: str | None, hazard: str | None, out: Effects
    ) -> str:
        """Choose the input, and return the agent's status. Either reason given means braking."""
        reference, time = self._rounds.reference, now.tick * self._dt
        reason = ban or self._reason_to_stay(now) or hazard or self._try_driving(now, check, out)
        self.awaits_walls = reason == AWAITING_WALLS
        position = now.state[self._vehicle.position]
        if self._parked_at is None or math.dist(position, self._parked_at) > self._vehicle.radius:
            self._parked_at, self._parks_here = position, 0
        if reason is None:
            if reference.parked:
                out.records.append(EventRecord(time=time, kind="resumed", text=""))
            reference.parked, self._braked_ticks = False, max(self._braked_ticks - 1, 0)
            return "driving"
        self._pilot.forget()
        if not reference.parked:
            if not self._braked_ticks:
                out.records.append(EventRecord(time=time, kind="braked", text=reason))
            # Braking counts double, so that a vehicle which only stutters along parks too.
            self._braked_ticks += 2
            if self._braked_ticks > 2 * _BRAKING_TICKS_MAX:
                self._rounds.park(reason, now.tick, out)
                self._parks_here += ban is None and hazard is None
        if reference.parked:
            self._braked_ticks = 0
        return reason

    def order(self, state: Array, now: float, time: float | None, is_seen: bool) -> Order:
        present, effective = self.predictor.ahead(state, self._late), now + self._delay
        stamp = _NOT_STARTED_S if time is None else time
        order = self._pilot.order(present, self._inputs, stamp, self._late, blind=not is_seen)
        if is_seen:  # Otherwise the guardian plays out the order before.
            self.predictor.commanded(self._inputs, effective, effective + order.hold)
        return order

    def record(self, now: Situation, start: int, missed: int) -> TickRecord:
        vehicle, heading, inputs = self._vehicle, self._vehicle.model.heading, self._inputs
        planned, reference = self._tracked, self._rounds.reference
        if inputs is None:
            planned = reference.follow(now.tick, now.state).window(now.tick, 1).states[0]
        return TickRecord(
            time=now.tick * self._dt,
            tick=now.tick,
            mode=self.mode,
            state=now.state.tolist(),
            measured=[value if math.isfinite(value) else 0.0 for value in self._measured.tolist()],
            pose_age=self.pose_age,
            position=now.state[vehicle.position].tolist(),
            heading=None if heading is None else now.state[heading],
            reference=planned[vehicle.position].tolist(),
            command=(vehicle.brake(now.state) if inputs is None else inputs).tolist(),
            obeyed=[] if inputs is None else self._rounds.obeyed(now.tick),
            start=start,
            missed=missed,
            solve_ms=0.0 if inputs is None else self._pilot.solve_ms,
        )

    def _reason_to_stay(self, now: Situation) -> str | None:
        if not self._rounds.reference.parked:
            return None
        if self._vehicle.speed(now.state) > self._rest_m_s:
            return "it is coming to rest"
        return None if self._rounds.is_anchored(now.tick) else AWAITING_WALLS

    def _try_driving(self, now: Situation, check: Check, out: Effects) -> str | None:
        """Set the input, or return why not."""
        rounds, steps = self._rounds, self._pilot.horizon + 1
        window = rounds.reference.follow(now.tick, now.state).window(now.tick, steps)
        cells = rounds.cells_ahead(now.tick, steps)
        if cells is None:
            return AWAITING_WALLS
        if not rounds.reference.parked and self._pilot.has_strayed(now.state, window):
            reason = "it is too far from its plan"
            rounds.park(reason, now.tick, out)
            return reason
        inputs = self._pilot.track(now.state, window, cells)
        if inputs is None:
            return "its tracker has failed"
        if now.tick < 0:  # It sees its start coming, and must not anticipate it.
            inputs = self._vehicle.brake(now.state)
        present = self.predictor.ahead(now.state, self._late)
        delayed = self.predictor.ahead(now.state, self._late + GRACE_TICKS * self._dt)
        command = Command(inputs, present, self._late, delayed, self.error_m)
        next_cell, eased = cells.at(slice(1, 2)), inputs
        if objection := check(command, next_cell):
            eased, objection = self._ease(command, objection, check, next_cell, window)
        self._inputs, self._tracked = None if objection else eased, window.states[0]
        return objection

    def _ease(
        self, command: Command, objection: str | None, check: Check, cell: Planes, plan: Trajectory
    ) -> tuple[Array, str | None]:
        """A gentler input in place of one that was refused, and the guard's word on that."""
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

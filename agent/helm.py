"""Decides on each tick whether the vehicle drives, brakes or stays parked, and gives the order."""

import math

import numpy as np

from agent.effects import Effects
from agent.guard import Guard
from agent.margins import command_delay
from agent.pilot import Pilot
from agent.predictor import Predictor
from agent.rounds import Rounds, Situation
from hardware.interfaces import Frame
from hardware.vehicles import Vehicle
from protocol.arrays import Array
from protocol.messages import Mode, Order
from protocol.records import EventRecord, TickRecord
from protocol.scenario import Scenario

AWAITING_PARTITION = "waiting for a partition"
_BRAKING_TICKS_MAX = 8  # After this a vehicle is too far behind its plan to catch up.
_AT_REST_M_S = 0.05
_NOT_STARTED_S = -1e6


class Helm:
    """Each tick: `observe`, then `steer` once the fleet has a start, then `order`."""

    def __init__(
        self, scenario: Scenario, index: int, fleet: list[Vehicle], pilot: Pilot, rounds: Rounds
    ) -> None:
        self._index, self._vehicle, self._pilot, self._rounds = index, fleet[index], pilot, rounds
        self._dt, self._delay = scenario.tracker.dt, command_delay(scenario)
        memory = scenario.safety.reaction_time + self._delay + 2 * self._dt
        self.predictor = Predictor(self._vehicle, memory)
        self.guard = Guard(scenario, index, fleet)
        self.pose_age: float | None = None
        self._measured = self._tracked = np.zeros(self._vehicle.states)
        self._inputs: Array | None = None
        self._late = 0.0
        self._braked_ticks = 0

    @property
    def mode(self) -> Mode:
        if self._rounds.reference.parked:
            return "parked"
        return "braking" if self._inputs is None else "driving"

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
        self, now: Situation, sightings: Frame, ban: str | None, hazard: str | None, out: Effects
    ) -> str:
        """Choose the input, and return the agent's status. Either reason given means braking."""
        reference, time = self._rounds.reference, now.tick * self._dt
        reason = (
            ban or self._reason_to_stay(now) or hazard or self._try_driving(now, sightings, out)
        )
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
        if reference.parked:
            self._braked_ticks = 0
        return reason

    def order(self, state: Array, now: float, time: float | None) -> Order:
        present, effective = self.predictor.ahead(state, self._late), now + self._delay
        stamp = _NOT_STARTED_S if time is None else time
        order = self._pilot.order(present, self._inputs, stamp, self._late)
        self.predictor.commanded(self._inputs, effective, effective + order.hold)
        return order

    def record(self, now: Situation, missed: int) -> TickRecord:
        vehicle, heading, inputs = self._vehicle, self._vehicle.model.heading, self._inputs
        planned = self._rounds.reference.follow(now.tick, now.state).window(now.tick, 1).states[0]
        if inputs is not None:  # The agent may have given up its plan since it steered.
            planned = self._tracked
        # Not those of the next tick, on which a vote may still be cast after this record.
        obeyed = [] if inputs is None else self._rounds.book.obeyed(now.tick)
        return TickRecord(
            time=now.tick * self._dt,
            tick=now.tick,
            mode=self.mode if inputs is None else "driving",
            state=now.state.tolist(),
            measured=[value if math.isfinite(value) else 0.0 for value in self._measured.tolist()],
            pose_age=self.pose_age,
            position=now.state[vehicle.position].tolist(),
            heading=None if heading is None else now.state[heading],
            reference=planned[vehicle.position].tolist(),
            command=(vehicle.brake(now.state) if inputs is None else inputs).tolist(),
            obeyed=list(map(str, obeyed)),
            missed=missed,
            solve_ms=0.0 if inputs is None else self._pilot.solve_ms,
        )

    def _reason_to_stay(self, now: Situation) -> str | None:
        if not self._rounds.reference.parked:
            return None
        if self._vehicle.speed(now.state) > _AT_REST_M_S:
            return "it is coming to rest"
        return None if self._rounds.is_anchored(now.tick) else AWAITING_PARTITION

    def _try_driving(self, now: Situation, sightings: Frame, out: Effects) -> str | None:
        """Set the input, or return why not."""
        rounds, steps = self._rounds, self._pilot.horizon + 1
        window = rounds.reference.follow(now.tick, now.state).window(now.tick, steps)
        cells = rounds.book.planes(now.tick, steps)
        if cells is None or not rounds.book.obeyed(now.tick):
            return AWAITING_PARTITION
        if not rounds.reference.parked and self._pilot.has_strayed(now.state, window):
            reason = "it is too far from its plan"
            rounds.park(reason, now.tick, out)
            return reason
        inputs = self._pilot.track(now.state, window, cells)
        if inputs is None:
            return "its tracker has failed"
        present, next_cell = self.predictor.ahead(now.state, self._late), cells.at(slice(1, 2))
        objection = self.guard.objection(present, inputs, self._late, next_cell, sightings)
        self._inputs, self._tracked = None if objection else inputs, window.states[0]
        return objection

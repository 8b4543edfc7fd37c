"""The agent's own vehicle: its last measurement, and its state when a command will act."""

import math

import numpy as np

from covey.agent.motion.margins import DEAD_RECKONING_ERROR, command_delay
from covey.agent.motion.predictor import Predictor
from covey.hardware.interfaces import Frame
from covey.hardware.vehicles import Vehicle
from covey.protocol.common.arrays import Array
from covey.protocol.scenario import Scenario


class OwnEstimate:
    def __init__(self, scenario: Scenario, index: int, vehicle: Vehicle) -> None:
        self._index, self._vehicle, self._delay_s = index, vehicle, command_delay(scenario)
        memory_s = scenario.safety.reaction_time + self._delay_s + 2 * vehicle.dt
        self._predictor = Predictor(vehicle, memory_s)
        self._now, self._has_commanded = 0.0, False
        self.measured = np.zeros(vehicle.states)
        self.pose_age_s: float | None = None
        self.late_s = 0.0
        """By how much this tick's command will miss the moment at which it was due."""

    @property
    def state(self) -> Array | None:
        """At `time`, when this tick's command is due. None until the vehicle has been seen."""
        return self._predictor.state

    @property
    def time(self) -> float:
        return self._predictor.time

    @property
    def error_m(self) -> float:
        """How far the position may be wrong, for the way driven since the last pose."""
        if self.state is None or self.pose_age_s is None:
            return 0.0
        axes = self._vehicle.position
        return DEAD_RECKONING_ERROR * math.dist(self.state[axes], self.measured[axes])

    def update(self, frame: Frame, now: float, due: float) -> Array | None:
        self.measured = frame.states[self._index, : self._vehicle.states]
        age_s = frame.ages[self._index]
        self.pose_age_s = float(age_s) if math.isfinite(age_s) else None
        self._now, self.late_s = now, now + self._delay_s - due
        self._has_commanded = False
        self._predictor.update(self.measured, now - age_s, due)
        return self.state

    def when_commanded(self, state: Array, further_s: float = 0.0) -> Array:
        """`state`, carried on to when this tick's command really takes effect."""
        return self._predictor.ahead(state, self.late_s + further_s)

    def commanded(self, inputs: Array | None, hold_s: float) -> None:
        effective = self._now + self._delay_s
        self._predictor.commanded(inputs, effective, effective + hold_s)
        self._has_commanded = True

    def retract(self) -> bool:
        """This tick's command never reached the vehicle. Return whether one was thought to have."""
        had_commanded, self._has_commanded = self._has_commanded, False
        if had_commanded:
            self._predictor.retract()
        return had_commanded

"""The last word on every command: drive on only if the vehicle could still stop safely.

A command passes if the footprint it leads to is inside the agent's cells and clear of every other
vehicle's footprint. Otherwise the vehicle brakes in a straight line, which keeps it within the
footprint it already has. So no two footprints ever meet: those of two driving vehicles lie in
different cells, and a driving vehicle keeps clear of a braking one.
"""

import numpy as np

from agent.margins import NOISE_M, command_delay, margins_for
from agent.trajectory import footprints_of
from coordinator.footprints import Footprints, distance, shortest_way
from coordinator.partition import Planes
from hardware.interfaces import Frame
from hardware.vehicles import Vehicle
from protocol.arrays import Array, dot
from protocol.scenario import Scenario


class Guard:
    def __init__(self, scenario: Scenario, index: int, fleet: list[Vehicle]) -> None:
        self._index, self._vehicle, self._names = index, fleet[index], scenario.names
        self._dimension = scenario.arena.dimension
        self._kinds = {
            vehicle: np.flatnonzero([other is vehicle for other in fleet]) for vehicle in set(fleet)
        }
        self._lag = margins_for(scenario, self._vehicle).guard_lag
        self._delay, self._reaction_time = command_delay(scenario), scenario.safety.reaction_time
        self._bodies, self._sway = np.zeros(len(fleet)), np.zeros((len(fleet), 2))
        self._surge = np.zeros(len(fleet))
        for vehicle, rows in self._kinds.items():
            model = vehicle.model
            self._bodies[rows] = margins_for(scenario, vehicle).body
            # Turning swings the end of a footprint at speed * sideways acceleration / 2b.
            # A vehicle that rolls needs speed to accelerate sideways.
            rate = model.accel_max / (2 * model.deceleration)
            self._sway[rows] = (0, rate / model.speed_max) if vehicle.rolls else (rate, 0)
            # A stopping point moves on at the vehicle's speed, times 1 + a/b if that speeds up.
            speeding_up = max(map(abs, model.input_bounds[1])) if vehicle.rolls else model.accel_max
            self._surge[rows] = 1 + max(speeding_up / model.deceleration, 1.0)

    def sighted(self, frame: Frame) -> Footprints:
        """Every vehicle's footprint, as it was last seen."""
        positions, reaches = np.zeros((2, len(frame.ages), self._dimension))
        for vehicle, rows in self._kinds.items():
            states = frame.states[rows, : vehicle.states]
            positions[rows], reaches[rows] = footprints_of(vehicle, states, self._lag)
        return Footprints(positions, reaches)

    def objection(self, state: Array, following: Array, cells: Planes, frame: Frame) -> str | None:
        """Why the vehicle may not go from `state` to `following`, if it may not."""
        mine = footprints_of(self._vehicle, following[None], self._lag)
        if not cells.excess(mine, 0.0).max() <= NOISE_M:
            return "it would leave its cell"
        if self._lag is None:
            return None
        theirs = self._possible(frame, mine)
        gaps = distance(mine, theirs) - self._bodies - self._bodies[self._index]
        gaps[~np.isfinite(frame.ages)] = gaps[self._index] = np.inf
        if gaps.min() >= 0:
            return None
        # A vehicle that is already too close, after a push, must be free to get away.
        before = distance(footprints_of(self._vehicle, state[None], self._lag), theirs)
        blocking = np.flatnonzero((gaps < 0) & (distance(mine, theirs) < before - 1e-6))
        return f"{self._names[blocking[0]]} is in the way" if len(blocking) else None

    def _possible(self, frame: Frame, mine: Footprints) -> Footprints:
        """The others' footprints, grown as far towards us as they can have since they were seen."""
        positions, reaches = self.sighted(frame)
        velocities = np.zeros_like(positions)
        for vehicle, rows in self._kinds.items():
            velocities[rows] = vehicle.velocity.each(frame.states[rows, : vehicle.states])
        # A vehicle that stays unseen for longer than the reaction time brakes by itself.
        unseen = np.minimum(frame.ages, self._reaction_time) + self._delay
        reaches = reaches + (self._surge * unseen)[:, None] * velocities
        speeds = np.sqrt(dot(velocities, velocities))
        towards = shortest_way(Footprints(positions, reaches), mine)
        towards -= velocities * (dot(towards, velocities) / (speeds**2 + 1e-12))[:, None]
        sway = unseen * speeds * (self._sway[:, 0] + self._sway[:, 1] * speeds)
        share = np.minimum(sway / (np.sqrt(dot(towards, towards)) + 1e-12), 1.0)
        return Footprints(positions, reaches + share[:, None] * towards)

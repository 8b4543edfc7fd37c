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
from hardware.guardian import GRACE_TICKS
from hardware.interfaces import Frame
from hardware.vehicles import Vehicle
from protocol.arrays import Array, Mask, dot
from protocol.scenario import Scenario

_LIMIT_SLACK = 1.03  # For the noise in a measured speed.


class Guard:
    def __init__(self, scenario: Scenario, index: int, fleet: list[Vehicle]) -> None:
        self._index, self._vehicle, self._names = index, fleet[index], scenario.names
        self._dimension, self._walls = scenario.arena.dimension, scenario.arena.walls()
        limits = np.array(self._vehicle.model.state_bounds, float).T
        slack = (_LIMIT_SLACK - 1) * np.abs(limits).max(axis=0)
        self._lowest, self._highest = limits[0] - slack, limits[1] + slack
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

    def objection(
        self, state: Array, inputs: Array, late: float, cells: Planes, frame: Frame
    ) -> str | None:
        """Why the vehicle may not hold `inputs` for the rest of a tick begun `late` seconds ago."""
        vehicle = self._vehicle
        following = vehicle.advance(state, inputs, vehicle.dt - late)
        # If the next order is late the command overruns, and the vehicle turns further.
        overrun = vehicle.advance(following, inputs, GRACE_TICKS * vehicle.dt)
        states = np.array([state, following, overrun])
        positions, reaches = footprints_of(vehicle, states, self._lag)
        if not cells.excess(Footprints(positions[1:2], reaches[1:2]), 0.0).max() <= NOISE_M:
            return "it would leave its cell"
        beyond = np.maximum(self._lowest - states, states - self._highest)
        if (beyond[1] > np.maximum(beyond[0], 0.0)).any():
            return "it would exceed its limits"
        if self._lag is None:
            return None

        mine = Footprints(positions, reaches).against_planes()
        if _blocked(self._walls[1] - mine.extent(self._walls[0]) - vehicle.radius).any():
            return "it would reach a wall"
        theirs = self._possible(frame, Footprints(positions[1], reaches[1]))
        gaps = distance(mine, theirs) - self._bodies - self._bodies[self._index]
        blocking = _blocked(gaps) & np.isfinite(frame.ages)
        blocking[self._index] = False
        return f"{self._names[blocking.argmax()]} is in the way" if blocking.any() else None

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


def _blocked(gaps: Array) -> Mask:
    """The first row is the present. A vehicle that was pushed too close is free to get away."""
    return np.asarray(gaps[1:].min(axis=0) < np.minimum(gaps[0] - 1e-6, 0.0))

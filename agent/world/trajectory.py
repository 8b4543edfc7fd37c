"""A reference trajectory, defined for every tick from its start on."""

from dataclasses import dataclass

import numpy as np

from covey.common.arrays import Array, Mask
from covey.coordinator.geometry.footprints import Footprints
from covey.coordinator.geometry.walls import steps_at
from covey.models import Vehicle


@dataclass(frozen=True)
class Trajectory:
    start: int
    states: Array
    inputs: Array
    lap: Array | None
    """What a periodic trajectory's state gains in a period: whole turns of heading. Else None."""

    @classmethod
    def resting(
        cls, vehicle: Vehicle, state: Array, start: int, length: int, periodic: bool
    ) -> "Trajectory":
        states, inputs = np.tile(state, (length, 1)), np.tile(vehicle.brake(state), (length, 1))
        return cls(start, states, inputs, np.zeros_like(state) if periodic else None)

    def __len__(self) -> int:
        return len(self.states)

    def window(self, first: int, count: int) -> "Trajectory":
        """`count` ticks from `first` on. With `count == len(self)` this is the paper's shift."""
        if 0 <= (skipped := first - self.start) <= len(self.states) - count:
            within = slice(skipped, skipped + count)
            return Trajectory(first, self.states[within], self.inputs[within], self.lap)
        ticks = np.arange(first, first + count)
        steps = steps_at(ticks, self.start, len(self), self.lap is not None)
        states = self.states[steps]
        if self.lap is not None:
            states += ((ticks - self.start) // len(self))[:, None] * self.lap
        return Trajectory(first, states, self.inputs[steps], self.lap)

    def shifted(self, first: int) -> "Trajectory":
        return self.window(first, len(self))


def footprints_of(vehicle: Vehicle, states: Array, lag: float | None) -> Footprints:
    positions = states[:, vehicle.position]
    if lag is None:
        return Footprints(positions, np.zeros_like(positions))
    return Footprints(positions, vehicle.reach.each(states, lag))


def slow_reverse(vehicle: Vehicle) -> Mask:
    """Which states are speeds that can be far greater forwards than backwards."""
    low, high = vehicle.state_low, vehicle.state_high
    return np.asarray((low < 0) & (-low < high / 2))


def backing(vehicle: Vehicle, states: Array) -> Mask:
    """Where the vehicle reverses about as fast as it can, though it could drive far faster."""
    speeds = slow_reverse(vehicle)
    return np.asarray((states[:, speeds] < 0.8 * vehicle.state_low[speeds]).any(axis=1))

"""The simulated world, without I/O: vehicles, motion capture and the ground truth."""

import math
from collections.abc import Callable, Sequence

import numpy as np

from covey.common.arrays import Array
from covey.hardware.emulators.ideal_plant import KinematicPlant, Plant
from covey.hardware.emulators.tyre_plant import TyrePlant
from covey.hardware.interfaces import Frame
from covey.models import Vehicle
from covey.protocol.wire.messages import SimulatedCommand
from covey.scenario import Scenario
from covey.scenario.faults import Fault, Push

Sampler = Callable[[int, list[Array]], None]
"""Gets each tick's number and every vehicle's true state."""

_NOT_STARTED_S = -1e5


def pushed_by(push: Push, start: float, end: float) -> Array:
    """How far a push moves its vehicle between two times of the run."""
    shares = np.interp([start, end], [push.at, push.ends], [0.0, 1.0])
    return np.asarray((shares[1] - shares[0]) * np.array(push.by))


def hidden_at(scenario: Scenario, time: float) -> list[str]:
    """The agents whose poses are lost at this time of the run."""
    return [f.agent for f in scenario.faults if f.kind == "lost_pose" and f.active(time)]


class World:
    """Times are on the world's own clock. The commands tell it when the run begins."""

    def __init__(self, scenario: Scenario, vehicles: list[Vehicle], sample: Sampler, now: float):
        self._scenario, self._vehicles, self._sample = scenario, vehicles, sample
        self.plants: list[Plant] = [
            TyrePlant(scenario, index)
            if scenario.hardware
            else KinematicPlant(vehicle, vehicle.rest(np.array(agent.start), agent.heading))
            for index, (agent, vehicle) in enumerate(zip(scenario.agents, vehicles, strict=True))
        ]
        self.epoch: float | None = None
        self._times = [now] * len(vehicles)
        self._next_tick = 0
        self.is_endless = False
        self._hidden_at: dict[int, float] = {}
        # Only a frame of the whole fleet can lack a body. A vehicle's own topic just falls silent.
        is_single = scenario.hardware is not None and scenario.hardware.mocap.reports_singly
        self._shows_missing = scenario.shares_poses and not is_single
        self._seen = Frame(
            np.zeros((len(vehicles), max(v.states for v in vehicles))),
            np.full(len(vehicles), -np.inf),
        )
        self.set_faults(scenario.faults)

    def set_faults(self, faults: Sequence[Fault]) -> None:
        index = self._scenario.names.index
        self._pushes = [(index(f.agent), f) for f in faults if isinstance(f, Push)]
        self._occlusions = [(index(f.agent), f) for f in faults if f.kind == "lost_pose"]

    @property
    def finished(self) -> bool:
        return self._next_tick > self._scenario.ticks and not self.is_endless

    def time(self, now: float) -> float:
        """Seconds since the run began."""
        return -math.inf if self.epoch is None else now - self.epoch

    def drive(self, command: SimulatedCommand, now: float) -> None:
        index = command.vehicle
        if index >= len(self._vehicles) or (len(command.inputs), len(command.state)) != (
            self._vehicles[index].inputs,
            self._vehicles[index].states,
        ):
            return
        if self._next_tick == 0 and command.time > _NOT_STARTED_S:
            # The quickest command gives the truest start.
            self.epoch = min(now - command.time, math.inf if self.epoch is None else self.epoch)
        self.plant(index, now).command(command.inputs, command.state)

    def plant(self, index: int, now: float) -> Plant:
        self.record(now)
        self._move(index, now)
        return self.plants[index]

    def frame(self, now: float) -> Frame:
        self.record(now)
        time = self.time(now)
        hidden = {index for index, fault in self._occlusions if fault.active(time)}
        self._hidden_at = {index: self._hidden_at.get(index, now) for index in hidden}
        states, seen_at, _ = self._seen
        for index, plant in enumerate(self.plants):
            self._move(index, now)
            if index not in hidden:
                state, age = plant.sense()
                states[index, : len(state)], seen_at[index] = state, now - age
        missing = {index: (now - since, 0.0) for index, since in self._hidden_at.items()}
        return Frame(states.copy(), now - seen_at, missing if self._shows_missing else {})

    def record(self, now: float) -> None:
        """Sample the ground truth at every tick up to now."""
        while self.epoch is not None and not self.finished:
            at = self.epoch + self._next_tick * self._scenario.tracker.dt
            if at > now:
                return
            for index in range(len(self.plants)):
                self._move(index, at)
            self._sample(self._next_tick, [plant.state.copy() for plant in self.plants])
            self._next_tick += 1

    def _move(self, index: int, now: float) -> None:
        before = self._times[index]
        if now <= before:
            return
        self.plants[index].advance(now - before)
        self._times[index] = now
        for pushed, push in self._pushes:
            if pushed == index:
                self.plants[index].shift(pushed_by(push, self.time(before), self.time(now)))

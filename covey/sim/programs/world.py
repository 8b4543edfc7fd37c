"""The simulated world in real time. It streams poses and takes commands, as a lab's floor does."""

import contextlib
import math
import os
import time
from collections.abc import Callable
from pathlib import Path
from typing import NamedTuple

import numpy as np
import zmq

from covey.models import build_vehicles
from covey.protocol.network.addresses import AddressBook
from covey.protocol.network.keys import OPERATOR, WORLD
from covey.protocol.network.transport import QUEUE_MAX, Network, Socket, drain, is_local
from covey.protocol.wire.codec import BadMessageError, decode, encode
from covey.protocol.wire.messages import Poses, SimulatedCommand, pack
from covey.results.trace import TraceWriter
from covey.scenario import Scenario
from covey.sim.world import World
from covey.system.spawn import child_setup, hurry, interruption

FRAMES_PER_TICK = 3


class WorldSetup(NamedTuple):
    scenario: Scenario
    addresses: AddressBook
    trace: Path
    is_endless: bool = False


def run_world(setup: WorldSetup, keep_going: Callable[[World], bool]) -> None:
    scenario, station = setup.scenario, setup.addresses.world
    assert station is not None
    vehicles, period = build_vehicles(scenario), scenario.tracker.dt / FRAMES_PER_TICK
    with (
        contextlib.closing(Network(setup.addresses.keys(WORLD))) as network,
        contextlib.closing(TraceWriter(setup.trace, scenario, vehicles)) as trace,
    ):
        outlet = network.bind(zmq.PUB, station.outlet, [*scenario.names, OPERATOR])
        inlet = network.bind(zmq.SUB, station.inlet, scenario.names)
        world = World(scenario, vehicles, trace.write, time.monotonic())
        world.is_endless, frame_at = setup.is_endless, time.monotonic()
        while keep_going(world):
            for command, at in _commands(inlet, station.inlet, frame_at, QUEUE_MAX * len(vehicles)):
                world.drive(command, at)
            if (now := time.monotonic()) >= frame_at:
                outlet.send(encode(_poses(world, now)))
                frame_at += period * (1 + (now - frame_at) // period)


def _commands(
    inlet: Socket, endpoint: str, until: float, limit: int
) -> list[tuple[SimulatedCommand, float]]:
    """Each with the time at which it acts. Those that bear that on our clock need not wake us."""
    if is_stamped := is_local(endpoint):
        time.sleep(max(until - time.monotonic(), 0.0))
    commands = []
    for data in drain(inlet, limit, max(until - time.monotonic(), 0.0)):
        with contextlib.suppress(BadMessageError):
            if isinstance(command := decode(data), SimulatedCommand):
                commands.append((command, command.sent if is_stamped else time.monotonic()))
    return sorted(commands, key=lambda each: each[1])


def _poses(world: World, now: float) -> Poses:
    states, ages, missing = world.frame(now)
    run_time = None if world.epoch is None else world.time(now)
    ages = np.array([max(age, 0.0) if math.isfinite(age) else -1.0 for age in ages.tolist()])
    lacking = tuple((index, first) for index, (first, _) in missing.items())
    return Poses(sent=now, time=run_time, states=pack(states), ages=pack(ages), missing=lacking)


if __name__ == "__main__":
    hurry()
    with interruption() as ending, child_setup() as (setup, parent):
        run_world(setup, lambda world: not ending.is_set() and os.getppid() == parent)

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
from covey.protocol.network.transport import Network, drain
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
        frame_at = time.monotonic()
        while keep_going(world):
            inlet.poll(math.ceil(1e3 * max(frame_at - time.monotonic(), 0.0)))
            for data in drain(inlet, 4 * len(vehicles)):
                with contextlib.suppress(BadMessageError):
                    if isinstance(command := decode(data), SimulatedCommand):
                        world.drive(command, time.monotonic())
            if (now := time.monotonic()) >= frame_at:
                outlet.send(encode(_poses(world, now)))
                frame_at += period * (1 + (now - frame_at) // period)


def _poses(world: World, now: float) -> Poses:
    states, ages, missing = world.frame(now)
    run_time = None if world.epoch is None else world.time(now)
    ages = np.where(np.isfinite(ages), np.maximum(ages, 0.0), -1.0)
    lacking = tuple((index, first) for index, (first, _) in missing.items())
    return Poses(sent=now, time=run_time, states=pack(states), ages=pack(ages), missing=lacking)


if __name__ == "__main__":
    hurry()
    with interruption() as ending, child_setup() as (setup, parent):
        run_world(setup, lambda world: not ending.is_set() and os.getppid() == parent)

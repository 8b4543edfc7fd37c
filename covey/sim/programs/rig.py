"""The rehearsal rig's process: an emulated lab, with the scenario's faults and the ground truth."""

import asyncio
import contextlib
import os
import time
from collections.abc import Callable
from pathlib import Path

import numpy as np

from covey.common.errors import RunError
from covey.hardware.emulators.cameras import FRAME_S
from covey.hardware.emulators.lab import Lab
from covey.hardware.emulators.staging import Rehearsal
from covey.hardware.sources import open_server
from covey.hardware.sources.relay import serve_relay
from covey.models import build_vehicles
from covey.results.trace import TraceWriter
from covey.scenario import Scenario
from covey.scenario.faults import Push
from covey.sim.own_robots import run_own_robots
from covey.sim.programs.world import WorldSetup
from covey.sim.starter import RunClock
from covey.sim.world import hidden_at, pushed_by
from covey.system.spawn import child_setup, hurry, interruption


class _Director:
    def __init__(self, scenario: Scenario, lab: Lab, trace: TraceWriter, clock: RunClock) -> None:
        self._scenario, self._lab, self._trace, self._clock = scenario, lab, trace, clock
        self._tick = 0

    def before_frame(self, exposure: float) -> None:
        scenario, cars, now = self._scenario, self._lab.cars, self._clock.time(exposure)
        while self._tick <= scenario.ticks and (due := self._tick * scenario.tracker.dt) <= now:
            for car in cars:
                car.advance_to(exposure - now + due)
            self._trace.write(self._tick, [np.array(car.state) for car in cars])
            self._tick += 1
        hidden = hidden_at(scenario, now)
        for name, car, camera in zip(scenario.names, cars, self._lab.cameras, strict=True):
            camera.cover(name in hidden)
            for fault in scenario.faults:
                if isinstance(fault, Push) and fault.agent == name:
                    car.shift(*pushed_by(fault, now - FRAME_S, now).tolist())


async def run_rig(setup: WorldSetup, private: Path, keep_going: Callable[[], bool]) -> None:
    scenario, hardware = setup.scenario, setup.scenario.hardware
    assert isinstance(hardware, Rehearsal)
    if hardware.robots:
        await run_own_robots(scenario, setup.trace, RunClock(private), keep_going)
        return
    with (
        contextlib.closing(TraceWriter(setup.trace, scenario, build_vehicles(scenario))) as trace,
        contextlib.closing(Lab(scenario)) as lab,
    ):
        try:
            await lab.open()
        except OSError as error:
            raise RunError(f"its port was taken meanwhile ({error.strerror}); try again") from None
        director = _Director(scenario, lab, trace, RunClock(private))
        jobs = [lab.run(director.before_frame)]
        if hardware.mocap.relay:
            jobs.append(
                serve_relay(scenario, open_server(scenario, scenario.names), lambda _: None)
            )
        running = list(map(asyncio.create_task, jobs))
        while keep_going() and not any(task.done() for task in running):
            await asyncio.sleep(0.1)
        for task in running:
            if not task.cancel():
                task.result()
        director.before_frame(time.monotonic())  # The cars are simulated a little behind the clock.


if __name__ == "__main__":
    hurry()
    with interruption() as ending, child_setup() as (setup, private, parent):
        asyncio.run(run_rig(setup, private, lambda: not ending.is_set() and os.getppid() == parent))

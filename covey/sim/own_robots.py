"""A rehearsal against a program of the user's, which plays the ROS robots on its own physics.

They talk as docs/reference/own-code.md describes. The program is told where the robots start
and which topics to use, and answers with their ground truth, which becomes the trace.
"""

import asyncio
import contextlib
import json
import math
import os
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np

from covey.common.arrays import Array
from covey.common.errors import RunError
from covey.hardware.emulators.staging import Rehearsal
from covey.hardware.ros2.settings import settings_from
from covey.models import build_vehicles
from covey.results.trace import TraceWriter
from covey.scenario import Scenario
from covey.scenario.devices import RosLink, RosPoses
from covey.sim.starter import RunClock
from covey.sim.world import hidden_at

_STEP_S, _END_S = 0.02, 3.0


class _Truth:
    """Interpolates the program's states to the ticks."""

    def __init__(self, scenario: Scenario, trace: TraceWriter, clock: RunClock) -> None:
        self._scenario, self._trace, self._clock = scenario, trace, clock
        self._vehicles, self._tick = build_vehicles(scenario), 0
        self._last: tuple[float, list[Array]] | None = None

    def take(self, line: bytes) -> None:
        if not line.startswith(b"{"):
            return  # Simulators print what they like.
        try:
            message = json.loads(line)
            at, rows = float(message["time"]), zip(self._vehicles, message["states"], strict=True)
            states = [np.array(row, float).reshape(vehicle.states) for vehicle, row in rows]
        except (ValueError, TypeError, KeyError):
            raise RunError(f"--robots printed {line[:80]!r}, not a time and the states") from None
        now, (before_at, before) = self._clock.time(at), self._last or (at, states)
        while self._tick <= self._scenario.ticks:
            if (late_s := now - self._tick * self._scenario.tracker.dt) < 0:
                break
            share = min(late_s / max(at - before_at, 1e-9), 1.0)
            pairs = zip(self._vehicles, before, states, strict=True)
            self._trace.write(self._tick, [b + share * (v.aligned(a, b) - b) for v, a, b in pairs])
            self._tick += 1
        self._last = at, states


async def run_own_robots(
    scenario: Scenario, trace_file: Path, clock: RunClock, keep_going: Callable[[], bool]
) -> None:
    assert isinstance(scenario.hardware, Rehearsal)
    command, settings = scenario.hardware.robots, settings_from(os.environ, is_rehearsal=True)
    environment = os.environ | {
        "ROS_DOMAIN_ID": str(settings.domain),
        "ROS_AUTOMATIC_DISCOVERY_RANGE": "LOCALHOST",
        "CYCLONEDDS_URI": settings.configuration,
    }
    pipe = asyncio.subprocess.PIPE
    try:
        child = await asyncio.create_subprocess_exec(
            *command, stdin=pipe, stdout=pipe, env=environment
        )
    except OSError as error:
        raise RunError(f"--robots: {command[0]} cannot be run ({error.strerror})") from None
    assert child.stdin and child.stdout
    with contextlib.closing(TraceWriter(trace_file, scenario, build_vehicles(scenario))) as trace:
        reading = asyncio.create_task(_read(child.stdout, _Truth(scenario, trace, clock)))
        try:
            child.stdin.write(_line(briefing(scenario)))
            told: list[str] = []
            while keep_going() and not reading.done():
                if (hidden := hidden_at(scenario, clock.time())) != told:
                    child.stdin.write(_line({"hidden": (told := hidden)}))
                await asyncio.sleep(_STEP_S)
            if reading.done():
                reading.result()
                raise RunError(f"--robots: {command[0]} has ended before the run")
        finally:
            child.stdin.close()
            await asyncio.wait([reading], timeout=_END_S)
            with contextlib.suppress(ProcessLookupError):
                child.kill()
            await child.wait()


def briefing(scenario: Scenario) -> dict[str, Any]:
    hardware, robots = scenario.hardware, []
    assert hardware and isinstance(hardware.mocap, RosPoses)
    for index, agent in enumerate(scenario.agents):
        link, body = scenario.car_of(index).link, hardware.body(agent.name)
        assert isinstance(link, RosLink)
        frames = dict(zip(("frame", "child_frame"), hardware.mocap.frames_of(body), strict=True))
        pose = {"topic": hardware.mocap.topic_of(body), "type": hardware.mocap.type}
        robots.append(
            {
                "name": agent.name,
                "body": body,
                "vehicle": scenario.vehicle_of(index).model_dump(mode="json", exclude_none=True),
                "start": agent.start,
                "heading": math.remainder(agent.heading, math.tau),
                "pose": pose | frames if hardware.mocap.type == "TFMessage" else pose,
                "command": {"topic": link.topic_of(body), "type": link.type},
            }
        )
    return {"format": 1, "robots": robots}


async def _read(lines: asyncio.StreamReader, truth: _Truth) -> None:
    async for line in lines:
        truth.take(line)


def _line(message: object) -> bytes:
    return json.dumps(message).encode() + b"\n"

"""Scenarios, poses and waiting, for the hardware tests."""

import asyncio
import contextlib
import math
import socket
import time
from pathlib import Path

from covey.hardware.sources import Capture, Pose
from covey.scenario import parse_scenario

NAMES = ("red", "blue")


def tables(names=NAMES):
    return {
        "arena": {"vertices": [[-2, -2], [2, -2], [2, 2], [-2, 2]]},
        "density": [{"kind": "uniform"}],
        "vehicles": {"car": {"model": "bicycle"}},
        "agents": [
            {"name": name, "vehicle": "car", "start": [-1.0, 0.5 * number]}
            for number, name in enumerate(names)
        ],
    }


def scenario(mocap=None, names=NAMES, source=Path("lab.toml"), **overrides):
    """Override keys are written with `__` for a dot. Every address is on loopback."""
    ports = [free_port() for _ in names]
    while len(set(ports)) < len(ports):
        ports = [free_port() for _ in names]
    hardware = {
        "mocap": mocap or {"kind": "qualisys", "host": "127.0.0.1", "units": "m", "latency": 0.0},
        "cars": {
            name: {"link": {"kind": "chronos", "listen": f"127.0.0.1:{port}"}}
            for name, port in zip(names, ports, strict=True)
        },
    }
    dotted = {key.replace("__", "."): value for key, value in overrides.items()}
    return parse_scenario({**tables(names), "hardware": hardware}, source, dotted)


def free_port(kind=socket.SOCK_DGRAM):
    with socket.socket(type=kind) as probe:
        probe.bind(("127.0.0.1", 0))
        return probe.getsockname()[1]


def pose(x, y, yaw=0.0, z=0.0):
    return Pose((x, y, z), (0.0, 0.0, math.sin(yaw / 2), math.cos(yaw / 2)))


def capture(stamp, number=None, **bodies):
    return Capture({name: body and pose(*body) for name, body in bodies.items()}, stamp, number)


async def until(condition, patience=20.0):
    """The patience only keeps a broken test from hanging."""
    deadline = time.monotonic() + patience
    while not (result := condition()):
        assert time.monotonic() < deadline, "the condition never held"
        await asyncio.sleep(0.005)
    return result


@contextlib.asynccontextmanager
async def running(*coroutines):
    tasks = [asyncio.ensure_future(coroutine) for coroutine in coroutines]
    try:
        yield
    finally:
        for task in tasks:
            task.cancel()
        for task in tasks:
            with contextlib.suppress(asyncio.CancelledError):
                await task

"""Copies of a scenario for simulation. None of them holds the address of anything real."""

import itertools
import random
import socket
from collections.abc import Iterator
from typing import Literal

from covey.hardware.emulators import LOOPBACK
from covey.protocol.common.errors import ScenarioError
from covey.protocol.scenario import Scenario
from covey.protocol.scenario.hardware import (
    CarSpec,
    ChronosLink,
    HardwareSettings,
    OptiTrack,
    Qualisys,
    RigSettings,
)

System = Literal["qualisys", "optitrack"]
_PORTS = range(23000, 32000)  # Under those that the system hands out, so none is taken meanwhile.


class Rehearsal(HardwareSettings):
    """A `[hardware]` table that leads to emulators. No file can claim to be one."""


def without_hardware(scenario: Scenario) -> Scenario:
    """The ideal world. A speed cap still holds, since it is part of the vehicles by now."""
    return scenario.model_copy(update={"hardware": None, "rig": None})


def with_tyres(scenario: Scenario) -> Scenario:
    """For the virtual driver, which opens no port."""
    return _staged(scenario, "qualisys", iter(_PORTS))


def rehearsed(scenario: Scenario, system: System) -> Scenario:
    """For the rig, on ports that are free now."""
    return _staged(scenario, system, filter(_is_free, random.sample(_PORTS, len(_PORTS))))


def _staged(scenario: Scenario, system: System, ports: Iterator[int]) -> Scenario:
    """What the scenario says of its motors, its delay and its speed cap is kept."""
    rig, own = scenario.rig or RigSettings(), scenario.hardware
    cars = {}
    for name in scenario.names:
        link = ChronosLink(kind="chronos", listen=f"{LOOPBACK}:{next(ports)}")
        emulated = {"link": link, "body": None, "marker": (0.0, 0.0, 0.0), "marker_heading": 0.0}
        cars[name] = own.cars[name].model_copy(update=emulated) if own else CarSpec(link=link)
    mocap = (
        Qualisys(kind=system, host=LOOPBACK, port=next(ports), latency=rig.latency)
        if system == "qualisys"
        else OptiTrack(kind=system, host=LOOPBACK, port=next(ports), latency=rig.latency)
    )
    hardware = Rehearsal(**{**dict(own or {}), "mocap": mocap, "cars": cars})
    problems = itertools.chain(
        hardware.contradictions(scenario.names, scenario.arena.dimension),
        scenario.other_than_cars(),
    )
    if found := list(problems):
        raise ScenarioError(str(scenario.source), found)
    staged = scenario.model_copy(update={"hardware": hardware, "rig": rig})
    return staged.model_copy(update={"vehicles": staged.restrained_vehicles()})


def _is_free(port: int) -> bool:
    try:
        for kind in (socket.SOCK_DGRAM, socket.SOCK_STREAM):
            with socket.socket(type=kind) as probe:
                probe.bind((LOOPBACK, port))
    except OSError:
        return False
    return True

"""Copies of a scenario for simulation. None of them holds the address of anything real."""

import random
import secrets
import socket
from collections.abc import Iterator, Sequence
from typing import Literal

from covey.common.errors import ScenarioError
from covey.hardware.emulators import LOOPBACK
from covey.scenario import Scenario
from covey.scenario.devices import (
    ChronosLink,
    LinkSpec,
    MocapSpec,
    OptiTrack,
    Qualisys,
    RosLink,
    RosPoses,
    UdpLink,
    is_topic,
)
from covey.scenario.hardware import CarSpec, HardwareSettings, RigSettings
from covey.scenario.vehicles import BicycleSpec

System = Literal["qualisys", "optitrack", "ros2"]
_PORTS = range(23000, 32000)  # Under those that the system hands out, so none is taken meanwhile.
_QTM_CLIENTS_MAX = 9  # It takes ten, and one may be a check.


class Rehearsal(HardwareSettings):
    """A `[hardware]` table that leads to emulators. No file can claim to be one."""

    robots: tuple[str, ...] = ()
    """A program that plays the ROS robots, in place of covey's emulator."""

    @property
    def is_rehearsal(self) -> bool:
        return True


def without_hardware(scenario: Scenario) -> Scenario:
    """The ideal world. A speed cap still holds, since it is part of the vehicles by now."""
    return scenario.model_copy(update={"hardware": None, "rig": None})


def with_tyres(scenario: Scenario) -> Scenario:
    """For the virtual driver, which opens no port."""
    return _staged(scenario, "qualisys", iter(_PORTS), (), is_virtual=True)


def rehearsed(scenario: Scenario, system: System, robots: Sequence[str] = ()) -> Scenario:
    """For the rig, on ports that are free now."""
    return _staged(scenario, system, filter(_is_free, random.sample(_PORTS, len(_PORTS))), robots)


def _staged(
    scenario: Scenario,
    system: System,
    ports: Iterator[int],
    robots: Sequence[str],
    is_virtual: bool = False,
) -> Scenario:
    """What the scenario says of its motors, its delay, its poses' error and its cap is kept."""
    rig, own = scenario.rig or RigSettings(), scenario.hardware
    # Under a name that no real robot listens to.
    prefix = f"/rehearsal_{secrets.token_hex(3)}" if system == "ros2" else None
    cars = {}
    for index, name in enumerate(scenario.names):
        link = _link(scenario, index, prefix, ports)
        car = own.cars[name] if own else CarSpec(link=link)
        emulated = {
            "link": link,
            "body": None
            if is_topic(f"/{name}") or not (prefix or is_virtual)
            else f"robot_{index}",
            "marker": (0.0, 0.0, 0.0),
            "marker_heading": 0.0,
            "control": None if isinstance(link, ChronosLink) else "speed",
        }
        cars[name] = car.model_copy(update=emulated)
    mocap = _mocap(scenario, system, prefix, ports)
    if own and (own.mocap.reports_singly or not own.mocap.shared) and is_virtual:
        # No source is opened there, but the world must know that each pose comes by itself.
        mocap = RosPoses(kind="ros2", topic="/unused/{name}", latency=rig.latency)
    if own:
        kept = {"error": own.mocap.error, "shared": own.mocap.shared or mocap.kind != "ros2"}
        mocap = mocap.model_copy(update=kept)
    hardware = Rehearsal(
        **{**dict(own or {}), "mocap": mocap, "cars": cars, "robots": tuple(robots)}
    )
    staged = scenario.model_copy(update={"hardware": hardware, "rig": rig})
    if found := list(staged.hardware_contradictions()):
        raise ScenarioError(str(scenario.source), found)
    return staged.model_copy(update={"vehicles": staged.restrained_vehicles()})


def _link(scenario: Scenario, index: int, prefix: str | None, ports: Iterator[int]) -> LinkSpec:
    is_car = isinstance(scenario.vehicle_of(index), BicycleSpec)
    own = scenario.car_of(index).link if scenario.hardware else None
    if prefix is not None:
        usual = RosLink(kind="ros2", type="AckermannDriveStamped" if is_car else "Twist")
        link = own if isinstance(own, RosLink) else usual
        return link.model_copy(update={"topic": f"{prefix}/{{name}}/command"})
    if is_car and not (scenario.hardware and scenario.takes_speed(index)):
        return ChronosLink(kind="chronos", listen=f"{LOOPBACK}:{next(ports)}")
    return UdpLink(kind="udp", address=f"{LOOPBACK}:{next(ports)}")


def _mocap(
    scenario: Scenario, system: System, prefix: str | None, ports: Iterator[int]
) -> MocapSpec:
    own, latency = (
        scenario.hardware and scenario.hardware.mocap,
        (scenario.rig or RigSettings()).latency,
    )
    if system == "ros2":
        kind = own.type if isinstance(own, RosPoses) else "PoseStamped"
        if kind == "NamedPoseArray":  # Its stamp is not read for an age.
            return RosPoses(kind=system, type=kind, topic=f"{prefix}/poses", latency=latency)
        if kind == "TFMessage":
            is_shared = isinstance(own, RosPoses) and "{name}" not in own.topic
            return RosPoses(
                kind=system, type=kind, topic=f"{prefix}{'' if is_shared else '/{name}'}/tf"
            )
        return RosPoses(kind=system, type=kind, topic=f"{prefix}/{{name}}/pose")
    mocap = (
        Qualisys(kind=system, host=LOOPBACK, port=next(ports), latency=latency)
        if system == "qualisys"
        else OptiTrack(kind=system, host=LOOPBACK, port=next(ports), latency=latency)
    )
    if (own and own.relay) or (system == "qualisys" and len(scenario.agents) > _QTM_CLIENTS_MAX):
        return mocap.model_copy(update={"relay": f"{LOOPBACK}:{next(ports)}"})
    return mocap


def _is_free(port: int) -> bool:
    try:
        for kind in (socket.SOCK_DGRAM, socket.SOCK_STREAM):
            with socket.socket(type=kind) as probe:
                probe.bind((LOOPBACK, port))
    except OSError:
        return False
    return True

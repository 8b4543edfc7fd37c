"""The `[hardware]` table, and the `[rig]` table that stands in for it in a rehearsal."""

import ipaddress
import math
import re
from collections.abc import Callable, Iterator
from typing import Annotated, Literal, Self

from pydantic import AfterValidator, Field

from covey.protocol.common.errors import Problem
from covey.protocol.scenario.fields import Flag, Name, NonNegative, Number, Positive, Table
from covey.protocol.scenario.network import split_address
from covey.protocol.scenario.parts import CodePart, Part
from covey.protocol.scenario.vehicles import BicycleSpec

# A Chronos car's Cm1, Cm2 and Cd0, Cd1, Cd2 as ETH Zurich identified them, over its 0.181 kg.
CHRONOS_MOTOR = (5.416, 0.1002)
CHRONOS_RESISTANCE = (0.4706, 0.0552, 0.152)
_LATERAL_ACCEL = 3.0  # m/s². The tyres give 8.5, but slip grows quickly beyond a third of that.


def _is_for_many(host: str) -> bool:
    try:
        return ipaddress.IPv4Address(host).is_multicast or host == "255.255.255.255"
    except ValueError:
        return False


def _check_host(host: str) -> str:
    if not re.fullmatch(r"[A-Za-z0-9][A-Za-z0-9.-]{0,252}", host) or _is_for_many(host):
        raise ValueError(
            f'{host!r} is not one computer; write its name or address alone, as "192.168.1.10"'
        )
    return host


def _check_endpoint(address: str) -> str:
    if "//" in address:
        raise ValueError(f'{address!r} is not a UDP address; write "host:port"')
    _check_host(split_address(address)[0])
    return address


def _check_group(group: str) -> str:
    if not _is_for_many(group) or group.startswith("255."):
        raise ValueError(f'{group!r} is no multicast group; Motive\'s default is "239.255.42.99"')
    return group


Host = Annotated[str, AfterValidator(_check_host)]
Port = Annotated[int, Field(strict=True, ge=1, le=65535)]
Endpoint = Annotated[str, AfterValidator(_check_endpoint)]
Delay = Annotated[NonNegative, Field(le=0.5)]
Motor = tuple[Positive, NonNegative]
Resistance = tuple[NonNegative, NonNegative, NonNegative]


class Mocap(Part):
    """What all pose sources share: how the room's frame relates to the arena's."""

    latency: Delay = 0.01
    """From the exposure of a frame to its arrival, at the least."""
    up: Literal["y", "z"] = "z"
    """The axis that points up in what the server streams."""
    units: Literal["m", "mm"] = "m"
    origin: tuple[Number, Number, Number] = (0.0, 0.0, 0.0)
    """The arena's origin, on the floor, in the room: in metres, after turning z up."""
    rotation: Number = 0.0
    """From the room's x axis to the arena's, counter-clockwise."""


class Qualisys(Mocap):
    kind: Literal["qualisys"]
    host: Host
    port: Port = 22223
    """QTM's little-endian port: its base port plus one."""
    units: Literal["m", "mm"] = "mm"


class OptiTrack(Mocap):
    kind: Literal["optitrack"]
    host: Host
    port: Port = 1510
    """Motive's command port."""
    up: Literal["y", "z"] = "y"
    multicast: Annotated[str, AfterValidator(_check_group)] | None = None
    """The group to join, if Motive cannot be set to unicast."""


class Vicon(Mocap):
    kind: Literal["vicon", "vrpn"]
    host: Host
    port: Port | None = None


class OwnSource(CodePart, Mocap):
    """`source` names a generator function that yields a `covey.Capture` for each frame."""

    kind: Literal["python"]


class ChronosLink(Part):
    kind: Literal["chronos"]
    listen: Endpoint
    """The address and port of this computer that are stored in the car."""
    legacy: Flag = False
    """For firmware from before April 2024."""


class UdpLink(Part):
    kind: Literal["udp"]
    address: Endpoint
    """Where the car listens."""


class OwnLink(CodePart):
    """`source` names a class with the methods of `covey.Radio`."""

    kind: Literal["python"]


MocapSpec = Annotated[Qualisys | OptiTrack | Vicon | OwnSource, Field(discriminator="kind")]
LinkSpec = Annotated[ChronosLink | UdpLink | OwnLink, Field(discriminator="kind")]


class CarSpec(Table):
    link: LinkSpec
    body: Annotated[str, Field(min_length=1, max_length=256)] | None = None
    """The rigid body's name in the motion-capture software, if it is not the agent's."""
    marker: tuple[Number, Number, Number] = (0.0, 0.0, 0.0)
    """The body's origin, from the floor under the car's centre of mass: ahead, left and up."""
    marker_heading: Number = 0.0
    """From the car's forward direction to the body's x axis, counter-clockwise."""
    motor: Motor = CHRONOS_MOTOR
    """Full throttle accelerates by `motor[0] - motor[1] * speed`."""
    resistance: Resistance = CHRONOS_RESISTANCE
    """A coasting car slows by `resistance[0] + resistance[1] * speed + resistance[2] * speed²`."""
    understeer: Annotated[Number, Field(ge=-0.1, le=1.0)] = 0.07
    """The tyres need `1 + understeer * speed²` times the steering that geometry asks for."""
    yaw_lag: Annotated[NonNegative, Field(le=0.2)] = 0.02
    """The car's turning follows its steering `yaw_lag * speed` seconds late."""
    steer_trim: Annotated[Number, Field(ge=-0.3, le=0.3)] = 0.0
    """The steering command at which the car runs straight."""
    battery_min: NonNegative = 0.0
    """The voltage under which the car parks."""


class HardwareSettings(Table):
    mocap: MocapSpec
    cars: dict[Name, CarSpec]
    """One for each agent, by the agent's name."""
    command_delay: Delay = 0.01
    """From sending a command to its effect on the car."""
    speed_cap: Positive | None = None
    """Lowers every vehicle's speed limits, for first runs."""
    reverse_cap: NonNegative = 0.2
    """Lowers the limit in reverse, where the tyre model rests on no measurement of a car."""
    steer_weight: NonNegative = 3.0
    """The least weight on steering in the tracker. With less, a car whose turning lags weaves."""

    def restrain(self, car: BicycleSpec) -> BicycleSpec:
        """A car on tyres, which cannot do all that its kinematic model can."""
        (low, high), cap = car.speed, self.speed_cap or math.inf
        steering, acceleration = car.input_weights or (0.1, 0.1)  # The paper's.
        return car.model_copy(
            update={
                "speed": (max(low, -cap, -self.reverse_cap), min(high, cap)),
                "lateral_accel": car.lateral_accel or _LATERAL_ACCEL,
                "input_weights": (max(steering, self.steer_weight), acceleration),
            }
        )

    def body(self, name: str) -> str:
        return self.cars[name].body or name

    def parts(self) -> list[Part]:
        return [self.mocap, *(car.link for car in self.cars.values())]

    def relocated(self, change: Callable[[str], str]) -> Self:
        cars = {
            name: car.model_copy(update={"link": car.link.relocated(change)})
            for name, car in self.cars.items()
        }
        return self.model_copy(update={"mocap": self.mocap.relocated(change), "cars": cars})

    def contradictions(self, names: tuple[str, ...], dimension: int) -> Iterator[Problem]:
        if dimension != 2:
            yield Problem("hardware", "drives cars on a floor; remove it, or `arena.height`")
        for name in names:
            if name not in self.cars:
                yield Problem(f"hardware.cars.{name}", "is missing; add it, with the car's `link`")
        owners: dict[object, str] = {}
        for name, car in self.cars.items():
            key = f"hardware.cars.{name}"
            if name not in names:
                yield Problem(key, f"no agent is named {name!r}; use one of {', '.join(names)}")
            if (owner := owners.setdefault(self.body(name), name)) != name:
                yield Problem(f"{key}.body", f"is also that of {owner}; give each car its own")
            match car.link:
                case ChronosLink(listen=address) | UdpLink(address=address):
                    if (owner := owners.setdefault(split_address(address), name)) != name:
                        yield Problem(f"{key}.link", f"is also that of {owner}; use another port")


class RigSettings(Table):
    """The truth about the emulated cars and cameras, which the controller is not told."""

    motor: Motor = CHRONOS_MOTOR
    resistance: Resistance = CHRONOS_RESISTANCE
    steer_trim: Annotated[Number, Field(ge=-0.3, le=0.3)] = 0.0
    command_delay: Delay = 0.01
    latency: Delay = 0.02
    noise: Annotated[NonNegative, Field(le=0.1)] = 0.001
    """The standard deviation of each coordinate of a pose."""
    occlusions: Annotated[NonNegative, Field(le=20.0)] = 0.5
    """How many times a second each car goes unseen, for up to 40 ms."""

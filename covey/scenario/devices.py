"""Where poses come from and where commands go: `[hardware.mocap]`, and each vehicle's `link`."""

import ipaddress
import re
from typing import Annotated, Any, Literal

from pydantic import AfterValidator, Field, model_validator

from covey.scenario.fields import Flag, NonNegative, Number, is_unset
from covey.scenario.network import Address, split_address
from covey.scenario.parts import CodePart, Part

_TOPIC = re.compile(r"(/[A-Za-z_]\w*)+", re.ASCII)


def is_topic(topic: str) -> bool:
    return bool(_TOPIC.fullmatch(topic))


def _check_topic(topic: str) -> str:
    topic = topic if topic.startswith("/") else f"/{topic}"
    if not is_topic(topic.replace("{name}", "name")):
        raise ValueError(
            f'{topic!r} is no ROS topic; use letters, digits and underscores, as "/r1/cmd_vel"'
        )
    return topic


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
Topic = Annotated[str, Field(max_length=200), AfterValidator(_check_topic)]
FrameName = Annotated[str, Field(max_length=200)]


class Mocap(Part):
    """Every source of poses takes these keys."""

    latency: Delay = 0.01
    """The least time from a frame's exposure to its arrival. Only its sum with `command_delay`
    can be measured."""
    up: Literal["y", "z"] = "z"
    """The axis that points up in what the server streams."""
    units: Literal["m", "mm"] = "m"
    """The unit of positions in the stream."""
    origin: tuple[Number, Number, Number] = (0.0, 0.0, 0.0)
    """The arena's origin in the room, in metres, with z turned up."""
    rotation: Number = 0.0
    """The angle from the room's x axis to the arena's."""
    error: NonNegative = 0.0
    """How far a position may be wrong, beyond 5 mm. Each body grows by this."""
    shared: Flag = True
    """False if each agent gets only its own vehicle's pose, and hears the others' from them."""
    origin_at_start: Flag = False
    """Whether each vehicle's poses count from its own `start` and `heading`, as odometry does."""
    relay: Address | None = None
    """Where `covey relay` listens, if agents get their poses from that."""

    @property
    def reports_singly(self) -> bool:
        """Whether each vehicle's poses come on a stream of its own, and not in common frames."""
        return False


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


class RosPoses(Mocap):
    kind: Literal["ros2"]
    topic: Topic = "/{name}/pose"
    """`{name}` stands for each vehicle's `body`. A NamedPoseArray has one topic for all, and TF
    has "/tf" by default."""
    type: Literal[
        "PoseStamped", "PoseWithCovarianceStamped", "Odometry", "NamedPoseArray", "TFMessage"
    ] = "PoseStamped"
    frame: FrameName | None = None
    """The `frame_id` that poses must have. By default any fixed frame that all of them share, and
    in TF "map"."""
    child_frame: Annotated[FrameName | None, Field(exclude_if=is_unset)] = None
    """The robot's own frame in TF. By default it is "base_link", or "{name}/base_link" on a
    shared topic."""
    latency: Delay = 0.0
    """The least time from publishing to arrival. For a NamedPoseArray it counts from the
    exposure."""

    @model_validator(mode="before")
    @classmethod
    def _usual_topic(cls, keys: Any) -> Any:
        is_tf = isinstance(keys, dict) and keys.get("type") == "TFMessage"
        return {"topic": "/tf"} | keys if is_tf else keys

    def frames_of(self, body: str) -> tuple[str, str]:
        """In TF: the fixed one, and the robot's."""
        child = self.child_frame or ("base_link" if "{name}" in self.topic else "{name}/base_link")
        fixed, child = (f.replace("{name}", body).lstrip("/") for f in (self.frame or "map", child))
        return fixed, child

    @property
    def reports_singly(self) -> bool:
        return self.type != "NamedPoseArray"

    def topic_of(self, body: str) -> str:
        return self.topic.replace("{name}", body)


class OwnSource(CodePart, Mocap):
    """`source` names a generator function that yields a `covey.Capture` for each frame."""

    kind: Literal["python"]


class ChronosLink(Part):
    kind: Literal["chronos"]
    listen: Endpoint
    """The address and port of this computer that are stored in the car."""
    legacy: Flag = False
    """Set it for firmware from before April 2024."""


class UdpLink(Part):
    kind: Literal["udp"]
    address: Endpoint
    """Where the car listens."""


class RosLink(Part):
    kind: Literal["ros2"]
    topic: Topic = "/{name}/cmd_vel"
    type: Literal["Twist", "TwistStamped", "AckermannDriveStamped"] = "Twist"
    """A car's speed in an Ackermann message is that of its rear axle."""
    frame: FrameName = "base_link"
    """The `frame_id` of stamped commands."""
    axes: Literal["body", "world"] = "body"
    """The axes in which a double integrator takes its velocity. "world" means those of the
    poses."""

    def topic_of(self, body: str) -> str:
        return self.topic.replace("{name}", body)


class OwnLink(CodePart):
    """`source` names a class with the methods of `covey.Radio`."""

    kind: Literal["python"]


MocapSpec = Annotated[
    Qualisys | OptiTrack | Vicon | RosPoses | OwnSource, Field(discriminator="kind")
]
LinkSpec = Annotated[ChronosLink | UdpLink | RosLink | OwnLink, Field(discriminator="kind")]

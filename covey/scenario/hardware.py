"""The `[hardware]` table, and the `[rig]` table that stands in for it in a rehearsal."""

import math
from collections.abc import Callable, Iterator, Mapping
from typing import Annotated, Literal, Self

from pydantic import Field

from covey.common.errors import Problem
from covey.common.table import Table
from covey.scenario.devices import (
    ChronosLink,
    Delay,
    LinkSpec,
    MocapSpec,
    OwnSource,
    RosLink,
    RosPoses,
    UdpLink,
    is_topic,
)
from covey.scenario.fields import Name, NonNegative, Number, Positive
from covey.scenario.network import split_address
from covey.scenario.parts import Part
from covey.scenario.vehicles import (
    BicycleSpec,
    DoubleIntegratorSpec,
    DrivableSpec,
    VehicleSpec,
)

# A Chronos car's Cm1, Cm2 and Cd0, Cd1, Cd2 as ETH Zurich identified them, over its 0.181 kg.
CHRONOS_MOTOR = (5.416, 0.1002)
CHRONOS_RESISTANCE = (0.4706, 0.0552, 0.152)
_LATERAL_M_S2 = 3.0  # The tyres give 8.5, but slip grows quickly beyond a third of that.
# A stop from a corner swings wide by its length times the sideways acceleration.
_CORNERING_M_S_MIN = 1.0


Motor = tuple[Positive, NonNegative]
Resistance = tuple[NonNegative, NonNegative, NonNegative]
Gain = Annotated[Number, Field(ge=0.1, le=2.0)]
Lag = Annotated[NonNegative, Field(le=2.0)]


class CarSpec(Table):
    link: LinkSpec
    """One of the links below."""
    body: Annotated[str, Field(min_length=1, max_length=256)] | None = None
    """The rigid body's name in the motion-capture software, if it is not the agent's."""
    marker: tuple[Number, Number, Number] = (0.0, 0.0, 0.0)
    """The body's origin, ahead of, left of and above the floor under the centre of mass."""
    marker_heading: Number = 0.0
    """The angle from the car's forward direction to the body's x axis."""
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
    """The voltage under which the car parks. covey knows no safe value, so set one."""
    brake_gain: Gain | None = None
    """The share of `motor` that acts against the car's motion, as measured in a real stop."""
    control: Literal["throttle", "speed"] | None = None
    """What a car obeys. By default that is its throttle, and over ROS its speed."""
    speed_lag: Lag = 0.1
    """The time constant of the vehicle's own speed loop. Give no less than you have measured."""

    def takes_speed(self, vehicle: VehicleSpec) -> bool:
        is_car = isinstance(vehicle, BicycleSpec)
        return not is_car or isinstance(self.link, RosLink) or self.control == "speed"

    def needs_heading(self, vehicle: VehicleSpec) -> bool:
        in_own_axes = isinstance(self.link, RosLink) and self.link.axes == "body"
        return in_own_axes or not isinstance(vehicle, DoubleIntegratorSpec)


class HardwareSettings(Table):
    mocap: MocapSpec
    cars: dict[Name, CarSpec]
    """One for each agent, by the agent's name."""
    command_delay: Delay = 0.01
    """The time from sending a command to its effect."""
    speed_cap: Positive | None = None
    """Lowers every vehicle's speed limits, for first runs."""
    reverse_cap: NonNegative = 0.2
    """Lowers a car's limit in reverse, where the tyre model rests on no measurement."""
    steer_weight: NonNegative = 3.0
    """The tracker's least weight on steering. Raise it if cars weave."""

    @property
    def is_rehearsal(self) -> bool:
        return False

    def restrain(self, car: VehicleSpec) -> VehicleSpec:
        """Within the cap. A car on tyres also cannot do all that its kinematic model can."""
        if not isinstance(car, DrivableSpec):
            return car
        (low, high), cap = car.speed, self.speed_cap or math.inf
        if not isinstance(car, BicycleSpec):
            return car.model_copy(update={"speed": (max(low, -cap), min(high, cap))})
        steering, acceleration = car.input_weights or (0.1, 0.1)  # The paper's.
        return car.model_copy(
            update={
                "speed": (max(low, -cap, -self.reverse_cap), min(high, cap)),
                "lateral_accel": car.lateral_accel or _LATERAL_M_S2,
                "cornering_speed": car.cornering_speed
                or max(min(high, cap) / 2, _CORNERING_M_S_MIN),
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

    def contradictions(self, vehicles: Mapping[str, VehicleSpec | None]) -> Iterator[Problem]:
        """`vehicles` holds each agent's, by the agent's name."""
        names = tuple(vehicles)
        yield from self._source_contradictions()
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
                case RosLink() as link:
                    topic = link.topic_of(self.body(name))
                    if (owner := owners.setdefault((topic,), name)) != name:
                        yield Problem(f"{key}.link.topic", f"is also that of {owner}; change one")
            yield from self._topic_contradictions(name)
            if vehicle := vehicles.get(name):
                yield from _link_contradictions(key, car, vehicle)

    def _source_contradictions(self) -> Iterator[Problem]:
        mocap, key = self.mocap, "hardware.mocap"
        has_own_poses = isinstance(mocap, OwnSource)
        if isinstance(mocap, RosPoses):
            has_own_poses, is_named = mocap.type != "NamedPoseArray", "{name}" in mocap.topic
            if mocap.type == "TFMessage":
                if len(self.cars) > 1 and not (
                    is_named or "{name}" in mocap.frames_of("{name}")[1]
                ):
                    text = "is the same for all robots; put {name} in it, or in `topic`"
                    yield Problem(f"{key}.child_frame", text)
            elif mocap.child_frame:
                yield Problem(f"{key}.child_frame", 'goes with type = "TFMessage"; remove it')
            elif has_own_poses and not is_named and len(self.cars) > 1:
                text = f'a {mocap.type} is of one vehicle; put {{name}} in it, as "/{{name}}/pose"'
                yield Problem(f"{key}.topic", text)
            if is_named and not has_own_poses:
                yield Problem(
                    f"{key}.topic", 'a NamedPoseArray has one topic; give it, as "/poses"'
                )
            if mocap.relay:
                yield Problem(f"{key}.relay", "is not needed: a topic serves any number; remove it")
        if not mocap.shared and (mocap.relay or not has_own_poses):
            yield Problem(f"{key}.shared", "this source gives everyone every pose; remove it")

    def _topic_contradictions(self, name: str) -> Iterator[Problem]:
        for part in (self.mocap, self.cars[name].link):
            topic = part.topic_of(self.body(name)) if isinstance(part, RosPoses | RosLink) else None
            if topic and not is_topic(topic):
                text = f"makes {topic!r}, which is no ROS topic; give one of letters, digits and _"
                yield Problem(f"hardware.cars.{name}.body", text)
                return


def _link_contradictions(key: str, car: CarSpec, vehicle: VehicleSpec) -> Iterator[Problem]:
    link, is_car = car.link, isinstance(vehicle, BicycleSpec)
    if not isinstance(vehicle, DrivableSpec):
        yield Problem(key, 'drives only a "bicycle", a "unicycle" or a "double_integrator"')
    elif isinstance(link, ChronosLink) and car.takes_speed(vehicle):
        yield Problem(f"{key}.link", 'drives a "bicycle" by its throttle; use "udp" or "ros2"')
    elif isinstance(link, RosLink) and link.type == "AckermannDriveStamped" and not is_car:
        yield Problem(f"{key}.link.type", 'is for a "bicycle"; use "Twist" or "TwistStamped"')
    elif car.control == "throttle" and car.takes_speed(vehicle):
        yield Problem(f"{key}.control", "this vehicle and link take speeds; remove it")


class RigSettings(Table):
    """The truth about a rehearsal's vehicles and cameras. The controller is told only
    `latency`."""

    motor: Motor = CHRONOS_MOTOR
    resistance: Resistance = CHRONOS_RESISTANCE
    steer_trim: Annotated[Number, Field(ge=-0.3, le=0.3)] = 0.0
    brake_gain: Gain = 1.0
    speed_lag: Lag = 0.1
    speed_gain: Gain = 1.0
    """The share of a commanded speed that a robot reaches."""
    timeout: NonNegative = 0.0
    """A robot stops after this long without a command. With 0 it never does."""
    command_delay: Delay = 0.01
    latency: Delay = 0.02
    noise: Annotated[NonNegative, Field(le=0.1)] = 0.001
    """The standard deviation of positions. Headings get ten times that."""
    occlusions: Annotated[NonNegative, Field(le=20.0)] = 0.5
    """How many times a second each car goes unseen, for up to 40 ms."""

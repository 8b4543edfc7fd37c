"""The `[vehicles.NAME]` tables."""

import math
from typing import Annotated, Literal, NamedTuple

from pydantic import Field, field_validator

from covey.common.table import Table
from covey.scenario.fields import HoldsZero, Positive, TwoSided, is_unset
from covey.scenario.parts import CodePart, Part


class Manoeuvrability(NamedTuple):
    """A vehicle's top speed, and how long it then takes to stop, and to turn round."""

    speed_m_s: float
    stopping_s: float
    turning_s: float


def _pace(
    speed: tuple[float, float], accel: tuple[float, float], turn_rad_s: float
) -> Manoeuvrability:
    top = max(map(abs, speed))
    return Manoeuvrability(top, top / min(map(abs, accel)), math.pi / turn_rad_s)


class BicycleSpec(Part):
    """The paper's kinematic bicycle. The defaults are those of a 1:28 Chronos car."""

    model: Literal["bicycle"]
    radius: Positive = 0.055
    """The circle of this radius round the position covers the body."""
    rear_length: Positive = 0.038
    """From the position to the rear axle."""
    front_length: Positive = 0.052
    """From the position to the front axle."""
    speed: HoldsZero = (-0.5, 2.0)
    """Every limit is `[lowest, highest]`. This lowest may be 0."""
    steer: TwoSided = (-0.349, 0.349)
    accel: TwoSided = (-3.0, 3.0)
    lateral_accel: Positive | None = None
    """The most sideways acceleration that plans ask of the tyres. No command asks for over 1.5
    times that."""
    cornering_speed: Annotated[Positive | None, Field(exclude_if=is_unset)] = None
    """Above about this speed, `lateral_accel` falls with the cube of the speed."""
    state_weights: tuple[Positive, Positive, Positive, Positive] | None = None
    """The tracker's weights on x, y, heading and speed. By default they are 180 on positions and
    1 on the rest, in the vehicle's own units. Yours are in metres and seconds."""
    input_weights: tuple[Positive, Positive] | None = None
    """The same for steering and acceleration, by default 0.1."""

    @field_validator("steer")
    @classmethod
    def _in_radians(cls, steer: tuple[float, float]) -> tuple[float, float]:
        if max(map(abs, steer)) >= math.pi / 2:
            raise ValueError(f"{list(steer)} reaches a right angle; give radians, not degrees")
        return steer

    def pace(self) -> Manoeuvrability:
        wheelbase, top = self.rear_length + self.front_length, max(map(abs, self.speed))
        radius = math.hypot(wheelbase / math.tan(min(map(abs, self.steer))), self.rear_length)
        speed = min(top, math.sqrt((self.lateral_accel or math.inf) * radius))
        return _pace(self.speed, self.accel, speed / radius)


class Wheels(Table):
    apart: Positive
    speed: Positive
    """The most that each can do at its rim, either way."""


class UnicycleSpec(Part):
    """A robot that can turn on the spot, as one with a differential drive does."""

    model: Literal["unicycle"]
    radius: Positive = 0.1
    speed: HoldsZero = (-0.5, 1.5)
    turn_rate: TwoSided = (-4.0, 4.0)
    accel: TwoSided = (-3.0, 3.0)
    wheels: Annotated[Wheels | None, Field(exclude_if=is_unset)] = None
    """`{ apart = 0.16, speed = 0.21 }` asks neither wheel for more than that speed."""
    state_weights: tuple[Positive, Positive, Positive, Positive] | None = None
    """The tracker's weights on x, y, heading and speed."""
    input_weights: tuple[Positive, Positive] | None = None
    """The tracker's weights on turn rate and acceleration."""

    def pace(self) -> Manoeuvrability:
        return _pace(self.speed, self.accel, min(map(abs, self.turn_rate)))


class DoubleIntegratorSpec(Part):
    """A point mass in 2-D or 3-D, such as a drone with an autopilot. Limits hold on each axis.
    Include downwash in the radius."""

    model: Literal["double_integrator"]
    radius: Positive = 0.08
    speed: TwoSided = (-1.5, 1.5)
    accel: TwoSided = (-4.0, 4.0)
    state_weights: tuple[Positive, ...] | None = None
    """The tracker's weights on each axis of the position, then of the velocity."""
    input_weights: tuple[Positive, ...] | None = None
    """The tracker's weights on each axis of the acceleration."""

    def pace(self) -> Manoeuvrability:
        return _pace(self.speed, self.accel, math.inf)


class PythonSpec(CodePart):
    """The user's own model: `source` names a subclass of `covey.VehicleModel`."""

    model: Literal["python"]
    radius: Positive
    state_weights: tuple[Positive, ...] | None = None
    """These replace the class's own."""
    input_weights: tuple[Positive, ...] | None = None

    def pace(self) -> Manoeuvrability | None:
        """Only its code knows, and reading a scenario runs none."""
        return None


VehicleSpec = Annotated[
    BicycleSpec | UnicycleSpec | DoubleIntegratorSpec | PythonSpec, Field(discriminator="model")
]
DrivableSpec = BicycleSpec | UnicycleSpec | DoubleIntegratorSpec
"""Those for which `[hardware]` has an estimator and commands."""

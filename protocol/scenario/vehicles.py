"""The `[vehicles.NAME]` tables."""

import math
from typing import Annotated, Literal

from pydantic import Field, field_validator

from protocol.scenario.fields import HoldsZero, Positive, Table, TwoSided


class BicycleSpec(Table):
    """The paper's kinematic bicycle. The defaults are those of a 1:28 Chronos car."""

    model: Literal["bicycle"]
    radius: Positive = 0.055
    """Of the circle around the vehicle's position that covers its body."""
    rear_length: Positive = 0.038
    front_length: Positive = 0.052
    speed: HoldsZero = (-0.5, 2.0)
    steer: TwoSided = (-0.349, 0.349)
    accel: TwoSided = (-3.0, 3.0)
    state_weights: tuple[Positive, Positive, Positive, Positive] = (180.0, 180.0, 1.0, 1.0)
    """The tracker's weights on x, y, heading and speed."""
    input_weights: tuple[Positive, Positive] = (0.1, 0.1)
    """The tracker's weights on steering and acceleration."""

    @field_validator("steer")
    @classmethod
    def _in_radians(cls, steer: tuple[float, float]) -> tuple[float, float]:
        if max(map(abs, steer)) >= math.pi / 2:
            raise ValueError(f"{list(steer)} reaches a right angle; give radians, not degrees")
        return steer


VehicleSpec = Annotated[BicycleSpec, Field(discriminator="model")]

"""The `[cost]` table: what demand costs at the distance d from the nearest agent."""

from typing import Annotated, Literal

from pydantic import Field

from covey.scenario.fields import Positive
from covey.scenario.parts import CodePart, Part


class SquaredCost(Part):
    """d², as in the paper. This is the default."""

    kind: Literal["squared"]


class DistanceCost(Part):
    """d, which gives the least mean distance, as a response time needs."""

    kind: Literal["distance"]


class RangeCost(Part):
    """min(d, radius)², as for a sensor that is no use beyond its footprint."""

    kind: Literal["range"]
    radius: Positive
    """How far the sensor reaches."""


class PythonCost(CodePart):
    """Your own function, from an array of distances to their costs."""

    kind: Literal["python"]


Cost = Annotated[SquaredCost | DistanceCost | RangeCost | PythonCost, Field(discriminator="kind")]

"""The `[cost]` table: what demand costs at the distance d from the nearest agent."""

from typing import Annotated, Literal

from pydantic import Field

from covey.scenario.fields import Positive
from covey.scenario.parts import CodePart, Part


class SquaredCost(Part):
    """Demand at the distance d costs d², as in the paper. This is the default."""

    kind: Literal["squared"]


class DistanceCost(Part):
    """It costs d, which suits a response time."""

    kind: Literal["distance"]


class RangeCost(Part):
    """It costs min(d, radius)², which suits a sensor that is no use beyond its footprint."""

    kind: Literal["range"]
    radius: Positive
    """How far the sensor reaches."""


class PythonCost(CodePart):
    """`source` names a function from an array of distances to their costs."""

    kind: Literal["python"]


Cost = Annotated[SquaredCost | DistanceCost | RangeCost | PythonCost, Field(discriminator="kind")]

"""The `[cost]` table: what demand costs at the distance d from the nearest agent."""

from typing import Annotated, Literal

from pydantic import BeforeValidator, Field

from covey.scenario.fields import Positive, is_unset
from covey.scenario.parts import CodePart, Part


class _Unbounded(Part):
    radius: Annotated[Positive | None, Field(exclude_if=is_unset)] = None
    """It is not used, but is accepted so that a sweep can vary `kind`."""


class SquaredCost(_Unbounded):
    """Demand at the distance d costs d², as in the paper. This is the default."""

    kind: Literal["squared"]


class DistanceCost(_Unbounded):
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


def _with_a_kind(table: object) -> object:
    """A radius alone is surely meant to count, so that must name its kind."""
    return {"kind": "squared"} if table == {} else table


Cost = Annotated[
    SquaredCost | DistanceCost | RangeCost | PythonCost,
    Field(discriminator="kind"),
    BeforeValidator(_with_a_kind),
]

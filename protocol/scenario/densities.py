"""The `[[density]]` tables. The density is the sum of its terms, each times its weight."""

import itertools
import math
from collections.abc import Iterator
from typing import Annotated, Literal, Self

from pydantic import Field, field_validator, model_validator

from protocol.errors import Problem
from protocol.scenario.fields import NonNegative, Number, Point, Positive, Table

Waypoint = Annotated[tuple[Number, ...], Field(min_length=3, max_length=4)]


class CirclePath(Table):
    """Starts at `center + (radius, 0)` and runs counter-clockwise."""

    kind: Literal["circle"]
    center: Point
    radius: NonNegative
    period: Positive


class WaypointPath(Table):
    """Points `[t, x, y]`, joined by straight lines and held at both ends."""

    kind: Literal["waypoints"]
    points: Annotated[tuple[Waypoint, ...], Field(min_length=1)]

    @field_validator("points")
    @classmethod
    def _in_order(cls, points: tuple[Waypoint, ...]) -> tuple[Waypoint, ...]:
        for earlier, later in itertools.pairwise(points):
            if later[0] <= earlier[0]:
                raise ValueError(f"t = {later[0]:g} follows t = {earlier[0]:g}; times must rise")
        return points


class Term(Table):
    weight: Positive = 1.0

    def period(self) -> float:
        """Seconds after which the term repeats: 0 if it never changes, infinite if never."""
        return 0.0

    def misfits(self, dimension: int) -> Iterator[Problem]:
        """What keeps the term from an arena of this dimension."""
        yield from ()


class UniformTerm(Term):
    kind: Literal["uniform"]


class GaussianTerm(Term):
    """The paper's unnormalised Gaussian, `exp(-|q - mean|² / 2σ²)`."""

    kind: Literal["gaussian"]
    sigma: Annotated[Positive, Field(ge=1e-6)]
    mean: Point | None = None
    path: Annotated[CirclePath | WaypointPath, Field(discriminator="kind")] | None = None

    @model_validator(mode="after")
    def _one_place(self) -> Self:
        if (self.mean is None) == (self.path is None):
            raise ValueError("give either `mean` (it stays) or `path` (it moves), and not both")
        return self

    def period(self) -> float:
        if isinstance(self.path, CirclePath):
            return self.path.period if self.path.radius else 0.0
        moves = self.path is not None and len({point[1:] for point in self.path.points}) > 1
        return math.inf if moves else 0.0

    def misfits(self, dimension: int) -> Iterator[Problem]:
        axes = ", ".join("xyz"[:dimension])
        if self.mean is not None and len(self.mean) != dimension:
            yield Problem("mean", f"the arena is {dimension}-D; write [{axes}]")
        if isinstance(self.path, CirclePath) and len(self.path.center) != dimension:
            yield Problem("path.center", f"the arena is {dimension}-D; write [{axes}]")
        if isinstance(self.path, WaypointPath) and any(
            len(point) != dimension + 1 for point in self.path.points
        ):
            yield Problem("path.points", f"the arena is {dimension}-D; write each as [t, {axes}]")


DensityTerm = Annotated[GaussianTerm | UniformTerm, Field(discriminator="kind")]
LiveTerm = Annotated[GaussianTerm | UniformTerm, Field(discriminator="kind")]
"""The terms that may arrive over the network. None of them names a file or code."""

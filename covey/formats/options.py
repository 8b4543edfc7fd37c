"""What a scenario can tell the readers of tables and rasters."""

from typing import Annotated, Literal, NamedTuple, Self

from pydantic import Field, model_validator

from covey.common.table import Table

FRAMES_MAX = 4096
TimeUnit = Literal[
    "nanoseconds", "microseconds", "milliseconds", "seconds", "minutes", "hours", "days", "clock"
]


class Columns(Table):
    """The header of the column that holds each value."""

    t: str | None = None
    date: Annotated[str | None, Field(exclude_if=lambda name: name is None)] = None
    """If the date has a column of its own, beside the time of day in `t`."""
    x: str | None = None
    y: str | None = None
    lon: str | None = None
    lat: str | None = None
    weight: str | None = None

    @model_validator(mode="after")
    def _one_position(self) -> Self:
        if {key for key, name in self if name} - {"t", "date", "weight"} not in (
            {"x", "y"},
            {"lon", "lat"},
        ):
            raise ValueError("name the columns of either `x` and `y`, or `lon` and `lat`")
        if self.date and not self.t:
            raise ValueError("`date` goes with a time of day in `t`; name a lone date as `t`")
        return self


class Site(NamedTuple):
    """Where a raster that has coordinates of its own is wanted."""

    box: tuple[float, float, float, float]
    """West, south, east and north, in the arena's metres."""
    origin: tuple[float, float] | None
    """The longitude and latitude of [0, 0]."""


class RasterOptions(NamedTuple):
    colours: str | None = None
    no_data: float | Literal["none"] | None = None
    is_placed: bool = False
    """Whether the scenario says where it lies."""
    frames: int = 1
    clip: tuple[float, float] | None = None
    band: int | str | None = None
    variable: str | None = None
    select: tuple[tuple[str, float], ...] = ()
    site: Site | None = None

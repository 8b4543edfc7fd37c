"""What a scenario can tell the readers of tables and rasters."""

from typing import Literal, NamedTuple, Self

from pydantic import model_validator

from covey.common.table import Table

FRAMES_MAX = 4096
TimeUnit = Literal[
    "nanoseconds", "microseconds", "milliseconds", "seconds", "minutes", "hours", "days"
]


class Columns(Table):
    """The header of the column that holds each value."""

    t: str | None = None
    x: str | None = None
    y: str | None = None
    lon: str | None = None
    lat: str | None = None
    weight: str | None = None

    @model_validator(mode="after")
    def _one_position(self) -> Self:
        if {key for key, name in self if name} - {"t", "weight"} not in (
            {"x", "y"},
            {"lon", "lat"},
        ):
            raise ValueError("name the columns of either `x` and `y`, or `lon` and `lat`")
        return self


class RasterOptions(NamedTuple):
    colours: str | None = None
    no_data: float | Literal["none"] | None = None
    is_placed: bool = False
    """Whether the scenario says where it lies."""
    frames: int = 1

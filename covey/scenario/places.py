"""The keys that say where an arena comes from, and where on Earth a place is."""

from typing import Annotated, Any, Literal

import numpy as np
from pydantic import AfterValidator, BeforeValidator, Field, GetJsonSchemaHandler

from covey.common.arrays import Array
from covey.common.table import Table
from covey.scenario.fields import Number, Positive, is_unset
from covey.scenario.parts import File


def _check_latitude(latitude: float) -> float:
    if abs(latitude) > 90:
        raise ValueError(
            f"{latitude:g} is beyond the pole; check that latitude and longitude are not exchanged"
        )
    return latitude


def _check_choice(choice: Any) -> Any:
    if not (choice is None or isinstance(choice, str) or (type(choice) is int and choice >= 1)):
        raise ValueError("write the polygon's name in quotes, or its number, counted from 1")
    return choice


class Location(Table):
    """In degrees of WGS 84."""

    latitude: Annotated[Number, AfterValidator(_check_latitude)]
    longitude: Annotated[float, Field(strict=True, ge=-180, le=180)]

    def degrees(self) -> Array:
        """Longitude first, as x is."""
        return np.array([self.longitude, self.latitude])


class Place(Location):
    z: Number | None = None
    """In metres, for a 3-D arena."""


class TimedPlace(Place):
    t: Number


class OrDegrees:
    """Tells the schema that a point may be a table of degrees, which is metres once it is read."""

    def __init__(self, table: type[Location]) -> None:
        self._table = table

    def __get_pydantic_json_schema__(self, core: Any, handler: GetJsonSchemaHandler) -> Any:
        return {"anyOf": [handler(core), self._table.model_json_schema()]}


class MapKeys(Table):
    """Of these, a scenario that has been read keeps only `origin`."""

    file: Annotated[File | None, Field(exclude_if=is_unset)] = None
    """In place of `vertices`: a ROS map's YAML file, GeoJSON, KML or a QGroundControl plan."""
    polygon: Annotated[
        str | int | None, BeforeValidator(_check_choice), Field(exclude_if=is_unset)
    ] = None
    """Which of the file's polygons: its name, or its number, counted from 1."""
    units: Annotated[Literal["degrees", "metres"] | None, Field(exclude_if=is_unset)] = None
    """ "metres" reads a GeoJSON file's coordinates as x and y, and not as degrees."""
    specks: Annotated[Positive | None, Field(exclude_if=is_unset)] = None
    """For a ROS map: an obstacle that fits in a square of this side is noise, and is dropped."""
    unknown: Annotated[Literal["blocked", "free"] | None, Field(exclude_if=is_unset)] = None
    """Whether a ROS map's unmapped grey is blocked or free, whatever its thresholds say."""
    inner: Annotated[Literal["obstacles", "ignored"] | None, Field(exclude_if=is_unset)] = None
    """What the file's other polygons are, if they lie inside the chosen one. By default they are
    obstacles, unless an agent starts in one."""
    origin: Annotated[Location | None, Field(exclude_if=is_unset)] = None
    """Where [0, 0] is on Earth; x points east and y north. For a file in degrees, the default is
    the middle of the outline."""

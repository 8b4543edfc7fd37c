"""The `[[instructions]]` tables: what an operator would say at some time of a simulation."""

from typing import Annotated, Literal

from pydantic import Field

from covey.common.table import Table
from covey.scenario.arena import Polygon
from covey.scenario.fields import Name, NonNegative, Point
from covey.scenario.places import OrDegrees, Place

ZONES_MAX, ZONE_CORNERS_MAX = 64, 32
"""So many fit into one message."""
ZoneCorners = Annotated[Polygon, Field(max_length=ZONE_CORNERS_MAX)]


class _Timed(Table):
    """What an operator would say in a simulation. `covey agent` ignores these."""

    at: NonNegative


class Send(_Timed):
    """The agent leaves the coverage, and drives to a place."""

    kind: Literal["send"]
    agent: str
    to: Annotated[Point, OrDegrees(Place)]


class Release(_Timed):
    """The agent covers again."""

    kind: Literal["release"]
    agent: str


class Close(_Timed):
    """No vehicle enters the zone, and any that is in it leaves."""

    kind: Literal["close"]
    zone: Name
    vertices: ZoneCorners


class Open(_Timed):
    """The zone is open again."""

    kind: Literal["open"]
    zone: Name


Instruction = Annotated[Send | Release | Close | Open, Field(discriminator="kind")]

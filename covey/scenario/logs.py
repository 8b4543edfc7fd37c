"""The `[logs]` table."""

import math
from typing import Annotated

from pydantic import Field

from covey.common.table import Table
from covey.scenario.fields import Positive

_PARTS_MIN = 4


class LogSettings(Table):
    part_mb: Annotated[Positive, Field(ge=0.1)] = 100.0
    """At about this size a log goes on in a new file."""
    cap_mb: Annotated[Positive, Field(ge=1)] | None = None
    """The most that one agent's logs take in a run's folder. Its oldest parts are deleted."""

    @property
    def part_bytes(self) -> float:
        return 1e6 * min(self.part_mb, (self.cap_mb or math.inf) / _PARTS_MIN)

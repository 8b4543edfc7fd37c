"""What every sensor of the demand delivers."""

from typing import Protocol

from covey.common.arrays import Array


class Sensor(Protocol):
    def read(self, position: Array, time: float) -> float | str:
        """The value here and now, or why there is none. It may block."""

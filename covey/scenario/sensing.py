"""The `[sensing]` table: the agents learn the demand from sensors of their own."""

from collections.abc import Callable
from typing import Annotated, Self

from pydantic import Field

from covey.scenario.densities import DensityTerm
from covey.scenario.devices import Topic
from covey.scenario.fields import NonNegative, Positive
from covey.scenario.parts import CodePart, Part

_LENGTHS_ACROSS, _SAMPLES_PER_LENGTH, _TOURS_PER_REVISIT = 10, 4, 3
SIGHT = 1.3
"""A sample tells whether there is a feature within so many lengths."""


class SensingSettings(Part):
    """With this table the agents learn the demand, and `[[density]]` is only the simulated
    truth."""

    noise: Positive
    """The standard deviation of one sample, in the density's units."""
    length: NonNegative = 0.0
    """The least width of a feature, as a Gaussian's sigma. By default it is a tenth of the root
    of the floor's area."""
    every: NonNegative = 0.0
    """Seconds between samples. By default the fastest vehicle takes four within a `length`."""
    revisit: NonNegative | None = None
    """Seconds until a place is looked at again. 0 is one sweep only. By default it is three times
    what one vehicle needs for the whole arena."""
    prior: Annotated[tuple[DensityTerm, ...], Field(max_length=64)] = ()
    """A forecast: a list of density terms, in the sensor's units."""
    topic: Topic | None = None
    """With `[hardware]`: each robot's ROS 2 topic of Float32 or Float64, as "/{name}/level"."""
    sensor: CodePart | None = None
    """A class of your own, with the method `read(position, time)`."""

    def code(self) -> str | None:
        return self.sensor.code() if self.sensor else None

    def relocated(self, change: Callable[[str], str]) -> Self:
        prior = tuple(term.relocated(change) for term in self.prior)
        sensor = self.sensor and self.sensor.relocated(change)
        return self.model_copy(update={"prior": prior, "sensor": sensor})

    def completed(self, area_m2: float, height_m: float, speed: float, dt: float) -> Self:
        length = self.length or _rounded(area_m2**0.5 / _LENGTHS_ACROSS)
        every = self.every or _rounded(max(length / _SAMPLES_PER_LENGTH / speed, dt))
        usual = _rounded(_TOURS_PER_REVISIT * tour_s(area_m2, height_m, length, speed))
        revisit = usual if self.revisit is None else self.revisit
        return self.model_copy(update={"length": length, "every": every, "revisit": revisit})


def tour_s(area_m2: float, height_m: float, length: float, speed: float) -> float:
    """About how long one vehicle takes to look everywhere."""
    swath_m = 2 * SIGHT * length
    return 1.3 * area_m2 * max(height_m / swath_m, 1.0) / swath_m / speed


def _rounded(value: float) -> float:
    return float(f"{value:.3g}")

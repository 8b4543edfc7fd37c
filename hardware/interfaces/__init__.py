"""The two things through which an agent meets the world, simulated or real."""

from collections.abc import Mapping, Sequence
from types import MappingProxyType
from typing import NamedTuple, Protocol

import numpy as np

from covey.common.arrays import Array
from covey.hardware.interfaces.timeline import Timeline


class Frame(NamedTuple):
    """The latest that is known of every vehicle, in the scenario's order."""

    states: Array
    """(agents, most states of any model). Each row begins with that vehicle's model state."""
    ages: Array
    """(agents,) seconds since each state was true; infinite for a vehicle never seen."""
    missing: Mapping[int, tuple[float, float]] = MappingProxyType({})
    """For each body that an unbroken run of frames has lacked, up to the newest: the ages of the
    run's first and last frames. A body whose pose came, but was not believed, is not missing."""

    def only(self, index: int) -> "Frame":
        """What an agent knows that gets no pose but its own."""
        is_own = np.arange(len(self.ages)) == index
        return Frame(self.states * is_own[:, None], np.where(is_own, self.ages, np.inf))

    def later(self, seconds: float) -> "Frame":
        """The same knowledge, grown older."""
        missing = {
            i: (first + seconds, last + seconds) for i, (first, last) in self.missing.items()
        }
        return Frame(self.states, self.ages + seconds, missing)


class PoseFeed(Protocol):
    """Lives in the agent's process, and may use its asyncio loop."""

    framed_at: float
    """The `time.monotonic()` from which the ages of the last frame count."""

    async def run(self) -> None:
        """Receive until cancelled."""

    def frame(self) -> Frame:
        """Never blocks."""

    def commanded(self, index: int, timeline: Timeline) -> None:
        """Learn what the agent's own vehicle is told. Each timeline replaces the last."""

    def heading(self, index: int) -> float:
        """As last measured, for a vehicle whose state holds none."""

    def excuse(self, since: float) -> None:
        """The link is back. Commands may have been lost from this `time.monotonic()` on."""

    def measurements(self) -> list[list[float]]:
        """Time, x, y and heading of the agent's own car, unfiltered, since the last call."""

    def trouble(self) -> str | None:
        """Why poses are missing, in words for the operator, if the feed knows."""

    def blames_odometry(self) -> bool:
        """Whether that trouble is an odometry that was reset, so that a vehicle may be anywhere."""


class CarLink(Protocol):
    """Lives in the guardian's process, which alone talks to the car."""

    def send(
        self, inputs: Sequence[float], state: Sequence[float], time: float, heading: float, /
    ) -> None:
        """Apply the model's input. `state` is the car's expected state and `time` the fleet's."""

    def status(self) -> dict[str, float | str | bool]:
        """Any of `heard`, `battery` (volts) and `trouble`, which parks the vehicle."""

    def close(self) -> None: ...

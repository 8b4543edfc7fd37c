"""The `[people]` table: anything that moves, and that covey does not drive."""

from collections.abc import Callable
from typing import Annotated, Self

from pydantic import Field

from covey.scenario.devices import FrameName, Topic
from covey.scenario.fields import Flag, NonNegative, Positive
from covey.scenario.parts import File, Part

PEOPLE_MAX = 500


class PeopleSettings(Part):
    """A person is anything that moves and that covey does not drive."""

    radius: Positive = 0.3
    """It holds a person, and the error of their tracked position."""
    speed: Positive = 2.0
    """The fastest that any of them moves. A faster one stops the fleet."""
    timeout: Positive = 0.5
    """A tracker whose newest report is older than this stops the fleet, until it reports again."""
    file: File | None = None
    """In a simulation: a CSV file with the columns t, id, x and y. A person moves straight between
    their rows, and is absent before the first and after the last."""
    program: Flag = False
    """Whether a program calls `set_people` beside another source, so that agents wait for both."""
    bodies: Annotated[tuple[str, ...], Field(max_length=PEOPLE_MAX)] = ()
    """With `[hardware]`: the bodies of `hardware.mocap` that people carry."""
    topic: Topic | None = None
    """With `[hardware]`: a ROS 2 topic of PoseArrays, each of which lists everyone."""
    frame: FrameName = "map"
    """The `frame_id` of that topic and of the vehicles' poses."""
    latency: NonNegative = 0.0
    """Any delay on that topic which its stamps do not show."""

    @property
    def has_tracker(self) -> bool:
        """Without one, the reports come from an operator."""
        return bool(self.file or self.bodies or self.topic)

    def relocated(self, change: Callable[[str], str]) -> Self:
        return self.model_copy(update={"file": self.file and change(self.file)})

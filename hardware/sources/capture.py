"""What every pose source delivers, in the room's own units and axes."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping, Sequence
from typing import NamedTuple

from covey.protocol.network.resolver import look_up

CONNECT_S = 1.0
"""The longest that a source waits for its server to answer."""
POLL_S = 0.0473
"""Being woken for each frame costs more than filtering it, so sources are read on each tick, and
this often besides. The odd figure keeps out of step with any camera, so some frames are caught
just as they arrive, and those set the clock."""
SILENCE_S = 1.0
"""After this long without a frame, a source gives up its connection."""


class Pose(NamedTuple):
    position: Sequence[float]
    """x, y, z."""
    quaternion: Sequence[float]
    """x, y, z, w."""


class Capture(NamedTuple):
    """One camera frame."""

    poses: Mapping[str, Pose | None]
    """By body name. None, NaN and no entry all mean that the body was not seen."""
    time: float | None = None
    """Seconds on the server's clock, whatever its zero."""
    number: int | None = None
    """The server's frame counter."""


class Report(NamedTuple):
    """One body's pose, from a stream that is that body's alone."""

    body: str
    pose: Pose
    time: float
    """When it was sent, on the sender's clock."""
    age_s: float
    """How old it was by then."""


Deliver = Callable[[Capture | Report], None]


class SourceError(Exception):
    """Why there are no poses just now, in words for the operator. The feed tries again."""


async def server_address(host: str, server: str) -> str:
    """Look up the server's address, or raise `SourceError`.

    This is a step of its own, so that the deadline for connecting does not cut a slow lookup short.
    """
    found = await look_up(host)
    if found.address is None:
        raise SourceError(
            f"{server} cannot be looked up ({found.failure}); correct `hardware.mocap.host`"
        )
    return found.address


class PoseSource(ABC):
    reports_singly = False
    """Whether it delivers a `Report` for each body, rather than a `Capture` of all."""

    def __init__(self, wanted: Sequence[str]) -> None:
        self.wanted = wanted
        """The names of the cars' bodies."""
        self.bad_packets = 0

    @abstractmethod
    async def stream(self, deliver: Deliver) -> None:
        """Connect once, and deliver captures until that ends in a `SourceError`."""

    def poll(self) -> None:  # noqa: B027 (Only a source that cannot be woken needs this.)
        """Deliver whatever has arrived, without waiting."""

    def doubt(self, body: str) -> str | None:
        """Why this body's poses do not come, if the source knows."""
        return None

    def remarks(self, body: str) -> list[tuple[bool, str]]:
        """What a check should say of this body's stream, and whether each is good."""
        return []

    def check_names(self, names: Sequence[str], server: str) -> None:
        for name in self.wanted:
            if names.count(name) > 1:
                raise SourceError(f"{server} has two bodies named {name!r}; rename one of them")

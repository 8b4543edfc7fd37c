"""Why a vehicle does not drive. Code decides by the `Reason`, and people read the text."""

from enum import Enum
from typing import NamedTuple


class Reason(Enum):
    # Its devices.
    NO_POSE = "it has no pose"
    UNPLACED = "its odometry may not count from its start"
    JUST_SEEN = "it has only just been seen"
    OLD_POSE = "its pose is too old for orders that take so long"
    NO_LINK = "its guardian is silent"
    LATE_ORDERS = "its orders do not reach its guardian in time"

    # Its operator. The first release's `covey arm` knows these by their first words.
    STOPPED = "it is stopped until an operator lifts the stop"
    UNARMED = "waiting to be armed{}; run `covey arm`"

    # People and zones.
    NO_PEOPLE = "{} tracker of people {}"
    PERSON_NEAR = "the person {!r} could reach it before it is at rest"
    MEETS_ZONE = "it would enter a closed zone"
    ZONE_CLOSED = "a zone has closed in its way"

    # Its neighbours.
    AWAITING_PEERS = "waiting for {}"
    AWAITING_START = "waiting for the start"
    AWAITING_WALLS = "agreeing with its neighbours on how to share the space"
    OUTNUMBERED = "it has lost touch with most of its neighbours"
    PEER_LOST = "{} is neither seen nor heard"
    CLOCKS_DIFFER = "its clock may differ from that of {}"

    # Its time.
    HELD_UP = "it was held up for {:.1f} s, as on an overloaded computer"
    OVERLOADED = "driving slowly, since its computer is overloaded and its ticks come late"
    CLOCK_JUMPED = "its clock has jumped"
    CLOCK_CORRECTED = "it has taken its neighbours' time"

    # Its plan and its tracker.
    COMING_TO_REST = "it is coming to rest"
    STRAYED = "it is too far from its plan"
    PLAN_CONFLICT = "its plan runs into {}"
    PLANLESS = "its plans come too late or fail, so it leaves its work to the others"
    STALLED = "stalled: {}"
    TRACKER_FAILED = "its tracker has failed"

    # The safety filter.
    LEAVES_CELL = "it would leave its cell"
    OVER_LIMITS = "it would exceed its limits"
    TOO_ABRUPT = "a command that came late would carry it too far"
    MEETS_WALL = "it would reach a wall"
    OFF_THE_FLOOR = "it is outside the arena, or inside an obstacle"
    NEVER_SEEN = "{} has never been seen, so it may be anywhere"
    IN_THE_WAY = "{} is in the way"

    @property
    def code(self) -> str:
        """As logs name it."""
        return self.name.lower()


class Objection(NamedTuple):
    reason: Reason
    text: str
    """The reason's own sentence, or the words of a device that knows better."""


def because(reason: Reason, *details: object) -> Objection:
    return Objection(reason, reason.value.format(*details))

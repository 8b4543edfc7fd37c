"""An agent's mode: one table of transitions, and the rule that picks each tick's event."""

import math
from collections.abc import Sequence
from enum import Enum, auto
from typing import Literal, NamedTuple

from covey.agent.reasons import Objection, Reason
from covey.common.arrays import Array
from covey.models import Vehicle
from covey.protocol.wire.messages import ModeLabel


class Mode(Enum):
    PARKED = auto()
    """It has given up its plan, and plans to stand where it stops."""
    READY = auto()
    """Parked, and lacking nothing but walls that are built on its plan to stand."""
    DRIVING = auto()
    BRAKING = auto()
    """It keeps its plan, and tries again at each tick."""

    @property
    def is_parked(self) -> bool:
        return self is Mode.PARKED or self is Mode.READY

    @property
    def label(self) -> ModeLabel:
        """As logs and operators know it."""
        return "parked" if self.is_parked else "driving" if self is Mode.DRIVING else "braking"


class Event(Enum):
    CLEARED = auto()
    LACKS_WALLS = auto()
    FIRST_REFUSAL = auto()
    REFUSAL = auto()
    GIVES_UP = auto()
    """Its plan is void. A round or a leap of the time can cause this between ticks too."""


class Transition(NamedTuple):
    mode: Mode
    logged_as: Literal["resumed", "braked", "parked"] | None = None


TRANSITIONS = {
    (Mode.PARKED, Event.CLEARED): Transition(Mode.DRIVING, "resumed"),
    (Mode.PARKED, Event.LACKS_WALLS): Transition(Mode.READY),
    (Mode.READY, Event.CLEARED): Transition(Mode.DRIVING, "resumed"),
    (Mode.READY, Event.REFUSAL): Transition(Mode.PARKED),
    (Mode.DRIVING, Event.LACKS_WALLS): Transition(Mode.BRAKING),
    (Mode.DRIVING, Event.FIRST_REFUSAL): Transition(Mode.BRAKING, "braked"),
    (Mode.DRIVING, Event.REFUSAL): Transition(Mode.BRAKING),
    (Mode.DRIVING, Event.GIVES_UP): Transition(Mode.PARKED, "parked"),
    (Mode.BRAKING, Event.CLEARED): Transition(Mode.DRIVING),
    (Mode.BRAKING, Event.FIRST_REFUSAL): Transition(Mode.BRAKING, "braked"),
    (Mode.BRAKING, Event.GIVES_UP): Transition(Mode.PARKED, "parked"),
}
"""Any other event leaves the mode as it is."""

_PARKS_AT_ONCE = {Reason.STOPPED, Reason.OUTNUMBERED, Reason.STRAYED}
_OF_ITS_DRIVING = {
    Reason.AWAITING_WALLS,
    Reason.TRACKER_FAILED,
    Reason.LEAVES_CELL,
    Reason.OVER_LIMITS,
    Reason.TOO_ABRUPT,
    Reason.MEETS_WALL,
    Reason.MEETS_ZONE,
    Reason.OFF_THE_FLOOR,
    Reason.NEVER_SEEN,
    Reason.IN_THE_WAY,
}
"""A vehicle that parks twice in one place for one of these is wedged."""
_BRAKING_TICKS_MAX = 8  # After this a vehicle is too far behind its plan to catch up.


def next_mode(mode: Mode, event: Event) -> Transition:
    return TRANSITIONS.get((mode, event)) or Transition(mode)


class Patience:
    """Counts how long a vehicle has been braking, and how long it has been of no use."""

    def __init__(self, vehicle: Vehicle, lease_s: float, now: float) -> None:
        self._vehicle, self._lease_s, self._able_at = vehicle, lease_s, now
        self._braked_ticks = self._parks_here = 0
        self._parked_at: list[float] | None = None

    def judge(
        self, mode: Mode, objection: Objection | None, bans: Sequence[Objection], state: Array
    ) -> Event:
        """Call once a tick. Of several `bans`, only the first is the tick's `objection`."""
        position = self._vehicle.place(state)
        if self._parked_at is None or math.dist(position, self._parked_at) > self._vehicle.radius:
            self._parked_at, self._parks_here = position, 0
        if objection is None:
            self._braked_ticks = max(self._braked_ticks - 1, 0)
            return Event.CLEARED
        reason, braked_ticks, self._braked_ticks = objection.reason, self._braked_ticks, 0
        if mode.is_parked:
            return Event.LACKS_WALLS if reason is Reason.AWAITING_WALLS else Event.REFUSAL
        if any(each.reason in _PARKS_AT_ONCE for each in (objection, *bans)):
            return Event.GIVES_UP
        if reason is Reason.PERSON_NEAR:  # People pass. It parks once it is far behind its plan.
            self._braked_ticks = 1
            return Event.REFUSAL
        # Braking counts double, so that a vehicle which only stutters along parks too.
        if braked_ticks + 2 > 2 * _BRAKING_TICKS_MAX:
            self._parks_here += reason in _OF_ITS_DRIVING
            return Event.GIVES_UP
        self._braked_ticks = braked_ticks + 2
        return Event.REFUSAL if braked_ticks else Event.FIRST_REFUSAL

    def covers(self, mode: Mode, is_planless: bool, is_excused: bool, now: float) -> bool:
        """Call once a tick. An agent that cannot drive for a lease leaves its work to others."""
        if is_excused or not (mode is Mode.PARKED or self._parks_here > 1 or is_planless):
            self._able_at = now
        return now - self._able_at <= self._lease_s

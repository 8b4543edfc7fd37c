"""An operator's account of goals and zones, and of how each agent is doing. It does no I/O."""

import math
from collections import deque
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np
import shapely

from covey.common.arrays import Array
from covey.common.errors import InputError
from covey.coordinator.consensus.directives import Directives
from covey.hardware.interfaces.people import PeopleReport
from covey.protocol.wire.messages import (
    Duty,
    Heartbeat,
    Message,
    SetGoals,
    SetPeople,
    SetZones,
    Zone,
    pack,
    unpack,
)

if TYPE_CHECKING:  # `covey stop` loads this module, and must be quick.
    from covey.models import Vehicle

SILENT_S = 1.0


@dataclass(frozen=True)
class Status:
    """How one agent is doing."""

    position: Array
    """As it last reported. NaN if it has not."""
    age: float
    """Seconds since that report."""
    state: str
    """One of "driving", "braking", "parked", and "silent" for an agent that is not heard."""
    goal: Array | None
    """Where it has been sent. None while it covers."""
    arrived: bool
    battery: float | None
    """Volts, if its link reports them."""
    reason: str
    """In words: why it cannot get to its goal, or else what it is doing."""
    blocked: bool = False
    """Whether it has a goal and cannot get there, as when it is stopped."""
    stopped: bool = False
    """Whether it holds the emergency stop."""
    inside: tuple[str, ...] = ()
    """The closed zones that its body is in."""


class Dispatch:
    """`now`, here and below, is the operator's clock."""

    def __init__(self) -> None:
        self.held = Directives()
        """What this operator has said, and all that it has heard agents hold."""
        self.people_seen, self.people_at = np.zeros((0, 2)), -math.inf
        """Where an agent last said that people are, and when."""
        self._duties: dict[int, Duty] = {}
        self._beats: dict[int, tuple[Heartbeat, float]] = {}
        self._leads: dict[int, deque[float]] = {}
        """Each agent's clock less ours, less the time under way."""

    def hear(self, message: Message, now: float) -> None:
        if isinstance(message, Heartbeat):
            before = self._beats.get(index := message.sender)
            if not before or before[0].incarnation != message.incarnation:
                self._leads[index] = deque(maxlen=8)
            self._beats[index] = message, now
            self._leads[index].append(message.sent - now)
        elif isinstance(message, Duty):
            self._duties[message.sender] = message
            if message.people is not None and len(places := unpack(message.people)) % 2 == 0:
                self.people_seen, self.people_at = places.reshape(-1, 2), now
        elif isinstance(message, SetGoals | SetZones):
            self.held.merge(message.entries)

    def heard(self, now: float) -> list[int]:
        return [index for index, (_, at) in self._beats.items() if now - at < SILENT_S]

    def behind(self, now: float) -> list[int]:
        """Those that are heard, and hold other goals or zones than we do."""
        digests = ((i, duty.digest if (duty := self.duty(i)) else 0) for i in self.heard(now))
        return [index for index, digest in digests if digest != self.held.digest]

    def duty(self, index: int) -> Duty | None:
        duty, beat = self._duties.get(index), self._beats.get(index)
        return duty if duty and beat and duty.incarnation == beat[0].incarnation else None

    def require_same(self, fingerprint: bytes) -> None:
        """A goal names its agent by number, so another scenario might send another robot."""
        if any(beat.fleet != fingerprint for beat, _ in self._beats.values()):
            raise InputError("the fleet runs another scenario; send and release with its own file")

    def exchange(self) -> list[Message]:
        """For an agent that is behind: all that we hold, and the question what it holds."""
        return [*self.held.messages(), SetGoals(entries=()), SetZones(entries=())]

    def people(self, index: int, report: PeopleReport, now: float) -> SetPeople:
        """For an agent that has been heard."""
        return SetPeople(
            incarnation=self._beats[index][0].incarnation,
            seen_at=now + max(self._leads[index]) - report.age_s,
            names=tuple(report.names),
            rows=pack(np.column_stack([report.places, report.lost_s])),
        )

    def status(self, index: int, vehicle: "Vehicle", now: float) -> Status:
        beat, heard_at = self._beats.get(index, (None, -math.inf))
        position = np.full(len(vehicle.position), np.nan)
        if beat and beat.state and len(beat.state) == vehicle.states:
            position = np.array(beat.state)[vehicle.position]
        goal, duty = self.held.goals.get(index), self.duty(index)
        is_heard = now - heard_at < SILENT_S
        # What it says of an earlier goal says nothing of this one.
        duty = duty if duty and duty.goal == goal and is_heard else None
        reason = beat.status if beat and is_heard else "it is not heard"
        is_held = (
            beat and beat.latch.stopped and goal and goal.place and not (duty and duty.has_arrived)
        )
        return Status(
            position=position,
            age=now - heard_at,
            state=beat.mode if beat and is_heard else "silent",
            goal=np.array(goal.place) if goal and goal.place else None,
            arrived=bool(duty and duty.has_arrived),
            battery=beat.battery if beat else None,
            reason=(duty and duty.hindrance) or reason,
            blocked=bool(duty and (duty.hindrance or is_held)),
            stopped=bool(beat and beat.latch.stopped),
            inside=_zones_at(self.held.closed, position, vehicle.radius),
        )


def _zones_at(zones: list[Zone], position: Array, radius_m: float) -> tuple[str, ...]:
    """Those that a body is in."""
    if not np.isfinite(position).all():
        return ()
    spot = shapely.Point(position[:2])
    return tuple(z.name for z in zones if shapely.Polygon(z.corners).distance(spot) < radius_m)

"""What operators have said, which neighbours pass on: stop, demand, absences, goals and zones."""

from typing import NamedTuple

from covey.agent.core.arming import Arming
from covey.agent.core.effects import Effects
from covey.agent.reasons import Objection, Reason
from covey.agent.world.snapshot import World
from covey.agent.world.zones import is_sound
from covey.coordinator.consensus.absences import Absences
from covey.coordinator.consensus.directives import Directives
from covey.protocol.log.records import DemandRecord, EventRecord
from covey.protocol.wire.codec import BadMessageError
from covey.protocol.wire.messages import (
    Absence,
    EmergencyStop,
    Goal,
    Message,
    PeerHeartbeat,
    SetAbsences,
    SetDemand,
    SetEmergencyStop,
    SetGoals,
    SetZones,
    Zone,
)
from covey.scenario import Scenario


class Standing(NamedTuple):
    """What must outlast a restart, beside the stop."""

    absences: tuple[Absence, ...] = ()
    goals: tuple[Goal, ...] = ()
    zones: tuple[Zone, ...] = ()


class Instructions:
    """`time`, here and below, is the fleet's, for the log."""

    def __init__(
        self, scenario: Scenario, latch: EmergencyStop, now: float, standing: Standing
    ) -> None:
        self._names, self._dimension = scenario.names, scenario.arena.dimension
        self.arming = Arming(scenario.hardware is not None, latch, now)
        self.latch = self._newest_latch = latch
        self.demand: SetDemand | None = None
        self.absences, self.directives = Absences(), Directives()
        self.absences.merge(standing.absences)
        self.directives.merge([*standing.goals, *standing.zones])
        self._has_filter, self._alarm = scenario.safety.level == 2, (latch, "")

    @property
    def digest(self) -> int:
        """Equal for two agents whose `standing` is the same."""
        return self.absences.digest ^ self.directives.digest

    @property
    def standing(self) -> Standing:
        held = self.directives
        return Standing(self.absences.entries(), (*held.goals.values(),), (*held.zones.values(),))

    @property
    def demand_serial(self) -> int:
        return self.demand.serial if self.demand else 0

    @property
    def is_fleet_stopped(self) -> bool:
        """An agent that waits to be armed may still hold a stop that the others have had lifted."""
        return max(self.latch, self._newest_latch).stopped

    def objection(self) -> Objection | None:
        if not self.latch.stopped:
            return self.arming.objection()
        latch, cause = self._alarm
        is_ours = cause and latch == self.latch
        return Objection(Reason.STOPPED, Reason.STOPPED.value + f", since {cause}" * bool(is_ours))

    def raise_alarm(self, cause: str, time: float, out: Effects) -> None:
        """Stop the whole fleet, as an operator would."""
        if not self.latch.stopped:
            self.latch = EmergencyStop(max(self.latch, self._newest_latch).serial + 1, True)
            self._alarm = self.latch, cause
            out.records.append(EventRecord(time=time, kind="latch", text=f"stopped, since {cause}"))

    def obey(self, message: Message, time: float, out: Effects) -> None:
        if isinstance(message, SetEmergencyStop):
            self.arming.instructed(message.latch, self.latch)
            self._set_latch(message.latch, time, out)
        elif isinstance(message, SetAbsences):
            if any(entry.agent >= len(self._names) for entry in message.entries):
                raise BadMessageError("invalid")
            before = self.absences.absent
            self.absences.merge(message.entries)
            self._log_absences(before, time, out)
        elif isinstance(message, SetGoals | SetZones):
            if not all(map(self._is_sound, message.entries)):
                raise BadMessageError("invalid")
            self.directives.merge(message.entries)
        elif not isinstance(message, SetDemand) or any(
            any(term.misfits(self._dimension)) for term in message.terms
        ):
            raise BadMessageError("invalid")
        elif self.demand is None or message.serial > self.demand.serial:
            self.demand = message
            terms = [term.model_dump(exclude_none=True) for term in message.terms]
            out.records.append(DemandRecord(time=time, serial=message.serial, terms=terms))

    def hear(self, beat: PeerHeartbeat, time: float, out: Effects) -> None:
        self._newest_latch = max(self._newest_latch, beat.latch)
        if self.arming.armed or beat.latch.stopped:
            self._set_latch(beat.latch, time, out)
        if beat.seen:
            self._see(beat.sender, time, out)

    def see_all(self, world: World, time: float, out: Effects) -> None:
        for agent in self.absences.absent:
            if world.is_in_view(agent):
                self._see(agent, time, out)

    def _see(self, agent: int, time: float, out: Effects) -> None:
        """A vehicle that shows up is not absent, whatever an operator has said."""
        if agent in (before := self.absences.absent):
            self.absences.take_back(agent)
            self._log_absences(before, time, out)

    def news_for(self, beat: PeerHeartbeat) -> list[Message]:
        """What the sender lacks. The stop needs no message: every heartbeat holds it."""
        news: list[Message] = []
        if self.demand and beat.demand < self.demand.serial:
            news.append(self.demand)
        if self.digest != beat.absences:
            news += [SetAbsences(entries=self.absences.entries())] * bool(self.absences.digest)
            news += self.directives.messages()
        return news

    def _is_sound(self, entry: Goal | Zone) -> bool:
        if isinstance(entry, Zone):
            return self._has_filter and is_sound(entry)
        return entry.agent < len(self._names) and len(entry.place) in (0, self._dimension)

    def _set_latch(self, latch: EmergencyStop, time: float, out: Effects) -> None:
        if latch > self.latch:
            self.latch = latch
            text = "stopped" if latch.stopped else "lifted"
            out.records.append(EventRecord(time=time, kind="latch", text=text))

    def _log_absences(self, before: frozenset[int], time: float, out: Effects) -> None:
        for agent in sorted(before ^ self.absences.absent):
            change = "is back" if agent in before else "is declared absent"
            text = f"{self._names[agent]} {change}"
            out.records.append(EventRecord(time=time, kind="peer", text=text))

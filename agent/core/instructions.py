"""What operators have said: the stop, a live demand, and absences. Neighbours pass each on."""

from covey.agent.core.arming import Arming
from covey.agent.core.effects import Effects
from covey.agent.reasons import Objection, Reason, because
from covey.agent.world.snapshot import World
from covey.coordinator.consensus.absences import Absences
from covey.protocol.log.records import DemandRecord, EventRecord
from covey.protocol.wire.codec import BadMessageError
from covey.protocol.wire.messages import (
    EmergencyStop,
    Message,
    PeerHeartbeat,
    SetAbsences,
    SetDemand,
    SetEmergencyStop,
)
from covey.scenario import Scenario


class Instructions:
    """`time`, here and below, is the fleet's, for the log."""

    def __init__(self, scenario: Scenario, latch: EmergencyStop, now: float) -> None:
        self._names, self._dimension = scenario.names, scenario.arena.dimension
        self.arming = Arming(scenario.hardware is not None, latch, now)
        self.latch = self._newest_latch = latch
        self.demand: SetDemand | None = None
        self.absences = Absences()

    @property
    def demand_serial(self) -> int:
        return self.demand.serial if self.demand else 0

    @property
    def is_fleet_stopped(self) -> bool:
        """An agent that waits to be armed may still hold a stop that the others have had lifted."""
        return max(self.latch, self._newest_latch).stopped

    def objection(self) -> Objection | None:
        return because(Reason.STOPPED) if self.latch.stopped else self.arming.objection()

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
        if self.absences.digest not in (0, beat.absences):
            news.append(SetAbsences(entries=self.absences.entries()))
        return news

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

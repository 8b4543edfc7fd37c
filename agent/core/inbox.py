"""What an agent makes of its peers' messages. One that it cannot use raises `BadMessageError`."""

import math

from covey.agent.core.effects import Effects
from covey.agent.core.instructions import Instructions
from covey.agent.core.outbox import Outbox
from covey.coordinator.consensus.membership import Membership
from covey.coordinator.consensus.pair import NOTICE_TICKS, Pair
from covey.models import Vehicle
from covey.protocol.log.records import EventRecord
from covey.protocol.wire.codec import BadMessageError
from covey.protocol.wire.messages import (
    GOAL_POINTS,
    Identity,
    Message,
    PeerHeartbeat,
    PeerMessage,
    PeerPlan,
    SetAbsences,
    SetDemand,
    SetGoals,
    SetZones,
)
from covey.scenario import Scenario


class Inbox:
    def __init__(
        self,
        scenario: Scenario,
        me: Identity,
        vehicles: list[Vehicle],
        members: Membership,
        instructions: Instructions,
        outbox: Outbox,
    ) -> None:
        self._scenario, self._me, self._vehicles = scenario, me, vehicles
        self._members, self._instructions, self._outbox = members, instructions, outbox

    def take(
        self, message: Message, source: int, now: float, time: float, out: Effects
    ) -> Pair | None:
        """Return the pair with the sender, if there is news for its vote. `time` is the fleet's."""
        if isinstance(message, PeerHeartbeat):
            self.check_sender(message, source)
            return self._hear(message, now, time, out)
        if isinstance(message, PeerPlan):
            self.check_sender(message, source)
            return self._store(message)
        is_known = self._members.pair(source).contact.latest is not None
        if not (is_known and isinstance(message, SetDemand | SetAbsences | SetGoals | SetZones)):
            raise BadMessageError("invalid")
        self._instructions.obey(message, time, out)
        return None

    def check_sender(self, message: PeerHeartbeat | PeerMessage, source: int) -> None:
        if message.fleet != self._me.fleet:
            raise BadMessageError("scenario", "runs another scenario")
        if message.sender != source or source == self._me.sender:
            raise BadMessageError("impostor", "claims to be another agent")

    def _hear(self, beat: PeerHeartbeat, now: float, time: float, out: Effects) -> Pair | None:
        scenario = self._scenario
        if beat.state is not None and len(beat.state) != self._vehicles[beat.sender].states:
            raise BadMessageError("invalid")
        pair = self._members.admit(beat, now)
        self._instructions.hear(beat, time, out)
        tick, before = math.ceil(time / scenario.tracker.dt), pair.vote.theirs
        keep_until = tick + NOTICE_TICKS if scenario.safety.level == 2 else math.inf
        standing = pair.hear(beat.incarnation, beat.ballot, keep_until)
        if standing == "unproven":
            return None
        if standing == "restarted":
            text = f"{scenario.names[beat.sender]} has restarted"
            out.records.append(EventRecord(time=time, kind="peer", text=text))
        self._members.hear(beat, now)
        self._outbox.resend(beat, now, out)
        pair.reached_tick = tick if beat.tick is None else beat.tick
        return pair if pair.vote.theirs != before else None

    def _store(self, plan: PeerPlan) -> Pair:
        pair = self._members.pair(plan.sender)
        if plan.incarnation != pair.vote.partner:
            raise BadMessageError("stale")
        point, move = 8 * self._scenario.arena.dimension, plan.move
        if (
            not len(plan.positions) == len(plan.reaches) == self._scenario.planner.horizon * point
            or len(plan.post) not in (0, GOAL_POINTS * point)
            or (plan.way and (len(plan.way.corners) % 16 or len(plan.way.corners) == 16))
            or (move and len(move.places) != len(move.ticks) * len(move.agents) * point)
        ):
            raise BadMessageError("invalid")
        pair.store(plan)
        return pair

"""What an agent knows of the others: who is there, their clocks, and their vehicles."""

import math

import numpy as np

from coordinator.membership import Member, Membership
from hardware.interfaces import Frame
from hardware.vehicles import Vehicle
from protocol.clock import FleetClock
from protocol.codec import BadMessageError
from protocol.messages import Heartbeat
from protocol.scenario import Scenario


class Peers:
    def __init__(self, scenario: Scenario, me: Member, fleet: list[Vehicle], now: float) -> None:
        self._scenario, self._me, self._fleet = scenario, me.agent, fleet
        self._names, self._safety = scenario.names, scenario.safety
        stopping_time = max(vehicle.stopping_time for vehicle in fleet)
        if scenario.safety.level == 1:
            stopping_time = math.inf  # Without room to stop, nobody may be left out.
        self.membership = Membership(me, len(fleet), scenario.safety.lease, stopping_time, now)
        self.clock = FleetClock(scenario.safety.clock_drift, now)
        self.complaints: dict[int, str] = {}
        """Why a peer's messages are being refused."""
        self._told: dict[int, tuple[tuple[float, ...], float]] = {}

    def hear(self, beat: Heartbeat, now: float) -> Member | None:
        """Take in a heartbeat, or refuse it. Return the sender's former life, if any."""
        sender = beat.sender
        if beat.state is not None and len(beat.state) != self._fleet[sender].states:
            raise BadMessageError("invalid")
        former = self.membership.admit(beat, now)
        if former:
            self.clock.forget(sender)
        echo = next((echo for echo in beat.echoes if echo.peer == self._me), None)
        stamps = (echo.sent, echo.received) if echo and self.membership.is_ours(echo, now) else None
        transit = self.clock.hear(sender, now, beat.sent, stamps, beat.shift, beat.steady)
        if transit > self._safety.lease:
            raise BadMessageError("stale")
        self.membership.hear(beat, echo, now)
        if beat.state is not None:
            self._told[sender] = (beat.state, now - transit - beat.state_age)
        self.complaints.pop(sender, None)
        return former

    def sightings(self, frame: Frame, now: float) -> Frame:
        """Motion capture, and where that has lost a vehicle, what its agent last said."""
        lost = np.flatnonzero(~(frame.ages <= self._scenario.tracker.dt)).tolist()
        if not lost:
            return frame
        states, ages = np.nan_to_num(frame.states), frame.ages.copy()
        for agent in lost:
            if agent in self._told:
                state, at = self._told[agent]
                if not ages[agent] < abs(now - at):
                    states[agent, : len(state)], ages[agent] = state, abs(now - at)
        return Frame(states, ages)

    def awaited(self, now: float) -> str | None:
        """Whom the fleet is waiting for before it can start, and why."""
        recent = self.membership.recent(now)
        names = []
        for agent in self.membership.peers:
            beat, why = recent.get(agent), self.complaints.get(agent)
            if beat and beat.state is None:
                why = "sees no vehicle"
            if why or not beat or not self.clock.knows(agent):
                names.append(self._names[agent] + (f" ({why})" if why else ""))
        return ", ".join(names) or None

    def hazard(self, fellows: frozenset[Member], sightings: Frame, now: float) -> str | None:
        """Why driving among these members is not safe now, if it is not."""
        safety, membership = self._safety, self.membership
        if safety.level == 2 and not membership.has_lease(now):
            return "it has lost touch with most of the fleet"
        for agent, _ in sorted(fellows):
            if agent == self._me:
                continue
            if safety.level == 2 and not sightings.ages[agent] <= safety.reaction_time:
                return f"{self._names[agent]} is neither seen nor heard"
            beat = membership.peers[agent].latest
            # A parked peer compares its clock with ours before it drives again.
            if beat and beat.mode != "parked" and self.clock.skew(agent, now) > safety.clock_skew:
                return f"its clock may differ from that of {self._names[agent]}"
        return None

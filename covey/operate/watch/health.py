"""How each agent is doing, from what it publishes. It reads no clock itself."""

import statistics
from collections import deque
from typing import Literal, NamedTuple

import numpy as np

from covey.common.arrays import Array
from covey.coordinator.geometry.walls import steps_at
from covey.models import Vehicle
from covey.protocol.wire.messages import Heartbeat, PeerMessage, Plan, unpack
from covey.scenario import Scenario

_MEMORY_S = 2.0
_LOSS_MAX = 0.1
_NO_COMMIT_ROUNDS = 3
_PLAN_POINTS = 26


class Reading(NamedTuple):
    text: str
    tone: Literal["", "good", "doubtful", "bad"] = ""


class _Arrival(NamedTuple):
    at: float
    sequence: int
    lead: float | None
    """The sender's fleet time minus our clock, less the time under way."""


class Watched:
    """One agent."""

    def __init__(self, scenario: Scenario, vehicle: Vehicle) -> None:
        self._scenario, self._vehicle = scenario, vehicle
        self._arrivals: deque[_Arrival] = deque()
        self._plans: deque[Plan] = deque(maxlen=3)
        self.beat: Heartbeat | None = None

    def hear(self, message: Heartbeat | PeerMessage, now: float) -> None:
        if isinstance(message, Plan):
            if not self._plans or self._plans[-1].switch != message.switch:
                self._plans.append(message)
        elif isinstance(message, Heartbeat):
            if self.beat and self.beat.incarnation != message.incarnation:
                self._arrivals.clear()
                self._plans.clear()
            lead = None if message.shift is None else message.sent + message.shift - now
            self._arrivals.append(_Arrival(now, message.sequence, lead))
            while self._arrivals[0].at < now - _MEMORY_S:
                self._arrivals.popleft()
            self.beat = message

    def heard(self, now: float) -> bool:
        patience = max(0.5, 3 * self._scenario.tracker.dt)
        return bool(self._arrivals) and now - self._arrivals[-1].at < patience

    def lead(self) -> float | None:
        """Its fleet time minus our clock. The message that came quickest tells best."""
        return max((a.lead for a in self._arrivals if a.lead is not None), default=None)

    def last_time(self) -> float | None:
        """The fleet's time when it was last heard."""
        return (
            self.beat.sent + self.beat.shift if self.beat and self.beat.shift is not None else None
        )

    def state(self) -> Array | None:
        state = self.beat and self.beat.state
        return np.array(state) if state and len(state) == self._vehicle.states else None

    def plan(self, tick: int) -> Array | None:
        """Points along what is left of the plan in force."""
        planner, dimension = self._scenario.planner, self._scenario.arena.dimension
        plan = next((plan for plan in reversed(self._plans) if plan.switch <= tick), None)
        if plan is None or not plan.positions or len(unpack(plan.positions)) % dimension:
            return None
        ticks = tick + np.linspace(1, planner.horizon, _PLAN_POINTS).astype(np.intp)
        positions = unpack(plan.positions).reshape(-1, dimension)
        return positions[steps_at(ticks, plan.switch, len(positions), planner.mode == "periodic")]

    def readings(self, now: float, fleet_lead: float | None) -> dict[str, Reading]:
        beat = self.beat
        if beat is None:
            return {"link": Reading("never heard", "bad")}
        if not self.heard(now):
            silence = Reading(f"silent for {now - self._arrivals[-1].at:.0f} s", "bad")
            return {"link": silence, "status": Reading(f"was: {beat.status}")}
        return {
            "link": self._link(),
            "clock": self._clock(beat, fleet_lead),
            "pose": self._pose(beat),
            "vote": self._vote(beat),
            "battery": Reading("" if beat.battery is None else f"{beat.battery:.2f} V"),
            "status": Reading(beat.status, "good" if beat.mode == "driving" else "doubtful"),
        }

    def _link(self) -> Reading:
        sent = self._arrivals[-1].sequence - self._arrivals[0].sequence + 1
        loss = max(1 - len(self._arrivals) / max(sent, 1), 0.0)
        return Reading(f"{loss:.0%} lost", "good" if loss <= _LOSS_MAX else "doubtful")

    def _clock(self, beat: Heartbeat, fleet_lead: float | None) -> Reading:
        lead = self.lead()
        if not beat.steady:
            return Reading("jumped", "bad")
        if lead is None or fleet_lead is None:
            return Reading("not set", "doubtful")
        within = abs(lead - fleet_lead) <= self._scenario.safety.clock_skew / 2
        return Reading(f"{1e3 * (lead - fleet_lead):+z.1f} ms", "good" if within else "doubtful")

    def _pose(self, beat: Heartbeat) -> Reading:
        if (age := beat.pose_age) is None:
            return Reading("none", "bad")
        text = f"{1e3 * age:z.0f} ms" if age < 1 else f"{age:.1f} s"
        return Reading(text, "good" if age <= self._scenario.safety.reaction_time else "bad")

    def _vote(self, beat: Heartbeat) -> Reading:
        held, names = beat.ballot.held, self._scenario.names
        if held is None:
            return Reading("no walls yet", "doubtful")
        # Its present round counts too, though that is still open.
        ticks = beat.switch - held.switch
        if ticks <= _NO_COMMIT_ROUNDS * max(beat.stride, self._scenario.planner.every):
            return Reading("committing", "good")
        text = f"no commit for {ticks * self._scenario.tracker.dt:.0f} s"
        if beat.ballot.promised:
            text += ", voted yes"
        elif lacking := [names[index] for index in beat.lacks if index < len(names)]:
            text += f", lacks {lacking[0]}'s plan"
        return Reading(text, "doubtful")


def fleet_lead(agents: list[Watched], now: float) -> float | None:
    """Fleet time minus our clock, once the fleet has a start."""
    leads = [lead for agent in agents if agent.heard(now) and (lead := agent.lead()) is not None]
    return statistics.median(leads) if leads else None

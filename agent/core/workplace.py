"""What a working floor asks of one agent: its own goal, the closed zones, and the people."""

import math

import numpy as np

from covey.agent.control.courtesy import Surroundings
from covey.agent.core.effects import Effects
from covey.agent.reasons import Objection, Reason
from covey.agent.world.margins import berth_for, margins_for
from covey.agent.world.people import NOBODY, OPERATOR, People
from covey.agent.world.zones import Zones
from covey.common.arrays import Array
from covey.coordinator.consensus.directives import Directives
from covey.hardware.interfaces.people import PeopleReport
from covey.models import Vehicle
from covey.protocol.log.records import (
    INSIDE_A_ZONE,
    EventRecord,
    GoalRecord,
    PeopleRecord,
    ZonesRecord,
)
from covey.protocol.wire.codec import BadMessageError
from covey.protocol.wire.messages import (
    TEXT_MAX,
    Duty,
    Goal,
    Identity,
    SetPeople,
    Zone,
    pack,
    unpack,
)
from covey.scenario import Scenario

_PEOPLE_TOLD_S = 0.2  # To the log, and to operators.
_ARRIVED_RADII = 0.5
_PASSING_S = 15.0


class Workplace:
    def __init__(
        self, scenario: Scenario, me: Identity, vehicle: Vehicle, directives: Directives
    ) -> None:
        self._me, self._vehicle, self._directives = me, vehicle, directives
        self._margins = margins = margins_for(scenario, vehicle)
        self._near_m = _ARRIVED_RADII * vehicle.radius + margins.jump_m / 2
        self.zones, self.people = (
            Zones(margins),
            People(scenario.people) if scenario.people else None,
        )
        self._digest, self._closed = 0, list[Zone]()
        self._goal: Goal | None = None
        self._held: tuple[float, list[float]] | None = None
        """Since when, and where, people have kept the vehicle."""
        self._refused_at, self.stall = -math.inf, ""
        self._alarm: str | None = None
        self._has_arrived, self._hindrance = False, ""
        self._logged_at = self._told_at = -math.inf
        self.sent_to: Array | None = None
        self._scenario, self._rival = scenario, ""
        """Who was sent to our place before us."""
        self._waits_at: Array | None = None

    @property
    def target(self) -> Array | None:
        """Its goal or, while that is another's, the place where it waits."""
        return self._waits_at if self._rival else self.sent_to

    @property
    def surroundings(self) -> Surroundings | None:
        """None if there is nothing for the safety filter to look at."""
        walkers, closed = self.people.walkers if self.people else NOBODY, self.zones.closure.ground
        return Surroundings(walkers, closed) if walkers.names or closed else None

    def objection(self, now: float) -> Objection | None:
        return self.people.objection(now) if self.people else None

    def follow(self, time: float, out: Effects) -> None:
        """Take up what operators have said since the last call."""
        if self._directives.digest == self._digest:
            return
        self._digest, closed = self._directives.digest, self._directives.closed
        if closed != self._closed:
            before, self._closed = self._closed, closed
            zones = {zone.name: [*map(list, zone.corners)] for zone in closed}
            out.records.append(ZonesRecord(time=time, zones=zones))
            texts = [f"the zone {z.name} is closed" for z in closed if z not in before]
            texts += [f"the zone {z.name} is open" for z in before if z.name not in zones]
            out.records += [EventRecord(time=time, kind="zone", text=text) for text in texts]
        if (goal := self._directives.goals.get(self._me.sender)) != self._goal:
            was_sent, self._goal = self.sent_to is not None, goal
            self.sent_to = np.array(goal.place) if goal and goal.place else None
            if was_sent or self.sent_to is not None:
                self._log_goal(False, "", time, out)
        if (rival := self._find_rival()) != self._rival:
            self._rival, self._waits_at = rival, None

    def place(self, state: Array, hindrance: str, time: float, out: Effects) -> bool:
        """Call once a tick. Returns whether a zone may have made the plan void."""
        if self.sent_to is None and not (self._closed or any(self.zones.closure)):
            return False
        position = state[self._vehicle.position]
        if self._rival and self._waits_at is None:
            self._waits_at = position.copy()
        if self.sent_to is not None:
            away_m = math.dist(position, self.sent_to)
            has_arrived = (
                away_m < 2 * self._near_m
                if self._has_arrived
                else (away_m < self._near_m and self._vehicle.speed(state) < self._margins.rest_m_s)
            )
            hindrance = f"{self._rival} was sent there first" if self._rival else hindrance
            hindrance = "" if has_arrived else hindrance or self.stall
            if (has_arrived, hindrance) != (self._has_arrived, self._hindrance):
                self._log_goal(has_arrived, hindrance, time, out)
        was_inside, is_new = (
            bool(self.zones.closure.leaving),
            self.zones.update(self._closed, position),
        )
        if was_inside != bool(self.zones.closure.leaving):
            text = "it is out of the closed zones" if was_inside else INSIDE_A_ZONE
            out.records.append(EventRecord(time=time, kind="errand", text=text))
        return is_new

    def note(
        self, objection: Objection | None, state: Array, now: float, time: float, out: Effects
    ) -> None:
        """Call once a tick among people. They pass, so only one who stays makes a stall."""
        position = self._vehicle.place(state)
        if self._held and math.dist(position, self._held[1]) > 2 * self._vehicle.radius:
            self._held, self.stall = None, ""
        if objection and objection.reason in (Reason.PERSON_NEAR, Reason.NO_PEOPLE):
            self._held, self._refused_at = self._held or (now, position), now
            if now - self._held[0] > _PASSING_S and not self.stall:
                assert self.people
                lost = self.people.lost(now)
                self.stall = (
                    f"the person {lost[0][:40]!r} is lost" if lost else "a person stays in its way"
                )
                self.stall = objection.text if objection.reason is Reason.NO_PEOPLE else self.stall
                out.records.append(EventRecord(time=time, kind="stalled", text=self.stall))
        elif now - self._refused_at > _PASSING_S:
            self._held, self.stall = None, ""

    def hear(self, message: SetPeople, now: float) -> PeopleReport | None:
        """None if it is for a former life of this agent, whose clock was another."""
        rows = unpack(message.rows)
        is_whole = len(rows) == 3 * len(message.names) and not (rows[2::3] < 0).any()
        if not (self.people and is_whole):
            raise BadMessageError("invalid")
        if message.incarnation != self._me.incarnation or message.seen_at > now:
            return None
        rows = rows.reshape(-1, 3)
        return PeopleReport(message.names, rows[:, :2], rows[:, 2], now - message.seen_at)

    def see(
        self, report: PeopleReport, now: float, time: float, out: Effects, source: str = OPERATOR
    ) -> None:
        assert self.people
        self._alarm = self.people.see(source, report, now) or self._alarm
        if now - self._logged_at >= _PEOPLE_TOLD_S - 1e-3:
            self._logged_at, (names, places, seen_at, _) = now, self.people.walkers
            x, y, ages = np.vstack([places.T, now - seen_at]).round(3).tolist()
            out.records.append(PeopleRecord(time=time, names=[*names], x=x, y=y, ages=ages))

    def alarm(self, has_leapt: bool) -> str | None:
        """Why the fleet must stop, if it must. Across a leap of our clock no age or speed holds."""
        alarm, self._alarm = self._alarm, None
        if has_leapt and self.people:
            self.people.forget()
        return None if has_leapt else alarm

    def duty(self, now: float, speaks_for_all: bool) -> Duty | None:
        if not (self._digest or self.people):
            return None
        people = None
        if self.people and speaks_for_all and now - self._told_at >= _PEOPLE_TOLD_S / 2:
            self._told_at, people = now, pack(self.people.walkers.places)
        return Duty(
            **self._me._asdict(),
            goal=self._goal,
            has_arrived=self._has_arrived,
            hindrance=self._hindrance[:TEXT_MAX],
            digest=self._digest,
            people=people,
        )

    def _find_rival(self) -> str:
        """Or two that are sent to one charger would push each other off it."""
        if not (own := self._goal) or not own.place:
            return ""
        radii, names = self._scenario.radii, self._scenario.names
        spare_m = berth_for(self._scenario, self._vehicle) - self._vehicle.radius
        for goal in sorted(self._directives.goals.values(), key=lambda goal: (goal.serial, goal)):
            apart_m = radii[goal.agent] + self._vehicle.radius + 2 * spare_m
            if goal.place and math.dist(goal.place, own.place) < apart_m:
                return "" if goal == own else names[goal.agent]
        return ""

    def _log_goal(self, has_arrived: bool, hindrance: str, time: float, out: Effects) -> None:
        self._has_arrived, self._hindrance = has_arrived, hindrance
        goal = None if self.sent_to is None else self.sent_to.tolist()
        place = f"[{', '.join(f'{value:.6g}' for value in goal or ())}]"
        text = f"it has arrived at {place}" if has_arrived else f"it is on its way to {place}"
        text = f"it cannot get to {place}: {hindrance}" if hindrance else text
        out.records += [
            GoalRecord(time=time, goal=goal, arrived=has_arrived, hindrance=hindrance),
            EventRecord(time=time, kind="goal", text=text if goal else "it is released"),
        ]

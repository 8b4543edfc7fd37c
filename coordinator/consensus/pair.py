"""All that an agent holds about one other: their contact, their vote, and their walls in time.

A heartbeat carries a *wall lease*: its sender keeps to the pair's walls from some tick on. The
receiver may rely on that for a few ticks. So an agent withdraws its lease, and waits for longer
than that, before it drops a wall.
"""

import hashlib
import math
from dataclasses import replace
from typing import Literal, NamedTuple

from covey.common.arrays import resampled
from covey.coordinator.consensus.contact import Contact
from covey.coordinator.consensus.vote import PairVote
from covey.coordinator.geometry.footprints import Footprints
from covey.coordinator.geometry.walls import Wall, pair_wall
from covey.protocol.wire.messages import (
    DRIVE_TICKS,
    LEAD_TICKS_MAX,
    PairBallot,
    PeerPlan,
    PlanPair,
    unpack,
)

ROUNDS_KEPT = 4
WALL_LEASE_TICKS = 8
"""For how long a lease may be relied on, from the sending of the heartbeat that it answers."""
SKEW_TICKS_MAX = 1.0
"""By how much two clocks may differ, if one agent is to rely on the other's lease."""
# A filter checks until a gap, at most half a tick, after its order's driving ends. On the peer's
# clock that may be later, and the row that the peer then plays ends on the tick after.
_LOOKAHEAD_TICKS = math.ceil(DRIVE_TICKS + 0.5 + SKEW_TICKS_MAX)
NOTICE_TICKS = WALL_LEASE_TICKS + LEAD_TICKS_MAX + _LOOKAHEAD_TICKS + 1
HISTORY_TICKS = 10 + LEAD_TICKS_MAX
"""For how long an ended wall is kept, since the safety filter looks back to a sighting."""
_TAKEOVER_TICKS = _LOOKAHEAD_TICKS + 1  # A filter that looked less far may not know the new wall.


class Published(NamedTuple):
    """One of our own plans."""

    serial: int
    switch: int
    footprints: Footprints


class Span(NamedTuple):
    """A wall, which binds from the tick `begin` to just before `until`."""

    wall: Wall
    name: str
    serial: int
    """Of our plan behind it."""
    covers: bool
    """Whether the neighbour takes its share of the work."""
    begin: int
    until: float = math.inf


class Pair:
    def __init__(self, me: int, peer: int, incarnation: int, clearance_m: float, periodic: bool):
        self.peer, self._me = peer, me
        self._clearance_m, self._periodic = clearance_m, periodic
        self.contact, self.vote = Contact(), PairVote(incarnation)
        self.leased_from: int | None = None
        """The tick from which we have undertaken to keep to the walls."""
        self.given_up = False
        """Whether the neighbour is an obstacle, until the next commit."""
        self.notice_ticks = 0
        """Until the walls are dropped. Meanwhile there is no YES."""
        self.reached_tick = 0
        """At which the peer's latest order started, when it was last heard."""
        self.plans: dict[int, PeerPlan] = {}
        self._voted: dict[PlanPair, Span] = {}
        self._outgoing: list[Span] = []
        self._retirements = 0
        self._candidate: tuple[PlanPair, Wall] | None = None

    @property
    def newest_plan(self) -> PeerPlan | None:
        return next(reversed(self.plans.values()), None)

    @property
    def latest_plan(self) -> int:
        """The serial of `newest_plan`, or 0 if none has come."""
        return plan.serial if (plan := self.newest_plan) else 0

    @property
    def held(self) -> Span | None:
        return self.vote.held and self._voted[self.vote.held]

    @property
    def revision(self) -> object:
        """It changes whenever `spans` do, except by the passing of time."""
        vote = self.vote
        return self.peer, vote.partner, vote.held, vote.promised, self._retirements

    def spans(self, since: int) -> list[Span]:
        """The walls that bind at this tick or later, oldest first."""
        outgoing = [span for span in self._outgoing if span.until > since]
        return [*outgoing, *map(self._voted.__getitem__, self.vote.binding())]

    def obeyed(self, tick: int) -> list[str]:
        if self.leased_from is None or tick < self.leased_from:
            return []
        return [span.name for span in self.spans(tick) if span.begin <= tick]

    def is_anchored(self, tick: int, serial: float) -> bool:
        """Whether the walls that bind us were all built on our plans from this one on."""
        has_walls = self.given_up or bool(self.obeyed(tick))
        return has_walls and all(span.serial >= serial for span in self.spans(tick))

    def hear(
        self, incarnation: int, ballot: PairBallot, keep_until: float
    ) -> Literal["known", "new", "unproven", "restarted"]:
        """As `PairVote.hear`. The walls of a former incarnation bind until `keep_until`."""
        before, had_partner = self.vote.binding(), self.vote.partner is not None
        standing = self.vote.hear(incarnation, ballot)
        if standing == "new" and had_partner:
            self._retire([self._voted[plans] for plans in before], keep_until)
            self.plans, self._voted, self._candidate = {}, {}, None
            if keep_until < math.inf:
                self.leased_from, self.given_up = None, True
            return "restarted"
        return standing

    def store(self, plan: PeerPlan) -> None:
        if plan.serial > self.latest_plan:
            self.plans.pop(plan.switch, None)
            self.plans[plan.switch] = plan
            if len(self.plans) > ROUNDS_KEPT:
                del self.plans[next(iter(self.plans))]

    def motion(self, published: list[Published]) -> Published | None:
        """Our plan to vote on, among those for whose switch we also hold the peer's plan.

        It is the one on which the peer has already voted YES, or else the latest.

        Two agents that always took the latest could overtake each other for ever on a slow link.
        """
        if self.vote.promised or self.notice_ticks:
            return None
        if not published or published[-1].serial <= self.vote.closed:
            return None
        met = [
            own for own in published if own.serial > self.vote.closed and own.switch in self.plans
        ]
        awaited = self.vote.theirs and self.vote.theirs.promised
        return next((own for own in met if awaited and own.serial == awaited.other), None) or (
            met[-1] if met else None
        )

    def wall_for(self, own: Published) -> Wall:
        other = self.plans[own.switch]
        plans = PlanPair(own.serial, other.serial)
        if self._candidate is None or self._candidate[0] != plans:
            shape = own.footprints.positions.shape
            theirs = Footprints(
                *(unpack(p).reshape(shape) for p in (other.positions, other.reaches))
            )
            is_first = self._me < self.peer
            wall = pair_wall(
                own.footprints, theirs, self._clearance_m, is_first, own.switch, self._periodic
            )
            if other.post:
                goal = unpack(other.post).reshape(-1, shape[1])
                wall = replace(wall, sites=resampled(goal, shape[0]))
            self._candidate = plans, wall
        return self._candidate[1]

    def promise(self, own: Published, tick: int) -> None:
        """Vote YES. The wall binds from its switch, but only once every issued order has ended.

        The order that starts at `tick` was checked without the wall, and may be the last.
        """
        other = self.plans[own.switch]
        plans = PlanPair(own.serial, other.serial)
        self.vote.promise(plans)
        sides = sorted(
            [
                (self._me, self.vote.incarnation, own.serial),
                (self.peer, other.incarnation, other.serial),
            ]
        )
        digest = hashlib.blake2b(repr(sides).encode(), digest_size=4).hexdigest()
        name = f"{sides[0][0]}-{sides[1][0]}/{own.switch}:{digest}"
        begin = max(own.switch, tick + DRIVE_TICKS + 1)
        span = Span(self.wall_for(own), name, own.serial, other.covers, begin)
        self._voted = {kept: self._voted.get(kept, span) for kept in self.vote.binding()}

    def decide(self, tick: int) -> bool | None:
        """As `PairVote.decide`."""
        old = self.held
        committed = self.vote.decide()
        if committed and (new := self.held):
            takeover = max(new.wall.start, max(tick, self.reached_tick) + _TAKEOVER_TICKS)
            self._retire([old] if old else [], takeover)
            if not self.notice_ticks:
                self.given_up = False
                self.leased_from = (
                    takeover if self.leased_from is None else min(self.leased_from, takeover)
                )
        return committed

    def give_up(self) -> None:
        """Treat the neighbour as an obstacle from now on."""
        self.given_up = True
        self.give_notice()

    def give_notice(self) -> None:
        if not self.notice_ticks and (self.vote.binding() or self._binds_for_good()):
            self.leased_from, self.notice_ticks = None, NOTICE_TICKS

    def forget_time(self) -> None:
        """Our ticks are no longer those in which the lease and the plans were given."""
        self.leased_from, self.plans, self._candidate = None, {}, None

    def count_tick(self, tick: int) -> None:
        """Notice is counted in ticks that were run, since a clock may leap."""
        if self.notice_ticks:
            self.notice_ticks -= 1
            if not self.notice_ticks:
                self.vote.drop()
                self._voted, self._outgoing = {}, []
                self._retirements += 1
        if self._outgoing and self._outgoing[0].until <= tick - HISTORY_TICKS:
            self._outgoing = [s for s in self._outgoing if s.until > tick - HISTORY_TICKS]

    def _binds_for_good(self) -> bool:
        return any(span.until == math.inf for span in self._outgoing)

    def _retire(self, spans: list[Span], until: float) -> None:
        self._retirements += 1
        self._outgoing = [
            span if span.until <= until else span._replace(until=until)
            for span in self._outgoing + spans
        ]

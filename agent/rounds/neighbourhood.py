"""With whom an agent keeps a wall: who is near, who answers, and who has become an obstacle.

At level 2 none of this bears on safety, since the safety filter needs no wall. At level 1 the walls
are all there is. So there everyone is a neighbour, and only an operator can end a wall.
"""

import math
from collections.abc import Iterable

import numpy as np

from covey.agent.control.leases import WallLease, lease_from
from covey.agent.reasons import Objection, Reason, because
from covey.agent.rounds.silence import Silence
from covey.agent.world.snapshot import World
from covey.coordinator.consensus.membership import Membership
from covey.coordinator.consensus.pair import NOTICE_TICKS, Pair
from covey.coordinator.geometry.neighbours import neighbours_of
from covey.models import Vehicle
from covey.protocol.log.records import EventRecord, Record
from covey.scenario import Scenario

_CHOOSE_EVERY_LEASES = 0.25
_DEADLOCK_LEASES = 3.0


class Neighbourhood:
    def __init__(
        self, scenario: Scenario, me: int, vehicles: list[Vehicle], members: Membership
    ) -> None:
        self._me, self._members = me, members
        self._names, self._safety, self._dt = scenario.names, scenario.safety, scenario.tracker.dt
        self._arena, self._shares_poses = scenario.arena.walls(), scenario.shares_poses
        self._may_drop_walls = scenario.safety.level == 2
        self._starts = np.array([agent.start for agent in scenario.agents])
        self._chosen_at, self._stuck_since = -math.inf, math.inf
        self._born_at = math.inf
        self.silence = Silence(me, scenario.safety.lease, [vehicle.radius for vehicle in vehicles])
        self.pairs: list[Pair] = []
        """With the neighbours, and with former ones until their notice has run out."""

    def update(self, world: World, has_started: bool) -> None:
        members, now = self._members, world.now
        self._born_at = min(self._born_at, now)
        if now - self._chosen_at >= _CHOOSE_EVERY_LEASES * self._safety.lease:
            self._chosen_at = now
            members.want(self._nearby(world), now)
        members.update(world.absent, now)
        self.silence.watch(members.silent, members.answering, world, not has_started)

    def tend(
        self, tick: int, now: float, is_waiting: bool, anchor: float, log: list[Record]
    ) -> list[Pair]:
        """Give notice where a wall should go, and return this tick's pairs.

        `is_waiting`: the vehicle lacks only walls that are built on its plan `anchor` or later.
        """
        neighbours, before, former = self._members.neighbours, self.pairs, []
        for pair in before:
            pair.count_tick(tick)
            if pair.peer not in neighbours:
                pair.give_notice()
                former += [pair] * (pair.notice_ticks > 0)
        self.pairs = [self._members.pair(agent) for agent in neighbours]
        if former:
            self.pairs = sorted(self.pairs + former, key=lambda pair: pair.peer)
        # A silent peer may still rely on a wall lease of our former life, which gave no notice.
        if self._may_drop_walls and now - self._born_at >= NOTICE_TICKS * self._dt:
            unanchored = (pair for pair in before if not pair.is_anchored(tick, anchor))
            for pair, why in self._hopeless(now, unanchored if is_waiting else None):
                if not pair.given_up:
                    text = f"{self._names[pair.peer]} {why}, and is now an obstacle"
                    log.append(EventRecord(time=tick * self._dt, kind="peer", text=text))
                pair.give_up()
        return self.pairs

    def lease(self, now: float, peer: int) -> WallLease | None:
        """If the safety filter may count on one."""
        members = self._members
        if peer not in members.neighbours:
            return None
        return lease_from(members.pair(peer), members.clock, self._dt, self._safety.link_gap, now)

    def obstacles(self, world: World) -> list[int]:
        return [
            pair.peer
            for pair in self.pairs
            if (pair.given_up or pair.peer in self.silence.idle)
            and world.ages[pair.peer] < math.inf
        ]

    def awaited(self, world: World, expected: frozenset[int]) -> Objection | None:
        """The neighbours that are not ready. No start is made without the `expected` ones."""
        excused = self.silence.idle if self._may_drop_walls else set()
        if self._members.clock.shift is None:
            excused = excused - expected
        excused = excused | {pair.peer for pair in self.pairs if pair.given_up}
        names = self._members.awaited(excused, world.never_seen(), world.now)
        return because(Reason.AWAITING_PEERS, ", ".join(names)) if names else None

    def objection(self) -> Objection | None:
        """Why the agent should leave the work to others."""
        is_outnumbered = self._may_drop_walls and self.silence.is_outnumbered
        return because(Reason.OUTNUMBERED) if is_outnumbered else None

    def hazard(self, world: World) -> Objection | None:
        """Why the walls alone, as at level 1, do not keep the vehicles apart just now."""
        if self._may_drop_walls:
            return None
        members = self._members
        for agent in members.neighbours:
            if agent in world.lost:  # A moving wall may pass over it.
                return because(Reason.PEER_LOST, self._names[agent])
            beat = members.pair(agent).contact.latest
            # A parked peer compares its clock with ours before it drives again.
            is_driving = beat and not beat.parked and agent not in self.silence.idle
            if is_driving and members.clock.skew(agent, world.now)[0] > self._safety.clock_skew:
                return because(Reason.CLOCKS_DIFFER, self._names[agent])
        return None

    def _nearby(self, world: World) -> set[int]:
        if not (self._may_drop_walls and self._shares_poses):  # Only a neighbour says where it is.
            return set(range(len(self._names))) - {self._me}
        covering = np.ones(len(self._names), bool)
        covering[[*world.absent, *self.silence.idle]] = False
        positions, doubts_m = world.positions, world.doubts_m()
        if world.lost:
            positions = np.where(np.isfinite(doubts_m)[:, None], positions, self._starts)
            # An agent that has seen nothing yet would otherwise ask twice as many.
            doubts_m[slice(None) if doubts_m[self._me] == math.inf else list(world.absent)] = 0.0
        return neighbours_of(self._me, positions, doubts_m, covering, self._arena)

    def _hopeless(self, now: float, unanchored: Iterable[Pair] | None) -> list[tuple[Pair, str]]:
        silence, pair = self.silence, self._members.pair
        hopeless = [(pair(agent), "is silent and at rest") for agent in sorted(silence.idle)]
        if unanchored is None:
            self._stuck_since = math.inf
            return hopeless
        hopeless += [(pair(agent), "is silent") for agent in silence.restless]
        self._stuck_since = min(self._stuck_since, now)
        if now - self._stuck_since > _DEADLOCK_LEASES * self._safety.lease:
            self._stuck_since = now
            hopeless += [(stuck, "agrees to no wall") for stuck in unanchored]
        return hopeless

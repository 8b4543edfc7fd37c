"""With whom an agent keeps a wall: who is near, who answers, and who has become an obstacle.

At level 2 none of this bears on safety, since the safety filter needs no wall. At level 1 the walls
are all there is. So there everyone is a neighbour, and only an operator can end a wall.
"""

import math

import numpy as np

from covey.agent.core.effects import Effects
from covey.agent.rounds.rounds import Rounds
from covey.agent.rounds.silence import Silence
from covey.agent.world.tracks import Sightings
from covey.coordinator.consensus.membership import Peers
from covey.coordinator.consensus.pair import NOTICE_TICKS, Pair
from covey.coordinator.geometry.neighbours import neighbours_of
from covey.models import Vehicle
from covey.protocol.log.records import EventRecord
from covey.scenario import Scenario

_CHOOSE_EVERY_LEASES = 0.25
_DEADLOCK_LEASES = 3.0


class Neighbourhood:
    def __init__(
        self,
        scenario: Scenario,
        me: int,
        vehicles: list[Vehicle],
        peers: Peers,
        sightings: Sightings,
        rounds: Rounds,
    ) -> None:
        self._me, self._peers, self._sightings, self._rounds = me, peers, sightings, rounds
        self._names, self._safety, self._dt = scenario.names, scenario.safety, scenario.tracker.dt
        self._arena, self._shares_poses = scenario.arena.walls(), scenario.shares_poses
        self._starts = np.array([agent.start for agent in scenario.agents])
        self._chosen_at, self._stuck_since = -math.inf, math.inf
        self._born_at = math.inf
        self.silence = Silence(me, scenario.safety.lease, [vehicle.radius for vehicle in vehicles])
        self.pairs: list[Pair] = []
        """With the neighbours, and with former ones until their notice has run out."""

    @property
    def may_drop_walls(self) -> bool:
        return self._safety.level == 2

    def survey(self, absent: frozenset[int], now: float, has_started: bool) -> None:
        peers, self._born_at = self._peers, min(self._born_at, now)
        if now - self._chosen_at >= _CHOOSE_EVERY_LEASES * self._safety.lease:
            self._chosen_at = now
            peers.want(self._nearby(absent), now)
        peers.update(absent, now)
        self.silence.watch(peers.silent, peers.answering, self._sightings, now, not has_started)

    def tend(self, tick: int, now: float, is_waiting: bool, out: Effects) -> None:
        """Give notice where a wall should go. `is_waiting`: only walls keep the vehicle parked."""
        neighbours, former = self._peers.neighbours, []
        for pair in self.pairs:
            pair.count_tick(tick)
            if pair.peer not in neighbours:
                pair.give_notice()
                former += [pair] * (pair.notice_ticks > 0)
        self.pairs = [self._rounds.pair(agent) for agent in neighbours]
        if former:
            self.pairs = sorted(self.pairs + former, key=lambda pair: pair.peer)
        # A silent peer may still rely on a pledge of our former life, which gave no notice.
        if self.may_drop_walls and now - self._born_at >= NOTICE_TICKS * self._dt:
            for pair, why in self._hopeless(tick, now, is_waiting):
                if not pair.given_up:
                    text = f"{self._names[pair.peer]} {why}, and is now an obstacle"
                    out.records.append(EventRecord(time=tick * self._dt, kind="peer", text=text))
                pair.give_up()

    def obstacles(self) -> list[int]:
        idle, ages = self.silence.idle, self._sightings.ages
        return [
            pair.peer
            for pair in self.pairs
            if (pair.given_up or pair.peer in idle) and ages[pair.peer] < math.inf
        ]

    def objection(self) -> str | None:
        """Why the agent should leave the work to others."""
        if self.may_drop_walls and self.silence.is_outnumbered:
            return "it has lost touch with most of its neighbours"
        return None

    def hazard(self, now: float) -> str | None:
        """Why the walls alone, as at level 1, do not keep the vehicles apart just now."""
        if self.may_drop_walls:
            return None
        peers = self._peers
        for agent in peers.neighbours:
            if agent in self._sightings.lost:  # A moving wall may pass over it.
                return f"{self._names[agent]} is neither seen nor heard"
            beat = peers.contact(agent).latest
            # A parked peer compares its clock with ours before it drives again.
            is_driving = beat and not beat.parked and agent not in self.silence.idle
            if is_driving and peers.clock.skew(agent, now)[0] > self._safety.clock_skew:
                return f"its clock may differ from that of {self._names[agent]}"
        return None

    def _nearby(self, absent: frozenset[int]) -> set[int]:
        if not (self.may_drop_walls and self._shares_poses):  # Only a neighbour says where it is.
            return set(range(len(self._names))) - {self._me}
        sightings, covering = self._sightings, np.ones(len(self._names), bool)
        covering[[*absent, *self.silence.idle]] = False
        positions, doubts_m = sightings.positions, sightings.doubts_m()
        if sightings.lost:
            positions = np.where(np.isfinite(doubts_m)[:, None], positions, self._starts)
            # An agent that has seen nothing yet would otherwise ask twice as many.
            doubts_m[slice(None) if doubts_m[self._me] == math.inf else list(absent)] = 0.0
        return neighbours_of(self._me, positions, doubts_m, covering, self._arena)

    def _hopeless(self, tick: int, now: float, is_waiting: bool) -> list[tuple[Pair, str]]:
        silence, pair = self.silence, self._rounds.pair
        hopeless = [(pair(agent), "is silent and at rest") for agent in sorted(silence.idle)]
        if not is_waiting:
            self._stuck_since = math.inf
            return hopeless
        hopeless += [(pair(agent), "is silent") for agent in silence.restless]
        self._stuck_since = min(self._stuck_since, now)
        if now - self._stuck_since > _DEADLOCK_LEASES * self._safety.lease:
            self._stuck_since = now
            hopeless += [(stuck, "agrees to no wall") for stuck in self._rounds.unanchored(tick)]
        return hopeless

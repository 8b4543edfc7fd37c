"""The plans that agents exchange, and the partition that a full set of them proposes."""

import hashlib
from typing import NamedTuple

import numpy as np

from agent.margins import margins_for
from agent.trajectory import Trajectory, footprints_of
from coordinator.footprints import Footprints
from coordinator.membership import Member
from coordinator.partition import Partition, build_partition
from hardware.vehicles import Vehicle
from protocol.codec import BadMessageError
from protocol.messages import Plan, Proposal, pack, unpack
from protocol.scenario import Scenario

_ROUNDS_KEPT = 3


class Candidate(NamedTuple):
    proposal: Proposal
    voters: frozenset[Member]
    partition: Partition
    blocked_by: list[int]
    """The agents into whose vehicles our plan would run."""


class Exchange:
    def __init__(self, scenario: Scenario, me: Member, fleet: list[Vehicle]) -> None:
        self._me, self._vehicle, self._fingerprint = me, fleet[me.agent], scenario.fingerprint()
        self._shape = (scenario.planner.horizon, scenario.arena.dimension)
        self._periodic, self._walls = scenario.planner.mode == "periodic", scenario.arena.walls()
        margins = {vehicle: margins_for(scenario, vehicle) for vehicle in set(fleet)}
        self._lag = margins[self._vehicle].plan_lag
        self._clearances = np.array([margins[vehicle].clearance for vehicle in fleet])
        self._plans: list[dict[int, Plan]] = [{} for _ in fleet]

    def publish(self, plan: Trajectory) -> Plan:
        positions, reaches = footprints_of(self._vehicle, plan.states, self._lag)
        message = Plan(
            fleet=self._fingerprint,
            sender=self._me.agent,
            incarnation=self._me.incarnation,
            switch=plan.start,
            positions=pack(positions),
            reaches=pack(reaches),
        )
        self.store(message)
        return message

    def store(self, plan: Plan) -> None:
        size = 8 * self._shape[0] * self._shape[1]
        if len(plan.positions) != size or len(plan.reaches) != size:
            raise BadMessageError("invalid")
        kept = self._plans[plan.sender]
        kept[plan.switch] = plan
        if len(kept) > _ROUNDS_KEPT:
            del kept[next(iter(kept))]

    def forget(self, agent: int) -> None:
        self._plans[agent].clear()

    def lacks(self, switch: int, agents: list[int]) -> list[int]:
        return [agent for agent in agents if switch not in self._plans[agent]]

    def candidate(
        self, switch: int, agents: list[int], obstacles: dict[int, Footprints]
    ) -> Candidate:
        """The partition of these agents' plans, with our cell also kept clear of the obstacles."""
        plans = [self._plans[agent][switch] for agent in agents]
        digest = hashlib.blake2b(digest_size=12)
        for plan in plans:
            digest.update(f"{plan.sender} {plan.incarnation} ".encode())
            digest.update(plan.positions + plan.reaches)
        columns = [*agents, *obstacles]
        positions, reaches = np.empty((2, self._shape[0], len(columns), self._shape[1]))
        for column, plan in enumerate(plans):
            positions[:, column] = unpack(plan.positions).reshape(self._shape)
            reaches[:, column] = unpack(plan.reaches).reshape(self._shape)
        for column, obstacle in enumerate(obstacles.values(), len(plans)):
            positions[:, column], reaches[:, column] = obstacle
        partition = build_partition(
            Footprints(positions, reaches),
            self._clearances[columns],
            len(agents),
            agents.index(self._me.agent),
            self._walls,
            switch,
            self._periodic,
        )
        return Candidate(
            Proposal(switch, digest.digest()),
            frozenset(Member(plan.sender, plan.incarnation) for plan in plans),
            partition,
            [columns[column] for column in partition.conflicts],
        )

"""Algorithm 1: periodic coverage planned offline, by turns of partition and trajectory."""

import contextlib
from collections.abc import Generator, Iterator
from typing import NamedTuple

import numpy as np

from agent.exchange import Exchange
from agent.planner import PlanJob
from agent.trajectory import Trajectory
from coordinator.densities import build_density, coverage_cost
from coordinator.membership import Member
from covey.sim.planners import PlannerPool
from hardware.vehicles import build_fleet
from protocol.scenario import Scenario

_CONVERGED = 1e-4


class Iterate(NamedTuple):
    plans: list[Trajectory]
    cost: float
    """The mean of H over the period."""


def plan_offline(
    scenario: Scenario, iterations: int, workers: int = 1
) -> Generator[Iterate, None, None]:
    """The starts at rest, then each iteration until the cost settles. The cost never rises.

    The scenario's planner must be periodic. With a horizon of 1 this is Lloyd's algorithm.
    """
    fleet, horizon = build_fleet(scenario), scenario.planner.horizon
    density, walls = build_density(scenario), scenario.arena.walls()
    times, everyone = np.arange(horizon, dtype=float) * scenario.tracker.dt, list(range(len(fleet)))
    exchanges = [Exchange(scenario, Member(index, 0), fleet) for index in everyone]

    def scored(plans: list[Trajectory]) -> Iterate:
        tracks = [
            plan.states[:, vehicle.position] for plan, vehicle in zip(plans, fleet, strict=True)
        ]
        cost = coverage_cost(density, np.stack(tracks, axis=1), times, walls).mean()
        return Iterate(plans, float(cost))

    def jobs(plans: list[Trajectory]) -> Iterator[PlanJob]:
        messages = [exchange.publish(plan) for exchange, plan in zip(exchanges, plans, strict=True)]
        for index, exchange in enumerate(exchanges):
            for message in messages:
                exchange.store(message)
            partition = exchange.candidate(0, everyone, {}).partition
            yield PlanJob(plans[index], partition.cells, partition.sites, index, 0.0, explore=True)

    starts = [
        v.rest(np.array(a.start), a.heading) for a, v in zip(scenario.agents, fleet, strict=True)
    ]
    latest = scored(
        [Trajectory.resting(v, x, 0, horizon, True) for v, x in zip(fleet, starts, strict=True)]
    )
    yield latest
    with contextlib.closing(PlannerPool(scenario, workers, offline=True)) as planners:
        for _ in range(iterations):
            solves = [planners.submit(*job) for job in enumerate(jobs(latest.plans))]
            before, latest = latest, scored([wait().plan for wait in solves])
            yield latest
            if latest.cost >= before.cost * (1 - _CONVERGED):
                return

"""Algorithm 1: periodic coverage planned offline, by turns of partition and trajectory."""

import contextlib
from collections.abc import Generator, Iterator
from typing import NamedTuple

import numpy as np

from covey.agent.planning import PlanJob
from covey.agent.world.margins import enclosure_for, margins_for
from covey.agent.world.trajectory import Trajectory, footprints_of
from covey.coordinator.coverage.cost import arena_cost
from covey.coordinator.demand import build_density
from covey.coordinator.geometry.walls import Planes, pair_wall
from covey.models import Vehicle, build_vehicles
from covey.scenario import Scenario
from covey.sim.planners import PlannerPool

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
    vehicles, horizon = build_vehicles(scenario), scenario.planner.horizon
    density = build_density(scenario)
    times = np.arange(horizon, dtype=float) * scenario.tracker.dt

    def scored(plans: list[Trajectory]) -> Iterate:
        tracks = [
            plan.states[:, vehicle.position] for plan, vehicle in zip(plans, vehicles, strict=True)
        ]
        cost = arena_cost(density, np.stack(tracks, axis=1), times, scenario).mean()
        return Iterate(plans, float(cost))

    starts = [
        v.rest(np.array(a.start), a.heading) for a, v in zip(scenario.agents, vehicles, strict=True)
    ]
    latest = scored(
        [Trajectory.resting(v, x, 0, horizon, True) for v, x in zip(vehicles, starts, strict=True)]
    )
    yield latest
    with contextlib.closing(PlannerPool(scenario, workers, offline=True)) as planners:
        for _ in range(iterations):
            jobs = jobs_around(scenario, vehicles, latest.plans)
            solves = [planners.submit(*job) for job in enumerate(jobs)]
            before, latest = latest, scored([wait().plan for wait in solves])
            yield latest
            if latest.cost >= before.cost * (1 - _CONVERGED):
                return


def jobs_around(
    scenario: Scenario, vehicles: list[Vehicle], plans: list[Trajectory]
) -> Iterator[PlanJob]:
    """Each agent's solve, inside the walls that these plans give when every vote passes."""
    margins, everyone = (
        [margins_for(scenario, kind) for kind in vehicles],
        list(range(len(vehicles))),
    )
    prints = [footprints_of(vehicles[i], plans[i].states, margins[i].plan_lag_s) for i in everyone]
    sites = np.stack([each.positions for each in prints], axis=1)
    for me, (own, margin) in enumerate(zip(prints, margins, strict=True)):
        cells = [enclosure_for(scenario, vehicles[me]).planes(own)]
        for peer in everyone[:me] + everyone[me + 1 :]:
            clearance_m = margin.clearance_m + margins[peer].clearance_m
            cells.append(pair_wall(own, prints[peer], clearance_m, me < peer, 0, True).cells)
        yield PlanJob(plans[me], Planes.intersection(cells), sites, me, 0.0, explore=True)

"""The yardstick for coverage: agents that jump to the best spots at each instant."""

from dataclasses import replace

import numpy as np

from covey.agent.world.margins import terrain_for
from covey.common.arrays import Array
from covey.coordinator.coverage.cost import arena_cost
from covey.coordinator.coverage.floor_placement import FloorSampler
from covey.coordinator.coverage.placement import improved, sample, whole_arena
from covey.coordinator.demand import Density, build_density
from covey.coordinator.geometry.voronoi import voronoi_cells
from covey.models import build_vehicles
from covey.scenario import Scenario
from covey.scenario.arena import Arena

_SAMPLES_MIN = 400
_SAMPLES_PER_AGENT = 12
_SEARCHES_MAX = 3  # Of a density that stands still.
_SMALL_FLEET = 16  # Larger ones have many optima of nearly one cost, so need less searching.


def ideal_cost(density: Density, scenario: Scenario, agents: int, times: Array) -> Array:
    """The least locational cost found for this many agents at each time, ignoring their dynamics.

    Several seeded Lloyd runs search on samples of the density, and the best is finished on exact
    moments. So each value is the cost of a real placement, and is never below the true optimum.
    """
    if not len(times):
        return np.zeros(0)
    return arena_cost(density, _searched(density, scenario, agents, times), times, scenario)


def best_spots(scenario: Scenario, time: float) -> Array:
    """A spot for each agent, where its vehicle fits, and near its start if there is a choice."""
    from scipy.optimize import linear_sum_assignment

    vehicles, times = build_vehicles(scenario), np.full(_SEARCHES_MAX, time)
    sites = _searched(build_density(scenario), scenario, len(vehicles), times)[-1]
    starts = np.array([agent.start for agent in scenario.agents])
    sites = sites[linear_sum_assignment(((starts[:, None] - sites) ** 2).sum(axis=2))[1]]
    grounds = (terrain_for(scenario, vehicle).drivable for vehicle in vehicles)
    return np.vstack([each.nearest(site[None]) for each, site in zip(grounds, sites, strict=True)])


def _searched(density: Density, scenario: Scenario, agents: int, times: Array) -> Array:
    if scenario.has_exact_moments:
        return _in_the_open(density, scenario.arena, agents, times)
    return _on_samples(density, scenario, agents, times)


def _in_the_open(density: Density, arena: Arena, agents: int, times: Array) -> Array:
    random, walls, region = np.random.default_rng(0), arena.walls(), whole_arena(arena)
    small = agents <= _SMALL_FLEET
    count = max(_SAMPLES_MIN, _SAMPLES_PER_AGENT * agents) * (arena.dimension - 1)
    found: list[Array] = []
    for time in times.tolist():
        samples = sample(density, region, time, count)
        starts = [samples.scatter(agents, random) for _ in range(4 if small else 1)]
        runs = [samples.settle(start) for start in (*starts, *found[-1:])]
        found.append(min(runs, key=lambda run: run.cost).sites)

    sites = np.array(found)
    for _ in range(8 if small else 1):
        cells = (voronoi_cells(sites, index, walls) for index in range(agents))
        sites = np.stack([density.moments(cell, times).centroid for cell in cells], axis=1)
    return sites


def _on_samples(density: Density, scenario: Scenario, agents: int, times: Array) -> Array:
    """Lloyd's step gets neither round walls nor beyond a range, so sites are also made to leap."""
    random, arena, floor = np.random.default_rng(0), scenario.arena, scenario.arena.floor
    count = max(_SAMPLES_MIN, _SAMPLES_PER_AGENT * agents) * (1 if scenario.is_squared else 3)
    sampler = FloorSampler(density, scenario, count)
    grounds = [floor.eroded(1e-4 * floor.shape.area**0.5)] * agents if arena.is_walked else []
    found: list[Array] = []
    searched, searches = None, 0
    for time in times.tolist():
        searches = searches + 1 if sampler.at(time) is searched else 0
        searched = sampler.at(time)
        if searches < _SEARCHES_MAX:
            samples = replace(searched, grounds=grounds)
            start = samples.settle(found[-1] if found else samples.scatter(agents, random))
            best = improved(samples, start, random) if agents <= _SMALL_FLEET else start
        found.append(best.sites)
    return np.array(found)

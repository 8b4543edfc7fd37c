"""The survivors' true positions during a window, against the demand at the fleet's time."""

from dataclasses import replace

import numpy as np

from covey.agent.world.margins import margins_for, terrain_for
from covey.common.arrays import dot
from covey.coordinator.coverage.floor_placement import FloorSampler, FloorSamples
from covey.coordinator.demand import Density, coverage_cost
from covey.coordinator.geometry.terrain import BEARINGS
from covey.coordinator.geometry.voronoi import voronoi_cells
from covey.results.gaps import distance_from_origin
from covey.scenario import Scenario
from covey.sim.harness.recording import Recording

_INSTANTS = 8
_LLOYD_STEPS = 10
_OVERSHOOT = 1.6  # Any factor below 2 descends, and faster than Lloyd's own step of 1.
_NEAR_RADII = 4.0
_GAIN_SHARE_MIN = 0.25  # Of the cost of the agent's own cell.
_SAMPLES = 1000


class Window:
    def __init__(
        self,
        scenario: Scenario,
        density: Density,
        run: Recording,
        ticks: range,
        alive: list[int],
        fleet_ahead_s: float,
    ) -> None:
        self._density, self._arena, self._alive = density, scenario.arena, alive
        self._scenario, self._vehicles = scenario, run.vehicles
        self._walls = scenario.arena.walls()
        trace = run.trace(ticks.start, ticks.stop)
        instants = np.linspace(0, len(trace.times) - 1, _INSTANTS).round().astype(int)
        self._times = trace.times[instants] + fleet_ahead_s
        self._positions = trace.positions[instants][:, alive]
        self._travel_m = np.linalg.norm(np.ptp(trace.positions[:, alive], axis=0), axis=1)
        radii = np.array([vehicle.radius for vehicle in run.vehicles])
        self._radii = radii[alive]
        dead = sorted(set(range(len(radii))) - set(alive))
        berths_m = 2 * (radii[dead, None] + self._radii)
        if any(vehicle.speed_lag_s for vehicle in run.vehicles):
            # Such a robot's margins can exceed its radius, and it may never plan within them.
            margins = [margins_for(scenario, vehicle) for vehicle in run.vehicles]
            clear_m, planner_m = np.array([(m.clearance_m, m.planner_m) for m in margins]).T
            berths_m = np.maximum(berths_m, clear_m[dead, None] + (clear_m + planner_m)[alive])
        self._disabled = list(zip(trace.positions[-1, dead], berths_m, strict=True))
        """Where each dead vehicle stands, and how far each survivor may keep from there."""

    def idlers(self) -> list[int]:
        """Those that stand although the way is open to a much better place."""
        idlers = []
        for slot in np.flatnonzero(self._travel_m < self._radii).tolist():
            cells = voronoi_cells(self._positions, slot, self._walls)
            moments = self._density.moments(cells, self._times)
            way = moments.centroid - cells.sites
            gains = dot(way, way) > (_NEAR_RADII * self._radii[slot]) ** 2
            gains &= dot(way, way) > _GAIN_SHARE_MIN * moments.spread
            for place, berths_m in self._disabled:
                gains &= distance_from_origin(cells.sites - place, way) > berths_m[slot] / 2
            if gains.mean() >= 0.5:
                idlers.append(self._alive[slot])
        return idlers

    def cost_over_ideal(self) -> float:
        """The ideal is where Lloyd's descent leads from here: the planner seeks no more."""
        sites = self._positions
        for step in range(_LLOYD_STEPS):
            cells = (voronoi_cells(sites, slot, self._walls) for slot in range(len(self._alive)))
            centroids = np.stack([self._density.moments(c, self._times).centroid for c in cells], 1)
            beyond = sites + _OVERSHOOT * (centroids - sites)
            may_overshoot = (self._arena.depth(beyond) > 0) & (0 < step < _LLOYD_STEPS - 2)
            sites = np.where(may_overshoot[..., None], beyond, centroids)
        for place, berths_m in self._disabled:
            away = sites - place + 1e-9
            lengths = np.sqrt(dot(away, away))
            beside = place + away * np.maximum(berths_m / lengths, 1.0)[..., None]
            sites = np.where((self._arena.depth(beside) > 0)[..., None], beside, sites)
        cost, ideal = (
            float(coverage_cost(self._density, places, self._times, self._walls).sum())
            for places in (self._positions, sites)
        )
        return cost / ideal if ideal > 0 else 1.0


class _FloorWindow(Window):
    """Among obstacles, where a dead vehicle may shut a door, or for another cost."""

    def idlers(self) -> list[int]:
        idlers = []
        for slot in np.flatnonzero(self._travel_m < self._radii).tolist():
            gains = []
            for samples, sites in zip(self._samples(), self._positions, strict=True):
                step = samples.step(sites, slot, samples.grounds[slot])
                way_m2 = dot(step.place - sites[slot], step.place - sites[slot])
                least_m2 = (_NEAR_RADII * self._radii[slot]) ** 2
                gains.append(way_m2 > max(least_m2, _GAIN_SHARE_MIN * (step.spread + way_m2)))
            idlers += [self._alive[slot]] * bool(np.mean(gains) >= 0.5)
        return idlers

    def cost_over_ideal(self) -> float:
        cost = ideal = 0.0
        for samples, sites in zip(self._samples(), self._positions, strict=True):
            cost, ideal = cost + samples.costs(sites).sum(), ideal + samples.settle(sites).cost
        return cost / ideal if ideal > 0 else 1.0

    def _samples(self) -> list[FloorSamples]:
        """With the ground that each survivor can get to."""
        scenario, grounds = self._scenario, []
        for slot, agent in enumerate(self._alive):
            margins = margins_for(scenario, self._vehicles[agent])
            clearance_m = margins.clearance_m - margins.planner_m
            outlines = tuple(
                tuple(BEARINGS @ at[:2] + berths[slot] / 2 - clearance_m)
                for at, berths in self._disabled
            )
            terrain = terrain_for(scenario, self._vehicles[agent]).without(outlines)
            grounds.append(terrain.ground_at(self._positions[-1, slot]))
        sampler = FloorSampler(self._density, scenario, _SAMPLES)
        return [replace(sampler.at(time), grounds=grounds) for time in self._times.tolist()]


def window_of(
    scenario: Scenario,
    density: Density,
    run: Recording,
    ticks: range,
    alive: list[int],
    fleet_ahead_s: float,
) -> Window:
    kind = Window if scenario.arena.is_plain and scenario.is_squared else _FloorWindow
    return kind(scenario, density, run, ticks, alive, fleet_ahead_s)

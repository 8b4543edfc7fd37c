"""Looks for a better arrangement of a neighbourhood than Lloyd's step can reach.

The agent that would be missed least is put where the cost is greatest, and Lloyd's algorithm shows
whether that gains anything. The new places are then shared out so that the journeys are short,
which turns one long journey into a chain of short ones.
"""

import math
from dataclasses import replace
from itertools import repeat

import numpy as np
from scipy.optimize import linear_sum_assignment

from covey.agent.planning.job import MoveSearch
from covey.agent.world.margins import terrain_for
from covey.common.arrays import Array, Indices, dot
from covey.coordinator.coverage.floor_placement import sample_floor
from covey.coordinator.coverage.loss import SQUARED, build_loss
from covey.coordinator.coverage.placement import (
    FEW,
    ROUGH,
    Placement,
    Region,
    Samples,
    improved,
    sample,
    whole_arena,
)
from covey.coordinator.demand import Density
from covey.coordinator.geometry.terrain import Obstruction, Terrain
from covey.coordinator.geometry.voronoi import voronoi_cells
from covey.models import Vehicle
from covey.protocol.wire.messages import MOVE_BYTES_MAX, Move, pack
from covey.scenario import Scenario

_SAMPLES_MIN, _SAMPLES_PER_AGENT = 400, 60
_GAIN_MIN = 0.012  # Of the neighbourhood's cost. Less may be an error of the samples.
_LOCAL_GAIN_MIN = 0.05  # Beside fixed sites. Such a move holds up all others nearby.
_UNSETTLED = 0.15  # Of that cost, what Lloyd's steps have yet to gain.
_INSTANTS_BEFORE, _INSTANTS_AFTER = 4, 8
_CHANGE_MAX = 0.35  # The share of the demand that may move from one instant to the next.
_PAYBACK_JOURNEYS = 6.0
_NO_WAY_M = 1e7
_CRUISE = 0.5  # Of the top speed, among other vehicles.


class Allocator:
    def __init__(self, scenario: Scenario, vehicles: list[Vehicle], first_step: int) -> None:
        self._arena, self._dt = whole_arena(scenario.arena), scenario.tracker.dt
        self._manoeuvre, self._first = scenario.manoeuvre_ticks, first_step
        self._periodic = scenario.planner.mode == "periodic"
        self._layout, self._loss, self._terrains = scenario.arena, build_loss(scenario), []
        if not scenario.arena.is_plain:
            terrains = {kind: terrain_for(scenario, kind) for kind in set(vehicles)}
            self._terrains = [terrains[kind] for kind in vehicles]
        self._speeds = np.array([vehicle.model.speed_max for vehicle in vehicles])

    def search(
        self,
        density: Density,
        start: int,
        sites: Array,
        search: MoveSearch,
        outlines: tuple[Obstruction, ...] = (),
    ) -> Move | None:
        """`sites` are (steps, agents, dimension), from the tick `start` on."""
        # Of those that are fixed, only the present place is known.
        step = self._first if len(search.fixed) else (self._first + len(sites)) // 2
        tick, region = start + step, self._region(sites[step], search.fixed)
        count = max(_SAMPLES_MIN, _SAMPLES_PER_AGENT * sites.shape[1]) * (sites.shape[2] - 1)
        count *= 1 if sites.shape[1] <= FEW else 3

        terrains = [self._terrains[a].without(outlines) for a in search.agents if self._terrains]
        grounds = [*map(Terrain.ground_at, terrains, search.positions)]

        def samples_at(tick: int) -> Samples:
            if not grounds and self._loss is SQUARED:
                return sample(density, region, tick * self._dt, count).beside(search.fixed)
            samples = sample_floor(
                density, self._layout, self._loss, region, tick * self._dt, count
            )
            return replace(samples, grounds=grounds).beside(search.fixed)

        samples = samples_at(tick)
        stay = samples.settle(sites[step])
        present = samples.costs(sites[step]).sum()
        cost, least_gain = present if search.is_stuck else stay.cost, _GAIN_MIN * stay.cost
        if len(search.fixed):
            # What the fixed sites serve is no measure of this neighbourhood.
            costs = samples.costs(stay.sites)
            ours = costs[costs < samples.masses * samples.loss(samples.served)].sum()
            least_gain = _LOCAL_GAIN_MIN * ours
            if present - stay.cost > _UNSETTLED * ours:
                return None  # Then the fixed ones are on their way too.
        best = improved(samples, stay, np.random.default_rng([tick % 2**32, *search.agents]))
        if not cost - best.cost > least_gain > 0:
            return None

        speeds = self._speeds[list(search.agents), None]
        if terrains:
            ways_m = map(Terrain.lengths, terrains, search.positions, repeat(best.sites))
            lengths = np.array([*ways_m]).clip(max=_NO_WAY_M)
            squared_s = (lengths / speeds) ** 2
        else:
            away = (sites[step, :, None] - best.sites) / speeds[..., None]
            squared_s = dot(away, away)
        agents, places = linear_sum_assignment(squared_s)
        if terrains and lengths[agents, places].max() >= _NO_WAY_M:
            return None
        journey = math.sqrt(squared_s[agents, places].max()) / _CRUISE / self._dt + self._manoeuvre
        way = best.sites[places] - sites[step]
        midway = [samples.costs(sites[step] + share * way).sum() for share in (0.25, 0.5, 0.75)]
        loss = journey * max(np.mean(midway) - present, 0.0) * 0.75

        ticks = self._instants(
            density, samples, tick, step, len(sites), _PAYBACK_JOURNEYS * journey
        )
        later = [samples if at == tick else samples_at(at) for at in ticks.tolist()]
        middle = int(np.searchsorted(ticks, tick))
        moved, stayed = (_followed(later, middle, them) for them in (best.sites, stay.sites))
        gains = np.array([old.cost - new.cost for old, new in zip(stayed, moved, strict=True)])
        gains += cost - stay.cost
        arrived = ticks >= min(start + self._first + journey, ticks[-1])
        gain = float(gains.mean() if self._periodic else gains[arrived].mean())
        if gain <= least_gain or gain * _PAYBACK_JOURNEYS * journey <= loss:
            return None
        if self._periodic and not _closes(later[0], moved):
            return None
        if len(packed := pack(np.array([each.sites[places] for each in moved]))) > MOVE_BYTES_MAX:
            return None
        return Move(
            gain=min(gain / least_gain * _GAIN_MIN, 1.0),
            agents=search.agents,
            ticks=tuple(ticks.tolist()),
            places=packed,
            journey=math.ceil(journey),
        )

    def _region(self, sites: Array, fixed: Array) -> Region:
        if not len(fixed):
            return self._arena
        everyone, walls = np.vstack([sites, fixed])[None], self._arena.walls
        cells = (voronoi_cells(everyone, slot, walls) for slot in range(len(sites)))
        corners = np.vstack([cell.sites + cell.corners()[0] for cell in cells])
        return self._arena._replace(low=corners.min(axis=0), high=corners.max(axis=0))

    def _instants(
        self, density: Density, samples: Samples, tick: int, step: int, horizon: int, span: float
    ) -> Indices:
        """Ticks around `tick`, as far apart as Lloyd's algorithm can follow the demand."""
        if self._periodic:
            count = min(2 * (_INSTANTS_BEFORE + _INSTANTS_AFTER), horizon)
            return tick + np.arange(count) * horizon // count
        now, stride = density.values(samples.points, tick * self._dt), int(span / _INSTANTS_AFTER)

        def change(ticks: int) -> float:
            then = density.values(samples.points, (tick + ticks) * self._dt)
            changes = np.abs(then - now) / np.maximum(np.maximum(then, now), 1e-300)
            return float(samples.masses @ changes / samples.masses.sum())

        while (
            stride > self._manoeuvre / 2 and max(map(change, (stride, stride // 2))) > _CHANGE_MAX
        ):
            stride = stride * 2 // 3
        stride = max(stride, 1)
        before = min(math.ceil((step - self._first) / stride), _INSTANTS_BEFORE)
        ticks = tick + stride * np.arange(-before, _INSTANTS_AFTER + 1)
        return np.unique(np.maximum(ticks, tick - step))


def _followed(instants: list[Samples], middle: int, sites: Array) -> list[Placement]:
    """Where sites that stand here at the middle instant are carried, before and after."""
    placements = {middle: instants[middle].settle(sites)}
    for index in (*range(middle + 1, len(instants)), *reversed(range(middle))):
        nearer = placements[index - 1 if index > middle else index + 1]
        placements[index] = instants[index].settle(nearer.sites, ROUGH)
    return [placements[index] for index in range(len(instants))]


def _closes(first: Samples, loop: list[Placement]) -> bool:
    """Whether everyone is back in its own place after a period."""
    away = first.settle(loop[-1].sites).sites[:, None] - loop[0].sites
    return bool((dot(away, away).argmin(axis=1) == np.arange(len(away))).all())

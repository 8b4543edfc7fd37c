"""Ways, costs and Lloyd's step among obstacles, against the referee's exact ones."""

import tomllib
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
import shapely

from covey.coordinator.coverage.cost import arena_cost
from covey.coordinator.coverage.floor_placement import FloorSampler
from covey.coordinator.demand import build_density
from covey.coordinator.geometry.terrain import BEARINGS, Terrain
from covey.coordinator.geometry.ways import ways_on
from covey.results.ideal import ideal_cost
from covey.scenario import parse_scenario, scenario_to_toml
from scripts.floor_plans import draw
from tests import referee
from tests.covey.buildings import box, building, peak, two_rooms

START = [((1.0, 1.0), 0.0)]


def spots(floor, count, rng):
    points = rng.uniform(*np.reshape(floor.shape.bounds, (2, 2)), (20 * count, 2))
    return points[floor.holds(points)][:count]


@pytest.mark.parametrize("seed", [2000, 2001, 2002])
def test_ways_are_within_a_few_per_cent_of_the_exact_ones(seed):
    floor, rng = parse_scenario(draw(seed), Path("plan")).arena.floor, np.random.default_rng(seed)
    ways, exact = ways_on(floor), referee.Ways(floor.shape, referee.Loss({}))
    sites, points = spots(floor, 8, rng), spots(floor, 300, rng)
    lengths = ways.unfold(sites, points, ways.roadmap.nodes_at(points))[0]
    truth = np.array(
        [exact.unfolded(site, points, exact.from_corners(points))[0] for site in sites]
    )
    errors = np.abs(lengths - truth)
    assert (errors <= 0.04 * truth + 1.5 * ways.roadmap.spacing_m).all()
    assert errors.mean() < 0.015 * truth.mean()


@pytest.mark.parametrize("distance", [pytest.param("shortest", marks=pytest.mark.slow), "straight"])
def test_the_cost_and_the_ideal_are_the_referees(distance):
    scenario = parse_scenario(draw(2003), Path("plan"), {"arena.distance": distance})
    density, times = build_density(scenario), np.zeros(1)
    positions = np.array([[agent.start for agent in scenario.agents]])
    cost, ratio = referee.coverage(tomllib.loads(scenario_to_toml(scenario)), times, positions, 1)
    assert arena_cost(density, positions, times, scenario) == pytest.approx(cost, rel=0.04)
    ideal = ideal_cost(density, scenario, len(scenario.agents), times)
    assert ideal == pytest.approx(cost / ratio, rel=0.05)


@pytest.mark.parametrize(("distance", "owner"), [("shortest", 1), ("straight", 0)])
def test_demand_behind_a_wall_belongs_to_whoever_gets_there_soonest(distance, owner):
    arena = two_rooms(at=0.5) | {"distance": distance}
    scenario = building(arena, [peak(3.6, 2.6, sigma=0.1)], START)
    samples = FloorSampler(build_density(scenario), scenario, 1000).at(0.0)
    sites = np.array([[2.6, 2.6], [5.6, 2.6]])
    steps = [samples.step(sites, slot, None) for slot in (0, 1)]
    assert steps[owner].mass > 100 * steps[1 - owner].mass
    assert steps[owner].place == pytest.approx([3.6, 2.6], abs=0.02)


def test_a_site_is_drawn_towards_the_door_and_not_towards_the_wall():
    scenario = building(two_rooms(at=0.5), [peak(3.8, 2.6, sigma=0.2)], START)
    samples = FloorSampler(build_density(scenario), scenario, 1000).at(0.0)
    site = np.array([[2.5, 2.6]])
    assert samples.step(site, 0, None).place[1] < 2.0
    assert samples.step(site, 0, scenario.arena.floor.eroded(0.2)).place[0] > 3.2  # A goal leaps.
    settled = replace(samples, grounds=[scenario.arena.floor.eroded(0.05)]).settle(site)
    assert settled.cost < 0.5 * samples.costs(site).sum()


def test_demand_that_is_walled_in_counts_for_nobody():
    shut = {"vertices": box(0, 0, 6, 3), "obstacles": [{"vertices": box(3, -1, 3.2, 4)}]}
    scenario = building(shut, [{"kind": "uniform"}], START)
    cost = arena_cost(build_density(scenario), np.array([[[1.5, 1.5]]]), np.zeros(1), scenario)
    assert cost == pytest.approx(3**4 / 6, rel=0.03)  # That of the one square room.


@pytest.mark.parametrize("distance", ["shortest", "straight"])
@pytest.mark.parametrize("kind", ["events", "grid", "python"])
def test_every_kind_of_density_draws_a_site_to_its_peak(kind, distance, tmp_path):
    (tmp_path / "calls.csv").write_text("x,y\n4.6,2.0\n")
    (tmp_path / "bump.py").write_text(
        "import numpy as np\n"
        "def f(points, t):\n"
        "    assert not ((points[:, 0] < 0.99) & (points[:, 1] > 2.01)).any(), 'outside'\n"
        "    return np.exp(-((points - [4.6, 2.0]) ** 2).sum(1) / 0.1)\n"
    )
    term = {
        "events": {"file": str(tmp_path / "calls.csv"), "sigma": 0.25},
        "grid": {"values": [[1.0]], "extent": [4.3, 4.9, 1.7, 2.3]},
        "python": {"source": f"{tmp_path / 'bump.py'}:f"},
    }[kind]
    outline = [[0, 0], [6.2, 0], [6.2, 3], [1, 3], [1, 2], [0, 2]]
    arena = two_rooms() | {"vertices": outline, "distance": distance}
    scenario = building(arena, [term | {"kind": kind}], START)
    samples = FloorSampler(build_density(scenario), scenario, 1000).at(0.0)
    assert samples.settle(np.array([[2.0, 1.4]])).sites[0] == pytest.approx([4.6, 2.0], abs=0.04)


def test_a_door_joins_two_rooms_only_for_a_vehicle_that_fits_and_while_no_disabled_one_is_in_it():
    floor = building(two_rooms(door=0.62), [{"kind": "uniform"}], START).arena.floor
    here, there = np.array([1.0, 0.4]), np.array([[5.0, 0.4]])
    slim, wide = Terrain(floor, 0.25, 0.28), Terrain(floor, 0.28, 0.32)
    assert slim.lengths(here, there) == pytest.approx(4.6, abs=0.25)
    assert wide.lengths(here, there) == np.inf and not wide.ground_at(here).holds(there)
    assert slim.ground_at(here).holds(there)
    assert not slim.without((tuple(BEARINGS @ [3.1, 1.5] + 0.2),)).ground_at(here).holds(there)
    assert floor.shape.boundary.distance(shapely.MultiPoint(slim.roadmap.points)) >= 0.28

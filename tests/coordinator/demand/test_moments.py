import numpy as np
import pytest
from scipy.special import erf

from covey.coordinator.demand.moments import (
    combine,
    covariant_moments,
    gaussian_moments,
    no_moments,
)
from covey.coordinator.geometry.voronoi import voronoi_cells
from covey.scenario.arena import Arena
from tests.coordinator.oracles import FLAT, PENTAGON, ROOM, SQUARE, integrate, scatter

both_dimensions = pytest.mark.parametrize("arena", [FLAT, ROOM], ids=["2d", "3d"])
PINWHEEL = np.array([[1.1, 0.3], [0.6, 0.2], [0.7, -0.3], [1.2, -0.2]])


def cell(arena, sites, index):
    return voronoi_cells(np.array(sites)[None], index, arena.walls())


@pytest.mark.parametrize(
    ("index", "mass", "centroid", "cost"),
    [
        (0, 0.141357, (1.08767, 0.281647), 0.00930087),
        (1, 0.141372, (0.618340, 0.187774), 0.00931558),
        (2, 0.141372, (0.712226, -0.281660), 0.00931558),
        (3, 0.141317, (1.18132, -0.187803), 0.00927061),
    ],
)
def test_four_cells_that_meet_at_the_peak(index, mass, centroid, cost):
    found = gaussian_moments(cell(FLAT, PINWHEEL, index), np.array([[0.9, 0.0]]), 0.3)
    assert found.mass[0] == pytest.approx(mass, rel=5e-6)
    assert found.centroid[0] == pytest.approx(centroid, rel=5e-6)
    assert found.cost[0] == pytest.approx(cost, rel=5e-6)


@pytest.mark.parametrize("seed", range(6))
@pytest.mark.parametrize("height", [None, [0.0, 2.0]], ids=["2d", "3d"])
def test_gaussians_agree_with_quadrature(height, seed):
    arena, random = Arena(vertices=PENTAGON, height=height), np.random.default_rng(seed)
    sites, mean = scatter(arena, 1 + seed, random), scatter(arena, 1, random)
    sigma = random.uniform(0.4, 1.5)
    root = random.normal(size=(arena.dimension,) * 2) * 0.4
    covariance = root @ root.T + 0.15 * np.eye(arena.dimension)
    for index in range(min(len(sites), 3)):
        cells = cell(arena, sites, index)
        for found, matrix in (
            (gaussian_moments(cells, mean, sigma), sigma**2 * np.eye(arena.dimension)),
            (covariant_moments(cells, mean, covariance), covariance),
        ):

            def density(points, matrix=matrix):
                return np.exp(
                    -((points - mean) @ np.linalg.inv(matrix) * (points - mean)).sum(1) / 2
                )

            mass, centroid, cost = integrate(density, arena, sites, index)
            assert (found.mass[0], found.cost[0]) == pytest.approx((mass, cost), rel=1e-6, abs=1e-7)
            assert mass < 1e-5 or found.centroid[0] == pytest.approx(centroid, abs=1e-6)


@both_dimensions
@pytest.mark.parametrize("sigma", [1e-4, 0.003, 0.05, 1.0, 30.0, 1e3, 1e5, 1e9])
def test_any_width_gives_the_mass_of_the_closed_form(arena, sigma):
    sites = scatter(arena, 5, np.random.default_rng(3))
    mean = (sites[0] + sites[1] + 2 * sites[2]) / 4
    found = [gaussian_moments(cell(arena, sites, index), mean[None], sigma) for index in range(5)]
    spans = np.array([[-2, 2], [-2, 2], [0, 3]])[: arena.dimension] - mean[:, None]
    expected = np.prod(np.sqrt(np.pi / 2) * sigma * np.diff(erf(spans / sigma / np.sqrt(2))))
    assert sum(part.mass[0] for part in found) == pytest.approx(expected, rel=1e-5)
    for index, part in enumerate(found):
        assert np.linalg.norm(sites - part.centroid, axis=1).argmin() == index
        assert 0 < part.spread[0] < 41


@both_dimensions
@pytest.mark.parametrize("sigma", [1e-6, 0.01, 0.1])
def test_far_cells_point_to_the_peak(arena, sigma):
    random = np.random.default_rng(4)
    steps = np.array([scatter(arena, 6, random) for _ in range(200)])
    means = random.normal(size=(200, arena.dimension)) * 3
    cells = voronoi_cells(steps, 0, arena.walls())
    found = gaussian_moments(cells, means, sigma)
    assert all(np.isfinite(part).all() for part in found)
    towards = found.centroid - cells.sites
    assert ((cells.normals @ towards[..., None])[..., 0] < cells.offsets + 1e-3).all()
    corners = cells.corners() + cells.sites[:, None]
    nearest_corner = np.linalg.norm(corners - means[:, None], axis=2).min(axis=1)
    assert (np.linalg.norm(found.centroid - means, axis=1) < 1.12 * nearest_corner + sigma).all()


def test_a_narrow_peak_ten_metres_away_draws_the_agent_to_the_near_wall():
    found = gaussian_moments(cell(FLAT, [[0.0, 0.0]], 0), np.array([[12.0, 0.0]]), 0.01)
    assert found.centroid[0] == pytest.approx([1.8, 0.0], abs=0.2)
    assert found.log_mass[0] == pytest.approx(-(10**2) / (2 * 0.01**2), rel=1e-3)


def test_an_arena_far_from_the_origin_loses_nothing():
    shift = np.array([500_000.0, 4_000_000.0])
    arena = Arena(vertices=(SQUARE + shift).tolist())
    found = gaussian_moments(cell(arena, PINWHEEL + shift, 0), shift[None] + [0.9, 0.0], 0.3)
    assert found.cost[0] == pytest.approx(0.00930087, rel=5e-6)


def test_no_demand_yields_to_any_other_term_however_far():
    cells = cell(FLAT, PINWHEEL, 0)
    far, nothing = gaussian_moments(cells, np.array([[-9.0, 0.0]]), 1e-6), no_moments(cells.sites)
    assert combine([far, nothing]).centroid == pytest.approx(far.centroid)
    assert combine([nothing, nothing]).centroid == pytest.approx(cells.sites)
    assert combine([nothing, nothing]).cost == 0

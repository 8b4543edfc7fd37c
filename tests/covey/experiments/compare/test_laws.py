import math

import numpy as np
import pytest

from covey.coordinator.coverage.floor_placement import FloorSampler
from covey.coordinator.demand import build_density
from covey.experiments.compare import laws
from covey.experiments.compare.centroids import ExactCells, SampledCells
from covey.experiments.compare.situation import Moment, Situation, Stage
from covey.scenario.loading import find_scenario

# Four agents in a square around the peak, which is at (0.9, 0) and moves at (0, 1.142) m/s.
SQUARE = np.array([[[1.1, 0.3], [0.6, 0.2], [0.7, -0.3], [1.2, -0.2]]])


def stage_of(*terms):
    scenario = find_scenario("circle", {"density": list(terms)})
    stage = Stage(scenario, build_density(scenario))
    stage.cells = ExactCells(stage.density, scenario.arena.walls(), span=1e-7)
    return stage


def coverage_of(*terms):
    return stage_of(*terms).cells


def velocities_of(term, law, positions, gain=1.0, damping=0.0):
    now = Situation(Moment(stage_of(term), 0.0, positions, 0 * positions), 0)
    if law == "lloyd":
        return laws.lloyd(now, gain)[None]
    return (laws.tvd_c(now, gain, damping) if law == "tvd-c" else laws.tvd_d1(now, gain))[None]


def moving(sigma=0.3):
    path = {"kind": "circle", "center": [0.0, 0.0], "radius": 0.9, "period": math.tau * 0.9 / 1.142}
    return {"kind": "gaussian", "sigma": sigma, "path": path}


def test_centroids_and_derivatives_match_an_independent_quadrature():
    centroids, drift, jacobian = (part[0] for part in coverage_of(moving()).with_rates(SQUARE, 0.0))
    expected = [
        [1.08767, 0.281647],
        [0.61834, 0.187774],
        [0.712226, -0.28166],
        [1.18132, -0.187803],
    ]
    assert centroids == pytest.approx(np.array(expected), abs=5e-6)
    expected = [[-0.000165448, 0.414976], [0, 0.41498], [0, 0.41498], [-0.000329485, 0.414864]]
    assert drift == pytest.approx(np.array(expected), abs=1e-6)
    expected = [
        [0.480422, 0.0178514, 0.303142, 0.0752965, 0, 0],
        [0.0179929, 0.496405, 0.094759, -0.155541, 0, 0],
    ]
    assert jacobian[:2, :6] == pytest.approx(np.array(expected), abs=1e-6)
    assert abs(np.linalg.eigvals(jacobian)).max() == pytest.approx(1.01626, abs=1e-5)


@pytest.mark.parametrize(
    ("law", "expected"),
    [
        ("lloyd", (-0.0123312, -0.0183528)),
        ("tvd-c", (-0.0137729, 1.12075)),
        ("tvd-d1", (-0.0124541, 0.660829)),
    ],
)
def test_commands_match_the_reference_values(law, expected):
    velocities = velocities_of(moving(), law, SQUARE)
    assert velocities[0, 0] == pytest.approx(expected, abs=1e-5)


@pytest.mark.parametrize("agents", [1, 2, 5, 14])
@pytest.mark.parametrize(
    "terms", [[{"kind": "uniform"}], [moving(0.8)], [moving(), {"kind": "uniform", "weight": 0.1}]]
)
def test_the_jacobian_is_the_derivative_of_the_centroids(agents, terms):
    coverage = coverage_of(*terms)
    positions = np.random.default_rng(agents).uniform(-1.8, 1.8, (1, agents, 2))
    nudges = 1e-6 * np.eye(2 * agents).reshape(-1, agents, 2)
    after, before = (coverage.with_rates(positions + n, 1.0).positions for n in (nudges, -nudges))
    differences = (after - before).reshape(2 * agents, -1).T / 2e-6
    assert coverage.with_rates(positions, 1.0).jacobian[0] == pytest.approx(differences, abs=1e-4)


def test_the_jacobian_resolves_a_narrow_peak_on_a_long_edge():
    positions = [0.9, 0.0] + (SQUARE - [0.9, 0.0]) / 30
    wide = coverage_of(moving()).with_rates(SQUARE, 0.0).jacobian
    narrow = coverage_of(moving(0.01)).with_rates(positions, 0.0).jacobian
    assert narrow == pytest.approx(wide, abs=5e-3)  # The wide one just feels a wall.


def test_tvd_c_closes_in_on_the_centroids_at_the_rate_of_its_gain():
    coverage, step = coverage_of(moving()), 1e-6
    positions = SQUARE + np.random.default_rng(0).uniform(-0.1, 0.1, SQUARE.shape)
    moved = positions + step * velocities_of(moving(), "tvd-c", positions, gain=3.0)
    before = positions - coverage.with_rates(positions, 0.0).positions
    after = moved - coverage.with_rates(moved, step).positions
    assert (after - before) / step == pytest.approx(-3 * before, abs=1e-4)


@pytest.mark.parametrize("law", ["lloyd", "tvd-d1", "tvd-c"])
def test_agents_whose_mass_underflows_still_head_for_the_peak(law):
    positions = np.array([[[0.8, 0.1], [-1.8, -1.8], [-1.8, 1.8]]])
    velocities = velocities_of(moving(0.02), law, positions, damping=0.01)
    assert (((np.array([0.9, 0.0]) - positions) * velocities).sum(axis=-1)[0, 1:] > 0.5).all()


def test_sums_over_samples_give_the_exact_centroids_and_rates():
    stage = stage_of(moving())
    sampled = SampledCells(FloorSampler(stage.density, stage.scenario, 4000), span=1e-3)
    for ours, exact, slack in zip(
        sampled.with_rates(SQUARE, 0.0),
        stage.cells.with_rates(SQUARE, 0.0),
        (0.005, 0.02, 0.04),
        strict=True,
    ):
        assert ours == pytest.approx(exact, abs=slack)

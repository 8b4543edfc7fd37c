import math
from pathlib import Path

import numpy as np
import pytest

from covey.coordinator.demand import build_density
from covey.results.ideal import ideal_cost
from covey.scenario.files import parse_scenario

SQUARE = [[-2.0, -2.0], [2.0, -2.0], [2.0, 2.0], [-2.0, 2.0]]
CIRCLE = {"kind": "circle", "center": [0.0, 0.0], "radius": 0.5, "period": 5.0}


def ideal(term, agents, times=(0.0,), **arena):
    start = [0.0] * (2 + len(arena))
    tables = {
        "arena": {"vertices": SQUARE, **arena},
        "density": [term],
        "vehicles": {"drone": {"model": "double_integrator"}},
        "agents": [{"name": "a", "vehicle": "drone", "start": start}],
    }
    scenario = parse_scenario(tables, Path("test.toml"))
    return ideal_cost(build_density(scenario), scenario, agents, np.array(times))


@pytest.mark.parametrize("sigma", [0.3, 0.03])
def test_four_agents_on_a_round_gaussian_take_a_quadrant_each(sigma):
    costs = ideal({"kind": "gaussian", "sigma": sigma, "path": CIRCLE}, 4, np.linspace(0, 5, 20))
    assert costs == pytest.approx(4 * math.pi * sigma**4 * (1 - 2 / math.pi), rel=3e-3)


def test_two_agents_halve_a_gaussian_in_three_dimensions():
    term = {"kind": "gaussian", "sigma": 0.3, "mean": [0.2, 0.0, 2.0]}
    expected = (math.tau * 0.3**2) ** 1.5 * 0.3**2 * (3 - 2 / math.pi)
    assert ideal(term, 2, height=[0.0, 4.0]) == pytest.approx([expected], rel=1e-3)


def test_a_large_fleet_on_uniform_demand_comes_close_to_hexagons():
    hexagons = 5 / (18 * math.sqrt(3)) * 16**2 / 100  # Fejes Tóth's lower bound.
    assert hexagons < ideal({"kind": "uniform"}, 100)[0] < 1.07 * hexagons


def test_no_demand_costs_nothing_and_no_times_give_no_costs():
    assert ideal({"kind": "uniform", "weight": 0.0}, 3).tolist() == [0.0]
    assert ideal({"kind": "uniform"}, 3, times=()).size == 0

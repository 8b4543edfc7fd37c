import math
import shutil

import numpy as np
import pytest
from pydantic import TypeAdapter, ValidationError

from covey.common.errors import InputError, ScenarioError
from covey.coordinator.demand import build_density, coverage_cost, gridded
from covey.coordinator.geometry.voronoi import voronoi_cells
from covey.scenario import load_scenario, scenario_to_toml
from covey.scenario.arena import Arena
from covey.scenario.densities import LiveTerm
from covey.scenario.paths import anchored
from tests.coordinator.densities import centre, density, moments, scenario
from tests.coordinator.oracles import FLAT, PENTAGON, integrate, scatter

# Each kind returns a term, the formula that the term stands for, and the promised tolerance.


def uniform(folder, random, dimension):
    return {"kind": "uniform", "weight": 2.5}, lambda points, t: np.full(len(points), 2.5), 1e-7


def gaussian(folder, random, dimension):
    start, end = random.uniform(-1, 1, (2, dimension))
    root = random.normal(size=(dimension, dimension)) * 0.3
    covariance = root @ root.T + 0.2 * np.eye(dimension)

    def formula(points, t):
        offsets = points - (start + (end - start) * t / 10)
        return (1 + t) * np.exp(-(offsets @ np.linalg.inv(covariance) * offsets).sum(1) / 2)

    term = {
        "kind": "gaussian",
        "covariance": covariance.tolist(),
        "path": {"kind": "waypoints", "points": [[0, *start.tolist()], [10, *end.tolist()]]},
        "weight": [[0, 1], [10, 11]],
    }
    return term, formula, 1e-6


def events(folder, random, dimension):
    rows = random.uniform([0, -2.2, -2.2, 0], [10, 2.2, 2.2, 3], (25, 4))
    np.savetxt(folder / "events.csv", rows, delimiter=",", header="t,x,y,weight", comments="")
    sigma, time_sigma = random.uniform(0.3, 0.6), random.uniform(1, 3)

    def formula(points, t):
        return sum(
            weight
            * np.exp(-((points[:, :2] - place) ** 2).sum(1) / (2 * sigma**2))
            * np.exp(-((t - when) ** 2) / (2 * time_sigma**2))
            for when, *place, weight in rows
        )

    term = {"kind": "events", "file": "events.csv", "sigma": sigma, "time_sigma": time_sigma}
    return term, formula, 0.02


def pixel(frame, points):
    """Over the extent [-2.5, 2, -2, 3]."""
    row = ((3 - points[:, 1]) / 5 * frame.shape[0]).astype(int)
    return frame[row, ((points[:, 0] + 2.5) / 4.5 * frame.shape[1]).astype(int)]


def raster(folder, random, dimension):
    stack = random.uniform(0.2, 1, (2, *random.integers(3, 40, 2)))
    np.save(folder / "stack.npy", stack)
    term = {"kind": "raster", "file": "stack.npy", "times": [0, 10], "extent": [-2.5, 2, -2, 3]}
    return term, lambda q, t: pixel(stack[0] + t / 10 * (stack[1] - stack[0]), q), 0.01


def grid(folder, random, dimension):
    frame = random.uniform(0.2, 1, (5, 7))
    term = {"kind": "grid", "values": frame.tolist(), "extent": [-2.5, 2, -2, 3]}
    return term, lambda points, t: pixel(frame, points), 0.01


def python(folder, random, dimension):
    (folder / "wave.py").write_text(
        "import numpy as np\ndef wave(points, t, k): return 1.1 + np.sin(points @ k - t)"
    )
    k = random.uniform(-2, 2, dimension).tolist()
    term = {"kind": "python", "source": "wave.py:wave", "parameters": {"k": k}}
    return term, lambda points, t: 1.1 + np.sin(points @ k - t), 0.02 if dimension == 3 else 0.005


def mixture(folder, random, dimension):
    terms, formulas, _ = zip(
        *(kind(folder, random, dimension) for kind in (gaussian, events)), strict=True
    )
    return terms, lambda points, t: sum(formula(points, t) for formula in formulas), 0.02


KINDS = (uniform, gaussian, events, raster, grid, python, mixture)


@pytest.mark.parametrize(
    "seed", [0, 1, *(pytest.param(n, marks=pytest.mark.slow) for n in range(2, 12))]
)
@pytest.mark.parametrize("height", [None, [0.0, 2.0]], ids=["2d", "3d"])
@pytest.mark.parametrize("kind", KINDS)
def test_moments_of_every_kind_agree_with_quadrature(tmp_path, kind, height, seed):
    arena, random = Arena(vertices=PENTAGON, height=height), np.random.default_rng(seed)
    terms, formula, tolerance = kind(tmp_path, random, arena.dimension)
    built = density(tmp_path, *([terms] if isinstance(terms, dict) else terms), arena=arena)
    count = random.integers(1, 8)
    steps, times = (
        np.array([scatter(arena, count, random) for _ in range(3)]),
        random.uniform(0, 10, 3),
    )
    found = built.moments(voronoi_cells(steps, 0, arena.walls()), times)
    # Quadrature converges slowly where pixels jump.
    order = {2: 150, 3: 36}[arena.dimension] if kind in (raster, grid) else 22
    for step, time in enumerate(times):
        mass, centroid, cost = integrate(
            lambda points, t=time: formula(points, t), arena, steps[step], 0, order
        )
        whole = moments(built, steps[step, :1], 0, time, arena).mass[0]
        assert found.mass[step] == pytest.approx(mass, rel=tolerance, abs=tolerance * whole / 20)
        assert found.cost[step] == pytest.approx(cost, rel=tolerance, abs=tolerance * whole / 20)
        assert mass < whole / 100 or found.centroid[step] == pytest.approx(centroid, abs=tolerance)
    points = scatter(arena, 500, random)
    exact = formula(points, times[0])
    assert np.abs(built.values(points, times[0]) - exact).mean() < 3 * tolerance * exact.mean()


def test_the_cost_of_a_fleet_is_that_of_the_nearest_agent_on_a_grid(tmp_path):
    built = density(tmp_path, {"kind": "gaussian", "sigma": 0.3, "mean": [0.9, 0]})
    sites = np.array([[1.1, 0.3], [0.6, 0.2], [0.7, -0.3], [1.2, -0.2]])
    cost = coverage_cost(built, np.tile(sites, (300, 1, 1)), np.arange(300.0), FLAT.walls())
    assert cost == pytest.approx(0.0372026, rel=2e-6)


@pytest.mark.parametrize(
    "term",
    [
        {"kind": "gaussian", "sigma": 0.3, "mean": [1, 1], "weight": [[0, 0], [5, 0], [6, 1]]},
        {"kind": "uniform", "weight": 0},
        {"kind": "grid", "values": [[0]]},
        {"kind": "events", "file": "late.csv", "sigma": 0.3, "time_sigma": 0.5},
    ],
    ids=lambda term: term["kind"],
)
def test_without_demand_an_agent_has_no_reason_to_move(tmp_path, term):
    (tmp_path / "late.csv").write_text("t,x,y\n9,1,1\n")
    found = moments(density(tmp_path, term), [[-1, 0.5], [1, 1]], 0, time=2.0)
    assert np.isfinite(found.log_mass).all()
    assert found.centroid[0] == pytest.approx([-1, 0.5])
    assert found.cost == 0


def test_an_agent_whose_cell_has_no_demand_heads_for_the_peak(tmp_path):
    built = density(tmp_path, {"kind": "grid", "values": [[1, 0, 0, 0]] + [[0] * 4] * 3})
    idle = moments(built, [[1.5, -1.5], [-1.5, 1.5]], 0)
    assert np.linalg.norm(idle.centroid[0]) < 0.4
    assert 0 < idle.mass[0] < 1e-9


@pytest.mark.parametrize("slots", [2, 5, 1000])
def test_results_do_not_depend_on_what_was_asked_before(tmp_path, monkeypatch, slots):
    random = np.random.default_rng(0)
    term, _, _ = python(tmp_path, random, 2)
    cells = voronoi_cells(np.array([scatter(FLAT, 3, random) for _ in range(9)]), 0, FLAT.walls())
    times = 0.05 * np.arange(9)
    expected = density(tmp_path, term).moments(cells, times + 0.2)
    monkeypatch.setattr(gridded, "CACHE_BYTES_MAX", slots * 96 * 97 * 24)
    built = density(tmp_path, term)
    for start in (0.0, 7.0, 0.1, 0.3, 0.2):
        found = built.moments(cells, times + start)
    assert all((a == b).all() for a, b in zip(found, expected, strict=True))


def test_repeat_makes_any_term_periodic(tmp_path):
    path = {"kind": "waypoints", "points": [[0, -1, 0], [2, 1, 0], [4, -1, 0]]}
    term = {"kind": "gaussian", "sigma": 0.1, "path": path}
    assert scenario(tmp_path, term).density[0].period() == math.inf
    assert scenario(tmp_path, term | {"repeat": 4}).density[0].period() == 4
    assert scenario(tmp_path, {"kind": "uniform", "repeat": 4}).density[0].period() == 0
    assert centre(density(tmp_path, term | {"repeat": 4}), 9.5) == pytest.approx([0.5, 0])


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"sigma": 1, "weight": -1}, r"density\[0\].weight: cannot be -1"),
        ({"sigma": 1, "weight": math.nan}, r"density\[0\].weight: .*finite"),
        ({"sigma": 1, "weight": [[0, 1], [1, -1]]}, r"density\[0\].weight\[1\]\[1\]"),
        ({"sigma": 1, "weight": [[1, 1], [0, 1]]}, "times must rise"),
        ({}, "either `sigma`"),
        ({"covariance": [[1, 2], [2, 1]]}, "positive definite"),
        ({"covariance": [[1, 0.5], [0, 1]]}, "not symmetric"),
        ({"covariance": np.eye(3).tolist()}, "the arena is 2-D"),
    ],
)
def test_bad_gaussians_are_refused_by_name(tmp_path, keys, message):
    with pytest.raises(ScenarioError, match=message):
        scenario(tmp_path, {"kind": "gaussian", "mean": [0, 0]} | keys)


@pytest.mark.parametrize(
    ("result", "message"),
    [
        ("points[:, 0]", r"returns -1.9\d+ at .* not negative"),
        ("np.sqrt(9.5 - t)", "returns nan .* t = 10"),
        ("points", "one value for each row"),
        ("None", "returns nothing"),
        ("1 / 0", r"ZeroDivisionError.*f.py, line 2"),
    ],
)
def test_a_bad_function_is_refused_before_the_run(tmp_path, result, message):
    (tmp_path / "f.py").write_text(f"import numpy as np\ndef f(points, t): return {result}")
    with pytest.raises(ScenarioError, match=rf"density\[0\]: f.py:f .*{message}"):
        density(tmp_path, {"kind": "python", "source": "f.py:f"})


def test_a_function_is_checked_at_every_tick_and_only_inside_the_arena(tmp_path):
    (tmp_path / "f.py").write_text("def f(q, t): return -1 if 3 < t < 3.2 else -q.sum(1)")
    triangle = Arena(vertices=[[-2, -2], [2, -2], [-2, 2]])
    built = density(tmp_path, {"kind": "python", "source": "f.py:f"}, arena=triangle)
    with pytest.raises(InputError, match="returns -1"):
        centre(built, 3.1, triangle)


@pytest.mark.parametrize("kind", KINDS[:-1])
def test_no_live_term_names_a_file_or_code(tmp_path, kind):
    term, _, _ = kind(tmp_path, np.random.default_rng(0), 2)
    if {"file", "source"} & set(term):
        with pytest.raises(ValidationError):
            TypeAdapter(LiveTerm).validate_python(term)
    else:
        assert TypeAdapter(LiveTerm).validate_python(term).code() is None


def test_a_saved_scenario_finds_its_files_and_keeps_its_identity(tmp_path):
    home, copy, run = tmp_path / "home", tmp_path / "copy", tmp_path / "run.toml"
    home.mkdir()
    terms = [kind(home, np.random.default_rng(0), 2)[0] for kind in KINDS[:-1]]
    original = scenario(home, *terms)
    run.write_text(scenario_to_toml(anchored(original)))
    assert centre(build_density(load_scenario(run))) == pytest.approx(
        centre(build_density(original))
    )

    shutil.copytree(home, copy)
    identity = original.fingerprint()
    assert load_scenario(run).fingerprint() == identity
    assert scenario(copy, *terms).fingerprint() == identity
    (copy / "events.csv").write_text("t,x,y\n0,0,0\n")
    assert scenario(copy, *terms).fingerprint() != identity

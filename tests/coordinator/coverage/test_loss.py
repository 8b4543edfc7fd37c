"""Other costs than the squared distance, against closed forms and the referee."""

import math
import tomllib
from pathlib import Path

import numpy as np
import pytest

import covey
from covey.checks.runnable import require_runnable
from covey.cli import main
from covey.scenario import scenario_to_toml
from tests import referee as oracle
from tests.covey.buildings import box, building, peak, two_rooms
from tests.support import referee, slow_case

DISTANCE, RANGE = {"kind": "distance"}, {"kind": "range", "radius": 0.6}
ROOM, TRIO = {"vertices": box(0, 0, 6, 3)}, [((0.5, y), 0.0) for y in (0.6, 1.5, 2.4)]
PEAKS = [peak(1.5, 1.5, sigma=0.4), peak(5, 1.5, sigma=0.4, weight=2.0)]


def own(tmp_path, expression):
    (file := tmp_path / "cost.py").write_text(f"import numpy as np\nf = lambda d: {expression}\n")
    return {"kind": "python", "source": f"{file}:f"}


@pytest.mark.parametrize(
    ("cost", "mean"),
    [
        ({"kind": "squared"}, 2 * 0.3**2),
        (DISTANCE, 0.3 * math.sqrt(math.pi / 2)),
        ({"kind": "range", "radius": 0.3}, 2 * 0.3**2 * (1 - math.exp(-0.5))),
        ("1 - np.exp(-d**2 / 0.18)", 0.5),
    ],
)
def test_the_cost_on_top_of_a_gaussian_has_its_closed_form(tmp_path, cost, mean):
    cost = own(tmp_path, cost) if isinstance(cost, str) else cost
    scenario = building(ROOM, [peak(3, 1.5, sigma=0.3)], TRIO[:1], cost=cost)
    verdict = covey.score(scenario, [0], [[[3, 1.5]]])
    assert verdict.cost == pytest.approx(mean * math.tau * 0.3**2, rel=0.01)
    assert verdict.cost_over_ideal == pytest.approx(1, abs=0.003)


@pytest.mark.parametrize(("cost", "x"), [({"kind": "squared"}, 3.83), (DISTANCE, 4.65), (RANGE, 5)])
def test_each_cost_has_its_own_best_spot(cost, x):
    spot = covey.place(building(ROOM, PEAKS, TRIO[:1], cost=cost))[0]
    assert spot == pytest.approx([x, 1.5], abs=0.08)


@pytest.mark.parametrize("arena", [ROOM, two_rooms()], ids=["open", "walls"])
@pytest.mark.parametrize("cost", [DISTANCE, RANGE], ids=["distance", "range"])
def test_the_verdict_is_the_referees(arena, cost):
    scenario, places = building(arena, PEAKS, TRIO, cost=cost), [[[1, 1], [2, 2], [5.2, 1.2]]]
    tables = tomllib.loads(scenario_to_toml(scenario))
    verdict = covey.score(scenario, [0], places)
    expected = oracle.coverage(tables, np.zeros(1), np.array(places), 1)
    assert (verdict.cost, verdict.cost_over_ideal) == pytest.approx(expected, rel=0.02)


@pytest.mark.parametrize(
    ("arena", "cost"),
    [
        (ROOM, RANGE),
        slow_case(ROOM, DISTANCE),
        *(slow_case(two_rooms(0.9), c) for c in (RANGE, DISTANCE)),
    ],
)
def test_a_fleet_reaches_that_costs_own_ideal_though_far_demand_may_not_pull(tmp_path, arena, cost):
    result = covey.run(
        building(arena, PEAKS, TRIO, cost=cost), fast=True, out=tmp_path, report=False
    )
    assert result.cost_over_ideal == pytest.approx(referee(tmp_path, "--max-ratio", 1.05), abs=0.02)
    assert not (tmp_path / "report.html").exists()


@pytest.mark.slow
@pytest.mark.parametrize("cost", [DISTANCE, {"kind": "range", "radius": 0.3}])
def test_cars_follow_a_moving_peak_by_that_cost(tmp_path, cost):
    scenario = covey.load("circle", {"cost": cost, "duration": 15.0})
    referee(covey.run(scenario, fast=True, out=tmp_path, report=False).folder, "--max-ratio", 1.05)


@pytest.mark.slow
def test_the_users_cost_steers_the_fleet_and_stays_with_the_folder(tmp_path):
    scenario = building(ROOM, PEAKS, TRIO[:1], cost=own(tmp_path, "np.log1p(d)"))
    result = covey.run(scenario, fast=True, out=tmp_path / "run", report=False)
    assert result.positions[-1, 0, 0] > 4.7 and result.cost_over_ideal < 1.02
    (tmp_path / "cost.py").unlink()
    assert main(["report", str(result.folder)]) == 0
    assert covey.Result(result.folder).cost_over_ideal == pytest.approx(result.cost_over_ideal)
    assert Path(result.folder, "report.html").exists()


@pytest.mark.parametrize(
    ("expression", "cause"),
    [
        ("d**4", "grows faster than the squared distance"),
        ("d**2.1", "grows faster than the squared distance"),
        ("d > 1", "sharp edge"),
        ("np.exp(-d)", "1 minus that"),
        ("np.log(d)", "finite and not negative"),
        ("0 * d + 1", "same at every distance"),
        ("1.0", "one cost for each distance"),
        ("min(d, 1)", "ValueError.*numpy array"),
    ],
)
def test_a_cost_that_the_method_cannot_serve_is_refused(tmp_path, expression, cause):
    with pytest.raises(covey.InputError, match=f"cost.source: .*{cause}"):
        require_runnable(building(ROOM, PEAKS, TRIO, cost=own(tmp_path, expression)))


@pytest.mark.parametrize("expression", ["d**2", "d", "np.minimum(d, 1)", "np.hypot(d, 1) - 1"])
def test_a_concave_cost_is_taken(tmp_path, expression):
    scenario = building(ROOM, PEAKS, TRIO, cost=own(tmp_path, expression))
    assert covey.score(scenario, [0], [covey.place(scenario)]).cost_over_ideal < 1.02

"""Coverage on the bundled scenarios, scored by the independent referee."""

import json

import pytest

from scripts import floor_plans, survey
from tests.support import ROOT, covey, referee

pytestmark = pytest.mark.slow
DEFAULT_RATES = ("--set", "planner.horizon=0", "--set", "planner.every=0")


def shared(name):
    return (ROOT / f"tests/fixtures/scenarios/{name}.toml",)


@pytest.mark.parametrize(
    ("arguments", "late", "whole"),
    [
        pytest.param(("circle",), 1.01, 1.545, id="circle"),
        pytest.param(
            ("circle", "--set", "planner.mode=periodic"), 1.01, None, id="periodic circle"
        ),
        pytest.param(("paper_periodic",), 1.01, None, id="paper_periodic"),
        pytest.param(("wander", *DEFAULT_RATES), 1.05, 2.03, id="wander"),
        pytest.param(("crash",), 1.02, None, id="crash"),
        pytest.param(shared("full_size"), 1.05, None, id="full_size"),
        pytest.param(shared("tabletop"), 1.05, None, id="tabletop"),
        pytest.param(shared("u_turn"), 1.01, None, id="u_turn"),
        pytest.param(shared("two_peaks"), 1.01, None, id="two_peaks"),
        pytest.param(shared("mat"), 1.05, None, id="mat"),
        pytest.param(("rooms", "--duration", 135), 1.03, None, id="rooms"),
        pytest.param(shared("pillars"), 1.15, None, id="pillars"),
    ],
)
def test_the_referee_passes(arguments, late, whole, tmp_path, request):
    if not whole:  # The others go through the pool of planners, as a user's runs do.
        request.getfixturevalue("one_core")
    assert covey("sim", *arguments, "--fast", "--out", tmp_path).returncode == 0
    is_healthy = arguments != ("crash",)
    referee(tmp_path, "--max-ratio", late, *() if is_healthy else ("--without", "blue"))
    if whole:
        referee(tmp_path, "--from", 0, "--instants", 120, "--max-ratio", whole)
    agents = json.loads((tmp_path / "summary.json").read_text())["agents"]
    is_healthy &= arguments != shared("pillars")  # A car may brake for a tick beside one.
    assert not (is_healthy and any(agent["brakes"] for agent in agents.values()))


@pytest.mark.parametrize("seed", [1002, 1003])
def test_random_scenarios_are_covered_with_defaults_alone(seed):
    score = survey.score(seed)
    assert score.ratio < 1.03 and not score.faults and not score.stalled


def test_a_random_building_is_covered_with_defaults_alone():
    score = survey.score(1005, floor_plans.draw)
    assert score.ratio < 1.05 and not score.faults and not score.stalled


def test_the_paper_command_sets_each_claim_beside_a_measurement(tmp_path):
    done = covey("paper", "--duration", 12, "--out", tmp_path)
    assert done.returncode == 1 and not done.stderr
    assert done.stdout.count("holds  The least distance is always kept") == 2
    assert "  as written: Algorithm 2's cost converges" in done.stdout.split("do not hold:")[1]
    assert "holds  K = 30 beats K = 60" in done.stdout and "944 / 328 / 2030" in done.stdout
    assert "FAILS  Algorithm 2's cost converges" in done.stdout  # Not within two rounds.


def test_the_plan_command_saves_a_closed_trace_and_falling_costs(tmp_path):
    assert covey("plan", "circle", "--out", tmp_path).returncode == 0
    costs = json.loads((tmp_path / "plan.json").read_text())["costs"]
    assert costs == sorted(costs, reverse=True) and costs[-1] < 1.05 * 0.03699
    rows = [line.split(",")[1:4] for line in (tmp_path / "trace.csv").read_text().splitlines()[1:]]
    assert len(rows) == 4 * 151 and rows[:4] == rows[-4:]

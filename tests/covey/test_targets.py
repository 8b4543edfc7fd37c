"""Coverage on the bundled scenarios, scored by the independent referee."""

import json

import pytest

from tests.support import covey, referee

pytestmark = pytest.mark.slow
DEFAULT_RATES = ("--set", "planner.horizon=0", "--set", "planner.every=0")


@pytest.mark.parametrize(
    ("arguments", "scoring"),
    [
        (("circle",), ("--from", 20, "--max-ratio", 1.05)),
        (("circle", "--set", "planner.mode=periodic"), ("--max-ratio", 1.02)),
        (("paper_periodic",), ("--max-ratio", 1.10)),
        (("wander", *DEFAULT_RATES), ("--max-ratio", 1.08)),
        (("crash",), ("--without", "blue", "--max-ratio", 1.5)),
    ],
    ids=["circle", "periodic circle", "paper_periodic", "wander", "crash"],
)
def test_the_referee_passes(arguments, scoring, tmp_path):
    assert covey("sim", *arguments, "--fast", "--out", tmp_path).returncode == 0
    referee(tmp_path, *scoring)
    if arguments != ("crash",):
        agents = json.loads((tmp_path / "summary.json").read_text())["agents"]
        assert not any(agent["brakes"] for agent in agents.values())


def test_the_paper_command_sets_each_claim_beside_a_measurement(tmp_path):
    done = covey("paper", "--duration", 12, "--out", tmp_path)
    assert done.returncode == 0, done.stderr
    assert "holds  K = 30 beats K = 60" in done.stdout and "944 / 328 / 2030" in done.stdout
    assert "FAILS  Algorithm 2's cost converges" in done.stdout  # Not within two rounds.


def test_the_plan_command_saves_a_closed_trace_and_falling_costs(tmp_path):
    assert covey("plan", "circle", "--out", tmp_path).returncode == 0
    costs = json.loads((tmp_path / "plan.json").read_text())["costs"]
    assert costs == sorted(costs, reverse=True) and costs[-1] < 1.05 * 0.03699
    rows = [line.split(",")[1:4] for line in (tmp_path / "trace.csv").read_text().splitlines()[1:]]
    assert len(rows) == 4 * 151 and rows[:4] == rows[-4:]

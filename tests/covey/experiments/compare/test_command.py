import json

import numpy as np
import pytest
from PIL import Image

from covey.cli import main
from covey.common.errors import ScenarioError
from covey.experiments.compare.contest import arrange
from covey.results.trace import read_trace
from covey.scenario.loading import find_scenario

SHORT = ["compare", "circle", "--duration", "1.5", "--trials", "5"]


@pytest.mark.slow
def test_a_comparison_leaves_figures_that_its_traces_bear_out(tmp_path, capsys):
    assert main([*SHORT, "--out", str(tmp_path)]) == 0
    found = json.loads((tmp_path / "compare.json").read_text())
    assert found["format"] == 1
    assert list(found["controllers"]) == ["nonperiodic", "periodic", "lloyd", "tvd-d1", "tvd-c"]
    assert found["ideal"] == pytest.approx([0.03699] * len(found["times"]), rel=0.02)
    assert Image.open(tmp_path / "compare.png").width > 1000

    scenario, printed = find_scenario(tmp_path / "scenario.toml"), capsys.readouterr().out
    axis = (np.arange(400) + 0.5) / 100 - 2
    grid = (axis[:, None] + 1j * axis).ravel()
    for name, result in found["controllers"].items():
        trace = read_trace(tmp_path / f"{name}.csv", scenario)
        assert trace.positions[0].tolist() == [list(agent.start) for agent in scenario.agents]
        peak = 0.9 * np.exp(2j * np.pi * trace.times[-1] / 4.95)
        nearest = abs(grid[:, None] - trace.positions[-1] @ [1, 1j]).min(axis=1)
        cost = (nearest**2 * np.exp(-(abs(grid - peak) ** 2) / 0.18)).sum() * 1e-4
        assert result["costs"][-1] == pytest.approx(cost, rel=1e-3)
        assert result["costs"][-1] < result["costs"][0]
        assert result["trials"] == (1 if "periodic" in name else 5)
        assert f"{result['cost_over_ideal']:.3f}" in printed


@pytest.mark.slow
@pytest.mark.long
def test_coveys_row_is_the_run_of_sim_and_a_cluster_changes_nothing(tmp_path):
    distributed = pytest.importorskip("distributed")
    here, there, sim = (tmp_path / name for name in ("here", "there", "sim"))
    assert main([*SHORT, "--out", str(here)]) == 0
    assert main(["sim", *SHORT[1:4], "--fast", "--out", str(sim)]) == 0
    assert (here / "nonperiodic.csv").read_bytes() == (sim / "trace.csv").read_bytes()
    with distributed.LocalCluster(
        host="127.0.0.1", n_workers=2, threads_per_worker=1, dashboard_address=None
    ) as cluster:
        assert main([*SHORT, "--out", str(there), "--cluster", cluster.scheduler_address]) == 0
    assert (here / "compare.json").read_bytes() == (there / "compare.json").read_bytes()


def test_the_scenarios_own_planner_keeps_its_settings_and_the_other_gets_defaults():
    planners = arrange(find_scenario("paper_periodic")).planners
    assert (planners["periodic"].planner.horizon, planners["periodic"].planner.every) == (150, 190)
    assert planners["nonperiodic"].planner == find_scenario("circle").planner


def test_what_is_left_out_is_said():
    contest = arrange(find_scenario("wander", {"faults": [{"kind": "drop"}]}))
    assert list(contest.planners) == ["nonperiodic"]
    assert not contest.scenario.faults and not contest.planners["nonperiodic"].faults
    assert "faults" in contest.notes[0] and "never repeats" in contest.notes[1]


CROWD = [{"name": f"a{n}", "vehicle": "car", "start": [0, 0]} for n in range(65)]
AIRBORNE = {
    "arena.height": [0, 2],
    "density": [{"kind": "uniform"}],
    "vehicles.car": {"model": "double_integrator"},
    "agents": [{"name": "one", "vehicle": "car", "start": [0, 0, 1]}],
}


@pytest.mark.parametrize(
    ("overrides", "key"),
    [
        (AIRBORNE, "arena.height"),
        (
            {"vehicles.car": {"model": "python", "source": "a:B", "radius": 1}},
            "vehicles.car.source",
        ),
        ({"agents": CROWD}, "agents"),
        ({"duration": 1e5}, "duration"),
        ({"density[0].weight": [[0, 1], [5, 0]]}, "duration"),
        ({"agents[0].start": [9, 9]}, "agents[0].start"),
    ],
)
def test_what_cannot_be_compared_is_refused_by_key(overrides, key):
    scenario = find_scenario("circle", overrides)
    with pytest.raises(ScenarioError) as raised:
        arrange(scenario)
    assert [problem.key for problem in raised.value.problems] == [key]


def test_a_folder_in_use_is_left_alone(tmp_path, capsys):
    (tmp_path / "compare.json").write_text("mine")
    assert main([*SHORT, "--out", str(tmp_path)]) == 2
    assert (tmp_path / "compare.json").read_text() == "mine"
    assert "--out" in capsys.readouterr().err

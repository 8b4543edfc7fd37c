"""Sweeps: their tables, and what an interruption or a failure costs."""

import os
import signal
import subprocess
import sys

import pandas as pd
import pytest
import tomli_w
from PIL import Image

import covey
from covey.cli import main
from covey.cli.sweep import _choices
from covey.experiments.sweep.plan import plan_sweep
from covey.experiments.sweep.table import row_of, table_text
from tests.support import referee, tables, wait_for

DENSITY = """
import os
def density(points, t, mood):
    if mood == "fatal":
        os._exit(1)
    return 1 / (mood == "fine") + 0 * points[:, 0]
"""


def brief(**changes):
    return tables(1, duration=1.0, **changes)


def written(tmp_path, content):
    (file := tmp_path / "brief.toml").write_text(tomli_w.dumps(content))
    return file


@pytest.mark.slow
def test_killed_halfway_and_started_again_it_repeats_no_finished_run(tmp_path, capsys):
    file, out = written(tmp_path, tables(duration=3.0)), tmp_path / "out"
    words = ["sweep", str(file), "--vary", "fleet.count=1,2", "--seeds", "5", "--out", str(out)]

    def finished():
        return {path: path.stat().st_mtime_ns for path in out.glob("runs/*/summary.json")}

    with subprocess.Popen([sys.executable, "-m", "covey", *words], start_new_session=True) as first:
        wait_for(lambda: len(finished()) >= 4)
        assert main(words) == 2 and "another sweep" in capsys.readouterr().err
        os.killpg(first.pid, signal.SIGKILL)
    assert len(before := finished()) < 10
    assert main(words) == 0
    assert before.items() <= finished().items()

    table = pd.read_csv(out / "table.csv")
    assert table[["fleet.count", "seed"]].values.tolist() == [
        [n, s] for n in (1, 2) for s in range(5)
    ]
    assert table.safe.dtype == bool and table.safe.all() and table.cost.nunique() == 10
    assert table.cost_over_ideal[7] == pytest.approx(referee(out / table.folder[7]), rel=0.05)
    assert Image.open(out / "figure.png").width > 1000 and not [*out.rglob("report.html")]
    assert main(["report", str(out / table.folder[0])]) == 0


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:A setting cannot run")
def test_a_run_that_fails_in_any_way_costs_only_its_own_row(tmp_path):
    (code := tmp_path / "density.py").write_text(DENSITY)
    scenario = brief(density=[{"kind": "python", "source": f"{code}:density", "resolution": 1.0}])
    moods = [{"mood": "fatal"}, {"mood": "cross"}, 7, {"mood": "fine"}]
    rows = covey.sweep(scenario, {"density[0].parameters": moods}, out=tmp_path / "out")
    assert [row["safe"] for row in rows] == [False, False, False, True]
    for row, cause in zip(rows, ("died", "ZeroDivisionError", "write a table"), strict=False):
        assert cause in row["error"]


@pytest.mark.slow
def test_a_cluster_gives_the_same_table_and_folders(tmp_path):
    distributed = pytest.importorskip("distributed")
    sweep = brief(), {"fleet.count": [2]}, 2
    with distributed.LocalCluster(
        host="127.0.0.1", n_workers=1, threads_per_worker=1, dashboard_address=None
    ) as cluster:
        there = covey.sweep(*sweep, out=tmp_path / "there", cluster=cluster.scheduler_address)
    assert there == covey.sweep(*sweep, out=tmp_path / "here")
    assert covey.Result(tmp_path / "there" / there[1]["folder"]).safe


def test_a_run_is_named_after_all_that_can_change_it(tmp_path):
    def name(seed=0, **changes):
        density = [{"kind": "python", "source": f"{tmp_path / 'density.py'}:density"}]
        return plan_sweep(brief(density=density, **changes), {}, [seed]).cases[0].name

    (tmp_path / "density.py").write_text("from helper import density")
    (tmp_path / "helper.py").write_text("density = 1")
    names = [name(), name(), name(seed=1), name(safety={"level": 1})]
    (tmp_path / "helper.py").write_text("density = 2")
    assert names[0] == names[1] and len({*names, name()}) == 4


def test_an_edit_to_an_installed_module_is_noticed(tmp_path, monkeypatch):
    monkeypatch.syspath_prepend(tmp_path)
    scenario, names = brief(density=[{"kind": "python", "source": "my_demand:density"}]), set()
    for value in (1, 2):
        (tmp_path / "my_demand.py").write_text(f"density = {value}")
        names.add(plan_sweep(scenario, {}, 1).cases[0].name)
    assert len(names) == 2


def test_a_key_that_changes_no_run_is_named():
    assert "very same run" in plan_sweep("turtlebots", {"rig.noise": [0.0, 0.1]}, 1).doubts[0]


def test_costs_can_be_varied_by_kind_or_as_whole_tables():
    plan = plan_sweep(brief(cost={"radius": 1}), {"cost.kind": ["squared", "range"]}, 1)
    assert [case.scenario.cost.kind for case in plan.cases] == ["squared", "range"]
    (case,) = plan_sweep(brief(), {"cost": [{"kind": "distance"}]}, 1).cases
    assert row_of(case, "failed")["[cost]"] == '{"kind": "distance"}'


def test_seeds_that_can_change_nothing_are_named():
    assert "Seeds change" in plan_sweep(brief(), {}, 2).doubts[0]
    assert not plan_sweep(brief(), {"fleet.count": [2]}, 2).doubts
    assert not plan_sweep(brief(faults=[{"kind": "drop"}]), {}, 2).doubts


@pytest.mark.parametrize(
    ("text", "values"),
    [
        ("a=5, 10", [5, 10]),
        ("a=squared,distance", ["squared", "distance"]),
        ("a=[0,1],[2.5,3]", [[0, 1], [2.5, 3]]),
        (
            'a={kind="range",radius=1},{kind="distance"}',
            [{"kind": "range", "radius": 1}, {"kind": "distance"}],
        ),
    ],
)
def test_values_are_read_as_people_type_them(text, values):
    assert _choices(text) == ("a", values)


def test_text_stays_text_in_the_table():
    case = plan_sweep(brief(), {}, 1).cases[0]._replace(values={"x": "=1+1", "y": -1})
    assert table_text("xy", [row_of(case, "@sum")]).splitlines()[1] == "'=1+1,-1,0,False,,,,,'@sum,"


@pytest.mark.parametrize(
    ("words", "cause"),
    [
        (["--vary", "planner.evry=5,10"], "did you mean 'every'"),
        (["--vary", "planner.every"], "has no values"),
        (["--vary", "seed=1,2", "--seeds", "2"], "twice"),
        (["--seeds", "1000000"], "100,000"),
        ([], "not a sweep's folder"),
    ],
)
def test_bad_input_is_refused_and_nothing_is_written(tmp_path, capsys, words, cause):
    file = written(tmp_path, brief())
    assert main(["sweep", str(file), *words, "--out", str(tmp_path)]) == 2
    assert cause in capsys.readouterr().err and [*tmp_path.iterdir()] == [file]

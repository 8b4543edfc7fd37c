import shutil

import numpy as np
import pytest

from covey.results.folder import RunFolder
from covey.results.trace import read_trace
from covey.scenario import load_scenario
from tests.covey.report.runs import (
    FIXTURES,
    NAMES,
    TRIO,
    data,
    report,
    rewrite,
    rewrite_scenario,
    summary,
    truth,
    verdict,
)


@pytest.fixture
def computers(run, tmp_path):
    """Each agent's log in a folder of its own, and nothing else."""
    for name in NAMES:
        (tmp_path / "lab" / name).mkdir(parents=True)
        shutil.copy(run / f"{name}.mcap", tmp_path / "lab" / name)
    return tmp_path / "lab"


def log_of(computers, name):
    return computers / name / f"{name}.mcap"


def test_a_run_and_a_scenario_of_format_1_open(tmp_path):
    assert load_scenario(TRIO).names == NAMES
    assert report(FIXTURES / "run", "--out", tmp_path) == 0
    then, now = summary(FIXTURES / "run"), summary(tmp_path)
    assert (now["safe"], now["finished"], now["notes"]) == (True, True, [])
    assert [now["cost"], now["least_gap"]] == pytest.approx([then["cost"], then["least_gap"]])
    for name, agent in then["agents"].items():
        assert {key: now["agents"][name][key] for key in agent} == agent
    assert len(data(tmp_path)["charts"]) == 6


def test_a_whole_folder_gives_what_the_simulation_wrote(simulated, run):
    assert report(run) == 0
    assert summary(run) == summary(simulated)
    assert data(run) == data(simulated)


def test_logs_from_several_computers_give_the_same_figures(simulated, computers):
    (computers / "red" / "._red.mcap").write_bytes(b"from a Mac")
    (computers / "red" / "bag.mcap").write_bytes(b"not ours")
    shutil.copy(log_of(computers, "red"), computers / "blue" / "red (1).mcap")
    assert report(computers) == 0
    assert verdict(computers).startswith("Safe as far as the logs show.")
    assert "do not place blue for up to 1.5 s" in verdict(computers)
    assert summary(computers)["agents"] == summary(simulated)["agents"]
    assert summary(computers)["cost"] == pytest.approx(summary(simulated)["cost"], rel=1e-3)


def test_a_log_that_is_cut_short_is_read_as_far_as_it_goes(computers):
    log = log_of(computers, "red")
    rewrite(log)
    log.write_bytes(log.read_bytes()[: log.stat().st_size // 2])
    assert report(computers) == 0
    assert 20 < summary(computers)["agents"]["red"]["ticks"] < 70
    assert "The log red.mcap is cut short" in verdict(computers)


def move_blue_to(computers, positions):
    def change(record):
        if record.topic != "/tick":
            return record
        return record.model_copy(update={"state": [*positions(record.tick), 0.0, 0.0]})

    rewrite(log_of(computers, "blue"), change)


def test_a_collision_is_found_in_logs_alone(run, computers):
    move_blue_to(computers, lambda tick: truth(run)[30, 0].tolist())
    assert report(computers) == 0
    assert not summary(computers)["safe"]
    assert "red hits blue" in verdict(computers)


def test_a_vehicle_is_not_judged_where_it_was_once_seen(run, computers):
    move_blue_to(computers, lambda tick: truth(run)[-1, 0].tolist())
    rewrite(log_of(computers, "blue"), lambda record: record if record.time < 0.2 else None)
    assert report(computers) == 0
    assert summary(computers)["safe"]
    assert summary(computers)["least_gap"] > 0


def test_without_every_log_there_is_no_verdict_and_no_summary(computers):
    log_of(computers, "blue").write_bytes(b"")
    assert report(computers) == 0
    assert verdict(computers).startswith("No verdict: there is no log of blue.")
    assert not (computers / "summary.json").exists()


def test_the_lives_of_a_restarted_agent_are_joined_in_order(simulated, computers):
    log = log_of(computers, "red")
    rewrite(
        log, lambda r: r if r.time > 1 or r.topic == "/start" else None, to=log.with_name("a.mcap")
    )
    rewrite(log, lambda r: r if r.time <= 1 else None)
    assert report(computers) == 0
    assert (
        summary(computers)["agents"]["red"]["ticks"] == summary(simulated)["agents"]["red"]["ticks"]
    )


def other_scenario(log):
    rewrite_scenario(log, "sigma = 0.3", "sigma = 0.4")


def other_partitions(log):
    def renamed(tick):
        return tick.model_copy(update={"obeyed": [f"{wall}0" for wall in tick.obeyed]})

    rewrite(log, lambda r: renamed(r) if r.topic == "/tick" else r)


def second_run_of_one_agent(log):
    rewrite(log, to=log.with_name("again.mcap"))


@pytest.mark.parametrize("spoil", [other_scenario, other_partitions, second_run_of_one_agent])
def test_logs_of_different_runs_are_refused(computers, spoil, capsys):
    spoil(log_of(computers, "red"))
    assert report(computers) == 2
    assert "give the files of one run at a time" in capsys.readouterr().err


def test_a_part_of_a_run_does_not_replace_the_report_of_the_whole(run, capsys):
    assert report(run / "red.mcap") == 2
    assert "choose a new --out" in capsys.readouterr().err
    assert not (run / "report.html").exists()


@pytest.mark.parametrize("target", ["nothing", "scenario.toml", "empty"])
def test_what_is_no_run_is_refused(run, target, capsys):
    (run / "empty").mkdir()
    assert report(run / target, "--out", run / "out") == 2
    assert f"{run / target}: " in capsys.readouterr().err


def name_code(computers):
    """Each computer kept it in a place of its own, which this one lacks."""
    for name in NAMES:
        term = f'[[density]]\nkind = "python"\nsource = "/on/{name}/demand.py:level"\n\n[[density]]'
        rewrite(log_of(computers, name), lambda r, term=term: with_density(r, term))


def with_density(record, term):
    if record.topic != "/start":
        return record
    assert record.scenario.count("[[density]]") == 1
    return record.model_copy(update={"scenario": record.scenario.replace("[[density]]", term)})


def test_code_is_found_beside_the_logs_and_announced_before_it_runs(computers, capsys):
    name_code(computers)
    code = (
        "import sys\nprint('RAN', file=sys.stderr)\ndef level(points, t): return points[:, 0] * 0\n"
    )
    (computers / "demand.py").write_text(code)
    assert report(computers) == 0
    said = capsys.readouterr().err
    assert said.index(f"runs the Python code '{computers}/demand.py:level'") < said.index("RAN")
    assert summary(computers)["cost"] > 0


def test_without_the_files_of_its_density_a_run_is_still_judged(computers):
    name_code(computers)
    assert report(computers) == 0
    assert verdict(computers).startswith("Safe as far as the logs show, with 1 warning.")
    assert "demand.py" in verdict(computers)
    assert summary(computers)["cost"] is None


@pytest.mark.parametrize(
    "saved",
    [
        lambda text: text.replace(",", ";").replace(".", ",").replace("\n", "\r\n"),
        lambda text: "A run\n\n" + text.replace(",", "\t").replace("agent", "Agent") + "\t\t\n",
        lambda text: text.replace(",", ", ").rstrip(),
        lambda text: text + "9.9,re",
    ],
    ids=["semicolons", "a title and tabs", "spaces and no last newline", "cut short"],
)
def test_a_trace_that_was_saved_again_reads_the_same(run, saved):
    file, scenario = run / "trace.csv", RunFolder(run).scenario()
    clean = read_trace(file, scenario)
    file.write_text(saved(file.read_text()), encoding="utf-16")
    assert len(clean.times) > 50 and all(map(np.array_equal, clean, read_trace(file, scenario)))


def test_a_position_that_is_no_number_is_refused_by_its_line(run, capsys):
    rows = [line.split(",") for line in (run / "trace.csv").read_text().splitlines()]
    rows[7][2] = "nan"
    (run / "trace.csv").write_text("".join(",".join(row) + "\n" for row in rows))
    assert report(run) == 2 and "line 8: a value is not a number" in capsys.readouterr().err


def test_a_trace_sorted_in_a_spreadsheet_is_refused(run, capsys):
    header, *rows = (run / "trace.csv").read_text().splitlines(keepends=True)
    (run / "trace.csv").write_text("".join([header, *reversed(rows)]))
    assert report(run) == 2
    assert "every tick in order" in capsys.readouterr().err


def test_a_kept_run_with_obstacles_data_and_logs_of_format_2_opens(tmp_path):
    kept = FIXTURES.parent / "obstacles" / "run"
    assert report(kept, "--out", tmp_path) == 0
    then, now = summary(kept), summary(tmp_path)
    assert (now["safe"], now["checked"], now["warnings"]) == (True, True, [])
    assert [now["cost"], now["least_gap"]] == pytest.approx([then["cost"], then["least_gap"]])
    assert now["cost_over_ideal"] == pytest.approx(then["cost_over_ideal"], rel=0.03)
    for name, agent in then["agents"].items():
        assert {key: now["agents"][name][key] for key in agent} == agent
    assert len(data(tmp_path)["scene"]["map"]["obstacles"]) == 2

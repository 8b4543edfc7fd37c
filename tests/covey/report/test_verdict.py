"""The verdict on coverage, and what a run warns of."""

import json
import math
import resource
import shutil
from dataclasses import replace

import numpy as np
import pytest

from covey.cli import main
from covey.coordinator.demand import build_density
from covey.models import build_vehicles
from covey.results.conduct import Conduct
from covey.results.coverage import Coverage, coverage_at, late_coverage
from covey.results.trace import Trace
from covey.results.warnings import Review
from tests.covey.report.runs import (
    FIXTURES,
    TRIO,
    data,
    report,
    rewrite,
    summary,
    unpacked,
    verdict,
)
from tests.support import covey, small

DT = 0.033
TIMES = np.arange(304) * DT
PEAK = [{"kind": "gaussian", "sigma": 0.3, "mean": [0.0, 0.0]}]
FINE = Conduct([[0.0, TIMES[-1]]], len(TIMES))


def standing(*places, times=TIMES):
    positions = np.tile(np.array(places, float), (len(times), 1, 1))
    return Trace(times, positions, *np.zeros((2, len(times), len(places))))


def review(conducts=(FINE, FINE), alive=(True, True), moves=True, times=TIMES, **changes):
    scenario, ticks = small(2, duration=10.0, **changes), range(len(times))
    strayed_m = np.full(2, 0.5 * moves)
    return Review(scenario, build_vehicles(scenario), ticks, strayed_m, list(conducts), list(alive))


@pytest.mark.parametrize("off_m", [0.0, 0.3, 1.2])
def test_the_ratio_of_one_agent_beside_a_peak_is_that_of_the_parallel_axis_theorem(off_m):
    scenario = small(1, density=PEAK)
    found = late_coverage(build_density(scenario), scenario, standing((off_m, 0)))
    assert found.over_ideal == pytest.approx(1 + off_m**2 / (2 * 0.3**2), rel=1e-3)
    assert found.cost == pytest.approx(math.tau * 0.3**2 * (2 * 0.3**2 + off_m**2), rel=1e-3)


def test_a_dead_agent_counts_neither_in_the_cost_nor_in_the_ideal():
    scenario, trace = small(2, density=PEAK), standing((0, 0), (0.3, 0))
    found = coverage_at(
        build_density(scenario), scenario, *trace[:2], np.tile([False, True], (len(trace.times), 1))
    )
    assert found.over_ideal == pytest.approx(1.5, rel=1e-3)


def test_a_good_run_gives_no_warning_nor_does_a_short_one_or_one_that_had_no_cause_to_move():
    assert review().warnings(Coverage(1.0, 1.2)) == []
    assert review(times=TIMES[:30]).warnings(Coverage(9.0, 9.0)) == []
    assert "too short" in review(times=TIMES[:30]).notes(Coverage(9.0, 9.0))[0]
    assert review().notes(Coverage(9.0, 9.0)) == []
    assert review(moves=False).warnings(Coverage(1.0, 1.0)) == []
    assert review().unchecked() == []


def test_a_fleet_that_never_moved_is_named_and_so_is_its_coverage():
    unmoved, poor = review(moves=False).warnings(Coverage(85.0, 12.0))
    assert unmoved == "a and b never moved." and "12.00 times the ideal" in poor


@pytest.mark.parametrize(
    ("conduct", "words"),
    [
        (replace(FINE, stall="a is in its way"), "b is stalled: a is in its way"),
        (
            replace(FINE, resting_since_s=3.0, resting_reason="it has no pose"),
            "b did not drive from 3.0 s to the end: it has no pose.",
        ),
        (replace(FINE, missed_ticks=152), "20% of ticks were missed"),
        (replace(FINE, was_slowed=True), "drove more slowly at times"),
    ],
)
def test_what_went_wrong_with_an_agent_is_said(conduct, words):
    (warning,) = review([FINE, conduct]).warnings(Coverage(1.0, 1.0))
    assert words in warning


def test_poor_coverage_is_put_down_to_late_plans_only_if_there_were_many():
    for late, is_blamed in ((0.05, False), (0.4, True)):
        (poor,) = review([FINE, replace(FINE, late_plans=late)]).warnings(Coverage(3.0, 3.0))
        assert ("computer is too slow" in poor) == is_blamed


def test_a_cost_of_nothing_is_no_praise():
    assert "no demand in the arena" in review().warnings(Coverage(0.0, None))[0]


@pytest.mark.parametrize(
    ("fault", "why"),
    [
        ({"kind": "freeze", "agent": "b", "at": 6.0}, "b was not running"),
        ({"kind": "drop", "at": 6.0}, "no message went that way"),
        ({"kind": "drop", "at": 1.0, "probability": 0}, "its probability is 0"),
        ({"kind": "freeze", "agent": "a", "at": 9.0}, "the run ended at 8.2 s"),
        ({"kind": "freeze", "agent": "a", "at": 6.0}, None),
        ({"kind": "lost_pose", "agent": "b", "at": 6.0}, None),
        ({"kind": "drop", "at": 1.0}, None),
    ],
)
def test_a_fault_that_never_happened_is_named(fault, why):
    faults = [{"kind": "kill", "agent": "b", "at": 2.0}, fault]
    conducts = [FINE, Conduct([[0.0, TIMES[59]]], 60)]
    found = review(conducts, (True, False), times=TIMES[:250], faults=faults)
    said = f"faults[1], {fault['kind']} at {fault['at']:g} s, never happened: {why}."
    assert found.warnings(Coverage(1.0, 1.0)) == [said] * bool(why)
    assert found.unchecked() == []


@pytest.mark.parametrize("words", ["no log of red", "log of red ends early, from 1.0 s"])
def test_a_verdict_says_what_it_could_not_check(simulated, run, words):
    assert summary(simulated)["checked"] and summary(simulated)["cost_over_ideal"] >= 1
    if "early" in words:
        rewrite(run / "red.mcap", lambda record: record if record.time < 1.0 else None)
    else:
        (run / "red.mcap").write_bytes(b"")
    assert report(run) == 0
    assert verdict(run).startswith("Safe as far as could be checked") and words in verdict(run)
    assert not summary(run)["checked"] and words in summary(run)["warnings"][0]


def test_an_old_folder_gains_a_ratio(tmp_path):
    run = shutil.copytree(FIXTURES / "run", tmp_path / "run")
    assert report(run) == 0
    assert f"{summary(run)['cost_over_ideal']:.2f} times the ideal" in verdict(run)


@pytest.mark.slow
def test_a_full_disk_is_one_line_and_leaves_no_empty_summary(tmp_path):
    def fill():
        resource.setrlimit(resource.RLIMIT_FSIZE, (9000, 9000))

    assert main(["check", str(TRIO)]) == 0  # Its solver is then built.
    ended = covey("sim", TRIO, "--fast", "--out", tmp_path, preexec_fn=fill)
    assert ended.returncode == 1 and "Traceback" not in ended.stderr
    assert "cannot be written" in ended.stderr.splitlines()[-1]
    assert not any(json.loads(path.read_text())["finished"] for path in tmp_path.glob("*.json"))


@pytest.mark.usefixtures("one_core")
def test_the_report_of_an_offline_plan_draws_the_plan(tmp_path):
    shorter = ["--set", "density[0].path.period=1.65", "--set", "planner.horizon=50"]
    assert main(["plan", str(TRIO), *shorter, "--iterations", "2", "--out", str(tmp_path)]) == 0
    written = verdict(tmp_path)
    assert report(tmp_path) == 0
    assert verdict(tmp_path) == written and written.startswith("A plan for one period")
    replay = data(tmp_path)["replay"]
    assert not unpacked(replay["modes"]).any()
    plans = unpacked(replay["plans"]["points"])
    assert plans[0, :, 0] == pytest.approx(unpacked(replay["positions"])[0], abs=1e-3)

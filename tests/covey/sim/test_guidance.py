"""Every vehicle reaches every place that it can, or says why it does not."""

import json
import math
from pathlib import Path

import numpy as np
import pytest

import covey
from covey.scenario import parse_scenario
from covey.scenario.loading import find_scenario
from covey.sim.harness.trial import run_trial
from scripts import survey
from tests import support
from tests.covey.buildings import building, peak, two_rooms
from tests.covey.sim.test_buildings import judged
from tests.support import ROOT, Run, referee, slow_case

FIXTURES = ROOT / "tests" / "fixtures"
slow = pytest.mark.slow


def fixture(name, **changes):
    return find_scenario(str(FIXTURES / f"{name}.toml"), changes)


@pytest.mark.parametrize("name", ["hairpin", slow_case("one_lap")])
def test_a_lone_vehicle_drives_the_long_way_to_the_demand(name):
    run, ratio = judged(fixture(f"scenarios/{name}"))
    assert ratio < 1.02 and not run.events("stalled")


@slow
@pytest.mark.parametrize("seed", [1004, 1005, 1006, 1015, 1016, 1026, 2086])
def test_random_lone_vehicles_lanes_and_laps_are_driven(seed):
    run, ratio = judged(parse_scenario(survey.draw(seed), Path("survey")))
    assert ratio < 1.05 and not run.events("stalled")


@slow
def test_cars_that_cannot_reverse_and_start_face_to_face_both_get_away():
    run, ratio = judged(parse_scenario(survey.draw_open(89), Path("survey")))
    assert ratio < 1.1 and not run.events("stalled")


def sending(*goals):
    pairs = zip("ab", goals, strict=False)
    return [{"kind": "send", "at": 0.0, "agent": name, "to": list(goal)} for name, goal in pairs]


@slow
@pytest.mark.parametrize("kind", ["robot", "car"])
@pytest.mark.parametrize("starts_m", [(1.0, 8.0), (4.0, 5.0)], ids=["from afar", "inside"])
def test_two_vehicles_with_goals_of_their_own_pass_each_other_at_a_corridor_for_one(kind, starts_m):
    starts = [((starts_m[0], 1.5), 0.0), ((starts_m[1], 1.5), math.pi)]
    goals = (7.8, 2.2), (1.2, 0.8)
    scenario = building(
        two_rooms(length=3.0),
        [{"kind": "uniform"}],
        starts,
        kind,
        duration=35.0,
        instructions=sending(*goals),
    )
    run = Run(scenario)
    assert run.trace.positions[-1] == pytest.approx(np.array(goals), abs=0.15)
    assert not run.violations and not run.events("stalled")


@slow
def test_a_vehicle_that_is_sent_away_leaves_its_work_to_the_other():
    starts = [((1.5, 1.5), 0.0), ((0.6, 0.6), 0.0)]
    run = Run(
        building(
            two_rooms(), [peak(1.5, 1.5)], starts, duration=12.0, instructions=sending((5.5, 0.6))
        )
    )
    assert run.trace.positions[-1] == pytest.approx(np.array([(5.5, 0.6), (1.5, 1.5)]), abs=0.1)


@slow
def test_a_survivor_covers_the_ground_that_a_hidden_wreck_leaves_open(tmp_path):
    result = covey.run(FIXTURES / "faults/hidden_wreck.toml", fast=True, out=tmp_path)
    assert not any("never happened" in text or "stalled" in text for text in result.warnings)
    # The wreck may be anywhere in a disc that holds a third of the peak's path.
    assert referee(tmp_path, "--without", "a1") < 4.0


@slow
def test_a_survivor_is_on_the_peak_wherever_that_is_clear_of_the_wreck():
    run = Run(scenario := fixture("faults/hidden_wreck"))
    path, times = scenario.density[0].path, run.trace.times
    turns = math.tau * times / path.period
    peaks = path.radius * np.column_stack([np.cos(turns), np.sin(turns)])
    is_clear = (np.linalg.norm(peaks - run.trace.positions[-1, 1], axis=1) > 1.6) & (times > 30)
    misses = np.linalg.norm(peaks - run.trace.positions[:, 0], axis=1)[is_clear]
    assert is_clear.mean() > 0.1 and misses.mean() < 0.1 and not run.violations


@slow
def test_a_robot_that_a_wreck_shuts_in_is_named_with_the_cause(tmp_path):
    starts, faults = (
        [((3.1, 1.5), 0.0), ((1.0, 0.6), 0.0)],
        [{"kind": "kill", "agent": "a", "at": 0.05}],
    )
    scenario = building(two_rooms(), [peak(5.0, 1.5)], starts, faults=faults, duration=25.0)
    cause = "a is disabled, and keeps it from the demand"
    assert Run(scenario).events("status", "b")[-1].text == f"stalled: {cause}"
    assert f"b is stalled: {cause}." in covey.run(scenario, fast=True, out=tmp_path).warnings


@slow
@pytest.mark.parametrize("name", ["moving_peak", "trailing_in_reverse", "loops_beside_a_wreck"])
def test_a_fleet_recovers(name):
    trial = run_trial(fixture(f"faults/{name}"))
    assert trial.violations == [] and not trial.excuse


@slow
def test_a_loop_that_wrecks_have_cut_says_so():
    trial = run_trial(fixture("faults/loop_between_wrecks", duration=50.0))
    assert trial.violations == [] and "a2 is disabled" in trial.excuse


@slow
def test_robots_whose_poses_reach_each_other_late_keep_apart_and_drive_on(tmp_path):
    file = FIXTURES / "faults/own_pose_delay.toml"
    assert support.covey("sim", file, "--fast", "--tyres", "--out", tmp_path).returncode == 0
    agents = json.loads((tmp_path / "summary.json").read_text())["agents"]
    assert not any(agent["brakes"] for agent in agents.values())
    assert referee(tmp_path, "--tyres") < 3.2

"""Faults in virtual time, and proof that the harness can see harm."""

import numpy as np
import pytest

from agent.guard import Guard
from coordinator.vote import Vote
from covey.scenarios import find_scenario
from covey.sim.harness.chaos import chaos_case, shrink
from covey.sim.harness.edges import FaultyEdges
from covey.sim.harness.trial import run_trial
from protocol.scenario import scenario_to_toml
from scripts.campaign import campaign_case, main
from tests.support import Run, covey, small

WINDOW = {"at": 1.2, "until": 2.4}
FAULTS = {
    "drop": {"probability": 0.6},
    "delay": {"delay": 0.15, "jitter": 0.1},
    "duplicate": {},
    "reorder": {"probability": 0.5},
    "corrupt": {"probability": 0.5},
    "partition": {"groups": [["a"], ["b", "c"]], "one_way": True},
    "restart": {"agent": "b"},
    "freeze": {"agent": "b"},
    "planner_failure": {"agent": "b"},
    "tracker_failure": {"agent": "b"},
    "clock": {"agent": "a", "offset": -2.0},
    "lost_pose": {"agent": "b"},
    "push": {"agent": "b", "by": [0.3, 0.3], "until": 1.3},
}
# A peak that runs along a line, so that one car follows in the other's track.
CONVOY = {
    "arena": {"vertices": [[-3, -0.15], [3, -0.15], [3, 0.15], [-3, 0.15]]},
    "density": [
        {
            "kind": "gaussian",
            "sigma": 0.3,
            "path": {"kind": "waypoints", "points": [[0, -2.4, 0], [4, 2.6, 0]]},
        }
    ],
    "agents": [((-2.7, 0.0), 0.0), ((-2.1, 0.0), 0.0)],
}


def kinds(violations):
    return {violation.kind for violation in violations}


@pytest.mark.parametrize("kind", FAULTS)
def test_the_fleet_stays_safe_and_recovers(kind):
    assert (
        run_trial(small(duration=20.0, faults=[{"kind": kind} | WINDOW | FAULTS[kind]])).violations
        == []
    )


@pytest.mark.parametrize("offset", [3600.0, -3600.0])
def test_a_clock_that_jumps_by_an_hour_does_not_block_the_vote(offset):
    jump = {"kind": "clock", "agent": "b", "offset": offset, "at": 1.0}
    run = Run(small(2, duration=5.0, faults=[jump]))
    assert run.records("/vote", "a")[-1].committed and not run.violations
    assert run.speeds(4.0).max(axis=0).min() > 0.2


def test_a_fleet_whose_agents_all_died_starts_afresh():
    faults = [{"kind": "restart", "agent": name, "at": 0.5} for name in "ab"]
    assert run_trial(small(2, duration=20.0, faults=faults)).violations == []


def test_an_agent_that_is_killed_while_it_starts_stays_dead():
    faults = [
        {"kind": "restart", "agent": "a", "at": 0.1},
        {"kind": "kill", "agent": "a", "at": 0.5},
    ]
    assert len(Run(small(2, duration=1.5, faults=faults)).records("/start", "a")) == 1


def test_message_faults_do_what_they_say():
    def arrivals(kind, time=2.0, source=0, **details):
        fault = {"kind": kind} | WINDOW | FAULTS[kind] | details
        edges = FaultyEdges(small(faults=[fault]), 1, lambda: time)
        return [copy for _ in range(1000) for copy in edges.arrivals(source, b"word")]

    assert len(arrivals("drop")) == pytest.approx(400, abs=50)
    assert len(arrivals("drop", time=2.5)) == len(arrivals("drop", sender="c")) == 1000
    assert len(arrivals("duplicate")) == 2000
    assert sum(data != b"word" for _, data in arrivals("corrupt")) == pytest.approx(500, abs=50)
    assert sum(delay > 0 for delay, _ in arrivals("reorder")) == pytest.approx(500, abs=50)
    delays = [delay for delay, _ in arrivals("delay")]
    assert (min(delays), max(delays)) == pytest.approx((0.05, 0.25), abs=0.005)
    assert arrivals("partition") == []
    assert len(arrivals("partition", groups=[["b"], ["a"]])) == 1000


def test_survivors_drop_a_dead_agent_once_it_is_at_rest_and_take_it_back():
    run = Run(small(duration=8.0, faults=[{"kind": "kill", "agent": "b", "at": 1.5, "until": 5.0}]))
    changes = run.events("members", "a")
    assert [change.text for change in changes] == ["a, b, c", "a, c", "a, b, c"]
    assert run.speeds(1.4, 1.5)[:, 1].max() > 0.5
    assert run.speeds(changes[1].time, 6.0)[:, 1].max() < 1e-6
    assert run.speeds(7.0).max(axis=0).min() > 0.2 and not run.violations


def test_a_minority_that_is_cut_off_stops_before_the_majority_goes_on():
    split = {"kind": "partition", "groups": [["a"], ["b", "c"]], "at": 1.0}
    run = Run(small(duration=5.5, faults=[split]))
    dropped = run.events("members", "b")[1]
    assert dropped.text == "b, c" and len(run.events("members", "a")) == 1
    assert run.speeds(dropped.time)[:, 0].max() < 1e-6 and not run.violations


def test_neither_half_of_an_even_split_divides_the_arena():
    split = {"kind": "partition", "groups": [["a"], ["b"]], "at": 0.5}
    run = Run(small(2, faults=[split]))
    assert [event.text for event in run.events("members")] == ["a, b"] * 2


def test_without_the_in_doubt_rule_the_harness_finds_a_violation_and_shrinks_it(
    monkeypatch, tmp_path
):
    faults = [
        {"kind": "duplicate"},
        {"kind": "drop", "probability": 0.8, "at": 0.3, "until": 3.0},
        {"kind": "slow_planner", "agent": "a", "delay": 0.01},
    ]
    scenario = small(2, duration=20.0, faults=faults)
    assert run_trial(scenario).violations == []
    monkeypatch.setattr("agent.cells.CellBook._spans", _spans_of_the_held_partition_only)
    trial = run_trial(scenario)
    assert "partition" in kinds(trial.violations)

    case, _ = shrink(scenario, trial)
    assert "drop" in [fault.kind for fault in case.faults] and len(case.faults) < 3
    (tmp_path / "case.toml").write_text(scenario_to_toml(case))
    assert "partition" in kinds(Run(find_scenario(tmp_path / "case.toml")).violations)


def _spans_of_the_held_partition_only(book):
    held = Vote.binding(book._vote)[: book._vote.held is not None]
    return [*book._outgoing.items(), *((proposal, np.inf) for proposal in held)]


def test_without_the_guardian_the_harness_finds_a_violation():
    def killed(guardian):
        kill = {"kind": "kill", "agent": "a", "at": 3.3, "guardian": guardian}
        return Run(small(**CONVOY, duration=6.0, faults=[kill])).violations

    assert killed(guardian=False) == []
    assert kinds(killed(guardian=True)) & {"collision", "wall"}


def test_without_the_guard_a_dead_car_is_hit(monkeypatch):
    scenario = small(**CONVOY, duration=3.5, faults=[{"kind": "kill", "agent": "b", "at": 1.8}])
    assert Run(scenario).violations == []
    monkeypatch.setattr(Guard, "objection", lambda *arguments: None)
    assert "collision" in kinds(Run(scenario).violations)


def test_a_fleet_that_never_recovers_fails_its_trial():
    trial = run_trial(small(2, duration=2.0, faults=[{"kind": "tracker_failure", "agent": "a"}]))
    assert kinds(trial.violations) == {"recovery"}


def test_a_seed_gives_one_schedule_and_the_campaign_has_every_kind_of_fault():
    assert chaos_case(small(), 3) == chaos_case(small(), 3) != chaos_case(small(), 4)
    cases = [campaign_case(seed) for seed in range(65)]
    assert {fault.kind for case in cases for fault in case.faults} == {
        *FAULTS,
        "kill",
        "overload",
        "slow_planner",
    }
    assert len({(len(case.agents), case.planner.mode) for case in cases}) == 14


def test_nobody_stays_dead_in_a_schedule_that_makes_the_whole_fleet_start_afresh():
    deaths = [fault for fault in campaign_case(307).faults if fault.kind in ("kill", "restart")]
    assert len({fault.agent for fault in deaths}) == 3 and all(fault.until for fault in deaths)


@pytest.mark.slow
def test_a_fixed_slice_of_the_campaign():
    assert main(0, 65) == 0


@pytest.mark.slow
def test_the_chaos_command_passes_a_sound_fleet_and_leaves_a_replay_of_a_failure(tmp_path):
    file = tmp_path / "fleet.toml"
    file.write_text(scenario_to_toml(small(2)))
    assert "All 2 runs were safe" in covey("chaos", file, "--runs", 2).stdout

    power_cut = {"kind": "kill", "agent": "a", "at": 3.3, "guardian": True}
    far_push = {"kind": "push", "agent": "b", "by": [0.0, 0.2], "at": 0.5}
    file.write_text(scenario_to_toml(small(**CONVOY, faults=[power_cut, far_push])))
    done = covey("chaos", file, "--runs", 1, "--out", tmp_path / "found")
    (replay,) = (tmp_path / "found").iterdir()
    assert done.returncode == 1 and str(replay) in done.stdout
    assert len(find_scenario(replay).faults) == 1
    done = covey("sim", replay, "--fast", "--out", tmp_path / "run")
    assert done.returncode == 1 and "NOT SAFE" in done.stdout

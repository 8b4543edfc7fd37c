"""The agents under faults in virtual time, and without the rules that keep them safe."""

import pytest

from covey.coordinator.consensus.pair import Pair
from covey.scenario import scenario_to_toml
from covey.scenario.loading import find_scenario
from covey.sim.harness.chaos import shrink
from covey.sim.harness.trial import run_trial
from tests.mutants import mutate_compiled
from tests.support import MESSAGE_FAULTS, WINDOW, Run, slow_case, small

pytestmark = pytest.mark.usefixtures("reused_solvers")

FAULTS = MESSAGE_FAULTS | {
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


@pytest.mark.parametrize("kind", [k if k == "drop" else slow_case(k) for k in FAULTS])
def test_the_fleet_stays_safe_and_recovers(kind):
    assert (
        run_trial(small(duration=20.0, faults=[{"kind": kind} | WINDOW | FAULTS[kind]])).violations
        == []
    )


@pytest.mark.parametrize("offset", [3600.0, -3600.0])
@pytest.mark.slow
def test_a_clock_that_jumps_by_an_hour_does_not_block_the_vote(offset):
    jump = {"kind": "clock", "agent": "b", "offset": offset, "at": 1.0}
    run = Run(small(2, duration=5.0, faults=[jump]))
    assert run.records("/vote", "a")[-1].committed and not run.violations
    assert run.speeds(4.0).max(axis=0).min() > 0.2


def test_a_fleet_whose_agents_all_died_starts_afresh():
    faults = [{"kind": "restart", "agent": name, "at": 0.5} for name in "ab"]
    assert run_trial(small(2, duration=20.0, faults=faults)).violations == []


@pytest.mark.slow
def test_survivors_drop_a_dead_agent_once_it_is_at_rest_and_take_it_back():
    run = Run(small(duration=8.0, faults=[{"kind": "kill", "agent": "b", "at": 1.5, "until": 5.0}]))
    changes = run.events("members", "a")
    assert [change.text for change in changes] == ["a, b, c", "a, c", "a, b, c"]
    assert run.speeds(1.4, 1.5)[:, 1].max() > 0.5
    assert run.speeds(changes[1].time, 6.0)[:, 1].max() < 1e-6
    assert run.speeds(7.0).max(axis=0).min() > 0.2 and not run.violations


@pytest.mark.slow
def test_a_minority_that_is_cut_off_stops_before_the_majority_goes_on():
    split = {"kind": "partition", "groups": [["a"], ["b", "c"]], "at": 1.0}
    run = Run(small(duration=5.5, faults=[split]))
    dropped = run.events("members", "b")[1]
    assert dropped.text == "b, c" and len(run.events("members", "a")) == 1
    assert run.speeds(dropped.time)[:, 0].max() < 1e-6 and not run.violations


def test_of_two_agents_that_are_cut_apart_the_first_takes_over():
    split = {"kind": "partition", "groups": [["a"], ["b"]], "at": 0.5}
    run = Run(small(2, duration=7.0, faults=[split]))
    assert [event.text for event in run.events("members", "a")] == ["a, b", "a"]
    assert run.speeds(5.0)[:, 0].max() > 0.5 and run.speeds(3.0)[:, 1].max() < 1e-6
    assert not run.violations


@pytest.mark.slow
def test_without_the_in_doubt_rule_the_harness_finds_a_violation_and_shrinks_it(
    monkeypatch, tmp_path
):
    faults = [
        {"kind": "duplicate"},
        {"kind": "drop", "probability": 0.8, "at": 0.3, "until": 6.0},
        {"kind": "slow_planner", "agent": "a", "delay": 0.01},
    ]
    with monkeypatch.context() as patch:
        patch.setattr(Pair, "spans", _spans_without_the_open_promise)
        # It shows only if a voter hears nothing for some ticks after its YES, which is up to luck.
        scenarios = (small(3, duration=20.0, seed=seed, faults=faults) for seed in range(10))
        trial = next(t for t in map(run_trial, scenarios) if "partition" in kinds(t.violations))
    scenario = trial.scenario
    assert run_trial(scenario).violations == []
    monkeypatch.setattr(Pair, "spans", _spans_without_the_open_promise)

    case, _ = shrink(scenario, trial)
    assert "drop" in [fault.kind for fault in case.faults] and len(case.faults) < 3
    (tmp_path / "case.toml").write_text(scenario_to_toml(case))
    assert "partition" in kinds(Run(find_scenario(tmp_path / "case.toml")).violations)


def _spans_without_the_open_promise(pair, since):
    return [span for span in (*pair._outgoing, pair.held) if span and span.until > since]


@pytest.mark.slow
def test_without_the_guardian_the_harness_finds_a_violation():
    def killed(guardian):
        kill = {"kind": "kill", "agent": "a", "at": 3.8, "guardian": guardian}
        return Run(small(**CONVOY, duration=6.0, faults=[kill])).violations

    assert killed(guardian=False) == []
    assert kinds(killed(guardian=True)) & {"collision", "wall"}


def test_without_the_safety_filter_a_dead_car_is_hit(monkeypatch):
    scenario = small(**CONVOY, duration=3.5, faults=[{"kind": "kill", "agent": "b", "at": 1.8}])
    assert Run(scenario).violations == []
    mutate_compiled(monkeypatch, "if (!filter->checks_stops)", "if (1)")
    assert "collision" in kinds(Run(scenario).violations)

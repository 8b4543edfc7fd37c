"""Schedules, shrinking and replay."""

import typing

import pytest

from covey.checks.runnable import require_runnable
from covey.hardware.emulators.staging import with_tyres
from covey.scenario import scenario_to_toml
from covey.scenario.faults import Fault
from covey.scenario.loading import find_scenario
from covey.sim.faults.signals import survivors
from covey.sim.harness.chaos import chaos_case, run_case, shrink, write_replay
from covey.sim.harness.recovery import faults_end
from covey.sim.harness.trial import run_trial
from covey.sim.harness.triggers import Trigger
from covey.system.runner import runner
from scripts.campaign import campaign_case, campaign_scenario, main, save
from tests.reuse import reuse_solvers
from tests.support import STARTS, Run, covey, small

INTO_THE_WALL = {"kind": "push", "agent": "b", "by": [1.5, 0.0], "at": 0.3}
MESSAGE_KINDS = {"drop", "delay", "duplicate", "reorder", "corrupt", "partition"}


@pytest.fixture(scope="module")
def cases(tmp_path_factory):
    with pytest.MonkeyPatch.context() as patch:
        reuse_solvers(patch)
        folder = tmp_path_factory.mktemp("tracks")
        busy = [campaign_case(seed, tracks=folder / f"{seed}.csv") for seed in range(10)]
        return [campaign_case(seed) for seed in range(400)] + busy


def every_fault(case):
    return [*case.scenario.faults, *(fault for aim in case.aims for fault in aim.faults)]


def test_a_seed_gives_one_schedule():
    assert chaos_case(small(), 3) == chaos_case(small(), 3) != chaos_case(small(), 4)


def test_the_campaign_has_every_kind_of_fault_moment_and_fleet(cases):
    tables = typing.get_args(typing.get_args(Fault)[0])
    kinds = {k for table in tables for k in typing.get_args(table.model_fields["kind"].annotation)}
    faults = [fault for case in cases for fault in every_fault(case)]
    assert {fault.kind for fault in faults} == kinds - {"sensor"}  # That one bears on no safety.
    assert {aim.moment for case in cases for aim in case.aims} == {"plan", "members", "start"}
    offsets = [fault.offset for fault in faults if fault.kind == "clock"]
    assert min(offsets) < -120 and max(offsets) > 120

    scenarios = [case.scenario for case in cases]
    assert max(map(faults_end, scenarios)) > 30
    assert any(len(survivors(s)) == 1 and len(s.agents) > 2 for s in scenarios)
    assert any(len(s.agents) >= 15 for s in scenarios) and any(s.hardware for s in scenarios)
    assert any(len({agent.vehicle for agent in s.agents}) == 3 for s in scenarios)
    for trait in (lambda s: s.planner.mode, lambda s: s.arena.dimension, lambda s: s.safety.level):
        assert len(set(map(trait, scenarios))) == 2


def test_whole_fleets_of_every_model_are_long_late_at_every_length_of_tick(cases):
    def is_all_late(scenario, kind):
        late = [f for f in scenario.faults if f.kind == kind]
        long = {f.agent for f in late if f.until - f.at >= 29 * scenario.tracker.dt}
        return long == set(scenario.names)

    for kind in ("overload", "orders", "reports", "radio"):
        late = [case.scenario for case in cases if is_all_late(case.scenario, kind)]
        assert len({scenario.tracker.dt for scenario in late}) == 3
        models = {spec.model for scenario in late for spec in scenario.vehicles.values()}
        assert models == {"bicycle", "unicycle", "double_integrator", "python"}


def test_schedules_keep_within_what_covey_claims(cases):
    for case in cases:
        faults = every_fault(case)
        assert survivors(case.scenario) and not any(getattr(f, "guardian", False) for f in faults)
        assert all(f.until or f.kind in ("kill", "restart", "clock") for f in faults)
        assert case.scenario.safety.level == 2 or {f.kind for f in faults} <= MESSAGE_KINDS
        assert not any(getattr(fault, "gap", None) for fault in faults)
        pushed = [fault.agent for fault in faults if fault.kind == "push"]
        assert len(pushed) == len(set(pushed))
        assert not any(fault.kind == "push" for aim in case.aims for fault in aim.faults)


@pytest.mark.usefixtures("reused_solvers")
def test_a_lone_agent_gets_schedules_too():
    for seed in range(30):
        for level in (1, 2):
            assert every_fault(chaos_case(small(1, safety={"level": level}), seed))


@pytest.mark.slow
def test_an_aimed_fault_strikes_at_its_moment_and_replays_from_a_file(tmp_path):
    blows = [{"kind": "drop", "until": 0.3}, {"kind": "freeze", "agent": "a", "until": 0.1}]
    cut, freeze = small(2, faults=blows).faults
    aims = [
        Trigger("plan", frozenset({1}), 0.4, 1.0, (cut,)),
        Trigger("start", frozenset(), 0, 1.0, (freeze,)),
    ]
    trial = run_trial(small(2, duration=1.5), aims, judge_recovery=False)
    write_replay(tmp_path / "case.toml", trial.scenario, trial.violations)
    replay = find_scenario(tmp_path / "case.toml")
    planned = next(r.time for r in Run(replay).records("/plan", "b") if r.time > 0.37)
    # A record is dated by the start of its tick's order, which lies 0.4 ticks ahead.
    assert 0.4 < replay.faults[0].at < 0.9 and 0 <= replay.faults[0].at - planned + 0.0132 < 0.034
    assert replay.faults[1].at == pytest.approx(1.0, abs=0.034)
    assert run_trial(replay, judge_recovery=False)[:3] == trial[:3]


@pytest.mark.usefixtures("reused_solvers")
@pytest.mark.slow
def test_a_failure_shrinks_to_the_fault_that_matters():
    push = INTO_THE_WALL | {"agent": "a"}
    faults = [{"kind": "duplicate"}, push, {"kind": "drop", "at": 0.5, "until": 0.6}]
    scenario = with_tyres(small(STARTS[1:2], duration=1.2, faults=faults))
    case, trial = shrink(scenario, run_trial(scenario))
    assert [fault.kind for fault in case.faults] == ["push"]
    assert (case.duration, case.hardware) == (1.0, None)
    assert "wall" in {violation.kind for violation in trial.violations}


@pytest.mark.slow
def test_the_campaigns_fleets_are_ones_that_covey_accepts():
    for seed in range(200):
        require_runnable(campaign_scenario(seed))


@pytest.fixture(scope="module")
def found_in_slice():
    with runner() as pool:
        among_obstacles = [campaign_case(seed, obstacles=True) for seed in range(1, 5)]
        trials = pool.map(run_case, [*map(campaign_case, range(30)), *among_obstacles])
        return [(trial.scenario.seed, v) for trial in trials for v in trial.violations]


@pytest.mark.slow
def test_a_fixed_slice_of_the_campaign_is_safe(found_in_slice):
    assert [(seed, v) for seed, v in found_in_slice if v.kind != "recovery"] == []


@pytest.mark.slow
def test_a_fixed_slice_of_the_campaign_recovers(found_in_slice):
    assert [(seed, v) for seed, v in found_in_slice if v.kind == "recovery"] == []


@pytest.mark.slow
def test_the_script_reports_each_seed(capsys):
    assert main(29, 2, workers=1) == 0
    printed = capsys.readouterr().out
    assert "seed 30: ok" in printed and "2 runs, 0 failed" in printed


@pytest.mark.slow
def test_a_saved_seed_with_tyres_replays_exactly(cases, tmp_path):
    seed = next(case.scenario.seed for case in cases if case.scenario.hardware and case.aims)
    save(seed, tmp_path / "case.toml", shrunk=False)
    assert "THIS_FILE --fast --tyres" in (tmp_path / "case.toml").read_text()
    replay = run_trial(with_tyres(find_scenario(tmp_path / "case.toml")))
    assert replay[:3] == run_trial(*cases[seed])[:3]


@pytest.mark.slow
def test_the_chaos_command_passes_a_sound_fleet_and_leaves_a_replay_of_a_failure(tmp_path):
    file = tmp_path / "fleet.toml"
    file.write_text(scenario_to_toml(small(2)))
    assert "All 2 runs were safe" in covey("chaos", file, "--runs", 2).stdout

    file.write_text(scenario_to_toml(small(2, faults=[INTO_THE_WALL])))
    done = covey("chaos", file, "--runs", 1, "--out", tmp_path / "found")
    (replay,) = (tmp_path / "found").iterdir()
    assert done.returncode == 1 and str(replay) in done.stdout
    assert len(find_scenario(replay).faults) == 1
    done = covey("sim", replay, "--fast", "--out", tmp_path / "run")
    assert done.returncode == 1 and "NOT SAFE" in done.stdout

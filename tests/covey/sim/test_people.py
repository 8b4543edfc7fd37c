"""Passive safety: a vehicle is at rest before any contact."""

import numpy as np
import pytest

import covey
from covey.agent.control.courtesy import Courtesy
from covey.hardware.emulators.staging import with_tyres
from covey.sim.harness.chaos import run_case
from scripts.campaign import campaign_case
from tests.covey.buildings import VEHICLES, box, building, peak
from tests.support import ROOT, Run, referee, slow_case

BOAT = {
    "model": "python",
    "source": f"{ROOT}/examples/custom_vehicle.py:Boat",
    "radius": 0.15,
    "parameters": {"drag": 0.5},
}
MODELS = VEHICLES | {"boat": BOAT}
TROUBLES = {
    "on time": [],
    "late ticks": [{"kind": "overload", "agent": "a", "delay": 0.06, "at": 1.0}],
    "late orders": [{"kind": "orders", "agent": "a", "delay": 0.04, "jitter": 0.04, "loss": 0.3}],
    "lost track": [{"kind": "lost_people", "at": 2.5, "until": 6.0}],
    "silent tracker": [{"kind": "silent_tracker", "at": 3.4, "until": 6.0}],
}


def head_on(folder, kind, speed=3.0, runs_at=3.0, **changes):
    """A lane just wide enough for the vehicle, down which someone runs at it."""
    (folder / "runner.csv").write_text(f"t,id,x,y\n0,runner,17,0\n8,runner,{17 - 8 * runs_at},0\n")
    people = {"file": str(folder / "runner.csv"), "speed": speed, "radius": 0.25}
    tables = {"duration": 10.0, "people": people, "vehicles": {kind: MODELS[kind]}} | changes
    arena, starts = {"vertices": box(0, -0.38, 12, 0.38)}, [((0.5, 0.0), 0.0, kind)]
    return building(arena, [peak(11.0, 0.0)], starts, **tables)


def assert_met_at_rest(run):
    times, (x, y) = run.trace.times, run.trace.positions[:, 0].T
    touches = np.hypot(17 - 3.0 * times - x, y) < 0.25 + 0.15
    speeds = run.trace.speeds[:, 0]
    assert touches.any() and speeds[touches].max() < 0.02
    assert speeds[: touches.argmax()].max() > 0.3 and not run.violations
    assert speeds[times > 8].max() > 0.2, "it never drove on"


@pytest.mark.parametrize("trouble", ["on time", *map(slow_case, list(TROUBLES)[1:])])
@pytest.mark.parametrize("kind", MODELS)
def test_a_runner_head_on_meets_a_vehicle_at_rest(tmp_path, kind, trouble):
    assert_met_at_rest(Run(head_on(tmp_path, kind, faults=TROUBLES[trouble])))


@pytest.mark.slow
@pytest.mark.parametrize("kind", ["car", "robot"])
def test_so_does_one_that_slips_or_lags(tmp_path, kind):
    lane, slower = {"vertices": box(0, -0.55, 12, 0.55)}, {"speed": [-0.3, 0.7]}
    vehicles = {kind: (MODELS[kind] if kind == "robot" else {"model": "bicycle"}) | slower}
    scenario = head_on(tmp_path, kind, vehicles=vehicles, tracker={"dt": 0.033})
    scenario = covey.load(scenario, {"arena": lane})
    assert_met_at_rest(Run(with_tyres(scenario)))


def test_without_the_rule_both_the_observer_and_the_audit_object(tmp_path, monkeypatch):
    monkeypatch.setattr(Courtesy, "check", lambda self, cleared, *_: cleared)
    assert {each.kind for each in Run(head_on(tmp_path, "robot")).violations} == {"person", "order"}


def test_the_audit_notices_a_rule_that_forgets_the_time_to_stop(tmp_path, monkeypatch):
    monkeypatch.setattr(Courtesy, "_stop_s", lambda *_: 0.0)
    assert "order" in {each.kind for each in Run(head_on(tmp_path, "robot")).violations}


def test_someone_faster_than_the_speed_stops_the_fleet_and_is_named(tmp_path):
    result = covey.run(head_on(tmp_path, "robot", speed=1.5), fast=True, out=tmp_path / "run")
    assert result.speeds[result.times > 2].max() < 1e-3
    assert any("fleet stopped, since the person 'runner' moved" in w for w in result.warnings)


def test_a_clock_that_slept_makes_nobody_seem_too_fast(tmp_path):
    faults = [{"kind": "sleep", "agent": "a", "at": 1.0, "until": 2.0}]
    run = Run(head_on(tmp_path, "robot", faults=faults))
    assert not run.events("latch") and not run.violations


def lone(**changes):
    starts = [((0.5, 2.0), 0.0)]
    return building({"vertices": box(0, 0, 12, 4)}, [peak(11.0, 2.0)], starts, **changes)


def test_a_program_s_reports_let_it_drive_and_their_end_stops_it(tmp_path):
    with covey.start(lone(people={}), fast=True, out=tmp_path / "run") as fleet:

        def report(seconds, people, **age):
            before = fleet.positions
            for _ in range(round(10 * seconds)):
                fleet.set_people(people, **age)
                fleet.run_for(0.1)
            return np.linalg.norm(fleet.positions - before)

        fleet.run_for(1.0)
        assert "has not reported yet" in fleet.status["a"].reason
        assert fleet.positions[0] == pytest.approx([0.5, 2.0])
        assert report(3.0, {}) > 0.5
        fleet.run_for(1.5)
        assert "has fallen silent" in fleet.status["a"].reason
        with pytest.warns(UserWarning, match="over people.timeout"):
            assert report(1.0, {}, age=0.6) < 1e-3
        assert "is too slow" in fleet.status["a"].reason
        assert report(1.5, {"never seen": None}) < 1e-3
        assert report(4.0, {7: np.array([-9.0, 0.0, 1.7])}) > 0.5
    assert fleet.result.safe


def test_a_declared_program_is_waited_for_beside_another_source(tmp_path):
    scenario = covey.load(head_on(tmp_path, "robot"), {"people.program": True, "duration": 3.0})
    assert Run(scenario).trace.speeds.max() < 1e-3


def test_a_contact_with_someone_whom_a_program_reported_is_in_the_verdict(tmp_path):
    with covey.start(lone(people={}), fast=True, out=tmp_path / "run") as fleet:
        for step in range(30):
            fleet.set_people({"from nowhere": fleet.positions[0]} if step >= 20 else {})
            fleet.run_for(0.1)
    assert "a is moving as it touches a person" in fleet.result.summary["violations"][0]


@pytest.mark.parametrize("kind", ["robot", slow_case("car"), slow_case("drone")])
@pytest.mark.parametrize("width_m", [6.0, slow_case(3.2)])
def test_a_plan_goes_round_someone_who_stands_in_the_way(tmp_path, kind, width_m):
    (file := tmp_path / "stands.csv").write_text("t,id,x,y\n0,p,6,2\n99,p,6,2\n")
    arena = {"vertices": box(0, 2 - width_m / 2, 12, 2 + width_m / 2)}
    tables = {"people": {"file": str(file), "speed": 1.5}, "duration": 30.0}
    run = Run(building(arena, [peak(11.0, 2.0)], [((0.5, 2.0), 0.0)], kind, **tables))
    assert run.trace.positions[-1, 0] == pytest.approx([11, 2], abs=0.2) and not run.violations


@pytest.mark.slow
def test_a_robot_that_someone_keeps_from_its_goal_says_so_until_they_leave(tmp_path):
    (file := tmp_path / "stands.csv").write_text("t,id,x,y\n0,p,4,0\n40,p,4,0\n44,p,4,4\n")
    scenario = covey.load(head_on(tmp_path, "robot"), {"people.file": file, "people.speed": 1.5})
    with covey.start(scenario, fast=True, out=tmp_path / "run") as fleet:
        fleet.send("a", [8, 0])
        fleet.run_for(10)
        assert not fleet.status["a"].blocked
        fleet.run_for(29)
        assert fleet.status["a"].blocked and "a person stays" in fleet.status["a"].reason
        fleet.run_for(15)
        assert fleet.status["a"].arrived
    assert fleet.result.safe and not fleet.result.warnings


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(12))
def test_random_people_goals_zones_and_faults(tmp_path, seed):
    assert not run_case(campaign_case(seed, seed % 3 == 0, tmp_path / "tracks.csv")).violations


@pytest.mark.slow
def test_the_example_passes_the_referee_from_its_folder_alone(tmp_path):
    result = covey.run("warehouse", fast=True, out=tmp_path / "run")
    assert result.safe and not result.warnings
    assert (result.folder / "data" / "warehouse.csv").is_file()
    referee(result.folder, "--max-ratio", 1.1)

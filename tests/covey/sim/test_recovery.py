"""Recovery is judged by motion and cost."""

import functools

import pytest

from covey.agent.core.agent import AgentCore
from covey.agent.planning import Planner
from covey.sim.harness import recovery
from covey.sim.harness.trial import run_trial
from tests.support import small

pytestmark = pytest.mark.usefixtures("reused_solvers")

QUICK = {
    "duration": 12.0,
    "tracker": {"dt": 0.1, "horizon": 6},
    "planner": {"horizon": 26, "every": 7},
    "vehicles": {"car": {"model": "bicycle", "speed": [-0.5, 1.0]}},
    "density": [
        {
            "kind": "gaussian",
            "sigma": 0.3,
            "path": {"kind": "circle", "center": [0, 0], "radius": 0.9, "period": 16.0},
        }
    ],
}
BRIEF_LOSS = {"kind": "drop", "at": 0.5, "until": 0.7}


def complaint(agents=2, **changes):
    (violation,) = run_trial(small(agents, **QUICK | changes)).violations
    assert violation.kind == "recovery"
    return violation.text


def test_a_trial_ends_as_soon_as_the_fleet_has_recovered():
    trial = run_trial(small(2, **QUICK, faults=[BRIEF_LOSS]))
    assert trial.violations == [] and 0.7 + 2.5 <= trial.duration < 7


@pytest.mark.parametrize(
    ("kind", "lack"), [("tracker_failure", "driving"), ("planner_failure", "planning")]
)
def test_a_fleet_that_never_recovers_fails_its_trial(kind, lack):
    faults = [{"kind": kind, "agent": "a"}]
    assert complaint(1, duration=4.0, faults=faults) == f"a never got back to {lack}"


def test_a_car_that_faces_a_wall_and_cannot_reverse_has_not_recovered():
    forwards_only = {"car": {"model": "bicycle", "speed": [0.0, 1.0]}}
    starts = [((1.88, 0.0), 0.0), ((0.2, -0.8), 0.8)]
    assert complaint(starts, duration=6.0, vehicles=forwards_only) == "a never moved again"


def test_a_car_that_stands_at_its_best_place_has():
    density = [{"kind": "gaussian", "sigma": 0.3, "mean": [0.2, -0.8]}]
    assert run_trial(small(1, **QUICK | {"density": density})).violations == []


def test_walls_that_are_never_renewed_are_no_recovery(monkeypatch):
    tick = AgentCore.tick

    def log_one_wall(*arguments):
        effects = tick(*arguments)
        effects.tick = effects.tick and functools.partial(effects.tick, obeyed=["0-1/0:x"])
        return effects

    monkeypatch.setattr(AgentCore, "tick", log_one_wall)
    assert complaint(duration=5.0, faults=[BRIEF_LOSS]) == "a, b never got new walls"


def test_a_fleet_that_moves_but_covers_worse_than_without_faults_has_not_recovered(monkeypatch):
    build, aim = Planner.__init__, Planner.aim

    def build_wide(planner, scenario, *arguments, **options):
        build(planner, scenario, *arguments, **options)
        planner.offset = 0.4 * bool(scenario.faults)

    def aim_wide(planner, job):
        true = aim(planner, job)
        return true._replace(targets=true.targets + planner.offset)

    monkeypatch.setattr(Planner, "__init__", build_wide)
    monkeypatch.setattr(Planner, "aim", aim_wide)
    assert "times the survivors' ideal, against 1.0" in complaint(1, faults=[BRIEF_LOSS])


def test_a_fleet_need_not_cover_better_than_it_does_without_faults(monkeypatch):
    monkeypatch.setattr(recovery, "COST_OVER_IDEAL_MAX", 0.0)
    assert run_trial(small(1, **QUICK, faults=[BRIEF_LOSS])).violations == []


def test_after_a_fresh_start_the_demand_is_taken_at_the_fleets_time():
    faults = [{"kind": "restart", "agent": "a", "at": 4.0}]
    assert run_trial(small(1, **QUICK | {"duration": 25.0}, faults=faults)).violations == []


def test_an_exception_in_an_agent_is_a_finding(monkeypatch):
    monkeypatch.setattr(Planner, "solve", lambda *_: 1 / 0)
    (violation,) = run_trial(small(1, **QUICK)).violations
    assert violation.kind == "crash" and "ZeroDivisionError" in violation.text

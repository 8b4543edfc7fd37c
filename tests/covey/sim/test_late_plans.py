"""Plans that come late, and unevenly so, as on a busy computer."""

import functools

import pytest

from benchmarks.real_time import uneven_plans
from covey.scenario.loading import find_scenario
from tests.support import Run, small

CARS = "red", "green", "blue", "amber"


def outcomes(delay_s, **changes):
    """Of a lone car's solves, one of which takes so much longer. A round lasts 0.26 s."""
    slow = {"kind": "slow_planner", "agent": "a", "delay": delay_s, "at": 1.0, "until": 1.2}
    run = Run(small(1, duration=2.4, faults=[slow], **changes))
    assert not run.violations and not run.events("braked")
    return [solve.outcome for solve in run.records("/solve") if solve.time > 1.0]


def test_a_plan_is_used_after_its_switch_only_until_it_parts_from_the_old_one():
    assert "late" not in outcomes(0.35)
    assert outcomes(0.6).count("late") == 1


def test_where_safety_rests_on_the_kept_steps_a_late_plan_is_never_used():
    assert outcomes(0.35, safety={"level": 1}).count("late") == 1


def test_a_plan_from_rest_is_used_however_late_it_comes():
    slow = {"kind": "slow_planner", "agent": "a", "delay": 2.0, "until": 0.5}
    run = Run(small(1, duration=2.6, faults=[slow]))
    assert not run.violations and not run.events("braked")
    assert run.records("/solve")[0].outcome == "improved" and run.speeds(0.0).max() > 0.5


def test_agents_that_are_all_solving_spend_no_time_on_rounds_and_then_vote_again():
    window = {"kind": "slow_planner", "delay": 1.5, "at": 1.0, "until": 1.3}
    run = Run(small(2, duration=4.5, faults=[window | {"agent": name} for name in "ab"]))
    assert not run.violations
    assert not [plan for plan in run.records("/plan") if 1.6 < plan.time < 2.4]
    assert len([vote for vote in run.records("/vote") if vote.committed and vote.time > 2.4]) > 2


@pytest.mark.parametrize("model", ["bicycle", "double_integrator"])
def test_an_overloaded_vehicle_drives_more_slowly_and_says_so_until_the_load_is_gone(model):
    path = {"kind": "circle", "center": [0, 0], "radius": 6.0, "period": 20.0}
    tables = {
        "arena": {"vertices": [[-9, -9], [9, -9], [9, 9], [-9, 9]]},
        "density": [{"kind": "gaussian", "sigma": 0.5, "path": path}],
        "vehicles": {"car": {"model": model, "speed": [-2.0, 2.0]}},
        "faults": [{"kind": "overload", "agent": "a", "delay": 0.03, "until": 9.0}],
    }
    run = Run(small([((6.0, 0.0), 1.57)], duration=22.0, planner={}, tracker={}, **tables))
    said = [event for event in run.events("status") if event.reason == "overloaded"]
    assert not run.violations and not run.events("parked") and "driving slowly" in said[0].text
    assert 1.0 < run.speeds(7.0, 9.0).mean() < 1.25 * (1.42 if model != "bicycle" else 1)
    assert run.events("status")[-1].text == "driving" and run.speeds(20.0).mean() > 1.6


@functools.cache
def on_time():
    return Run(find_scenario("circle")).cost(20.0)


def cost_with(faults):
    """Over that of the same run without them."""
    run = Run(find_scenario("circle", {"faults": faults}))
    assert not run.violations
    return run.cost(20.0) / on_time()


@pytest.mark.slow
@pytest.mark.parametrize(("long_tail", "bound"), [(False, 1.15), (True, 1.25)])
def test_plans_that_come_unevenly_late_cost_little(long_tail, bound):
    assert cost_with(uneven_plans(1, long_tail)) < bound


@pytest.mark.slow
def test_ticks_that_all_take_25_ms_longer_cost_little():
    assert cost_with([{"kind": "overload", "agent": car, "delay": 0.025} for car in CARS]) < 1.05

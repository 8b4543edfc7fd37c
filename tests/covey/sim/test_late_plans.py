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

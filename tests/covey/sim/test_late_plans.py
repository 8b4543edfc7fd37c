"""Plans that come late, and unevenly so, as on a busy computer."""

import functools
import math

import casadi as ca
import pytest

import covey
from benchmarks.real_time import uneven_plans
from covey.protocol.wire.messages import SetDemand
from covey.scenario.loading import find_scenario
from tests.covey.buildings import peak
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


@pytest.mark.parametrize("delay_s", [0.5, 0.7])
def test_and_from_its_beginning_though_it_was_urgent(delay_s):
    def steer(fleet):
        if 1.0 <= fleet.time() < 1.04:
            fleet.instruct(SetDemand(serial=1, terms=[peak(1.4, 0.0)]))

    slow = {"kind": "slow_planner", "agent": "a", "delay": delay_s, "at": 0.9, "until": 1.5}
    tables = {"density": [peak(-1.0, 0.0)], "faults": [slow], "planner": {}, "tracker": {}}
    run = Run(small([((-1.0, 0.0), 0.0)], duration=3.0, **tables), steer)
    assert max(math.dist(tick.position, tick.reference) for tick in run.records("/tick")) < 0.01
    assert run.speeds(2.0).max() > 1.0


@pytest.mark.parametrize(("every", "delay_s"), [(8, 0.3), (4, 0.1)])
def test_the_work_of_a_hung_planner_is_taken_over_a_link_that_takes_a_round(every, delay_s):
    faults = [
        {"kind": "slow_planner", "agent": "a", "delay": 60.0, "at": 1.0},
        {"kind": "delay", "delay": delay_s, "at": 0.9},
    ]
    run = Run(small(2, duration=10.0, faults=faults, planner={"horizon": 56, "every": every}))
    assert not run.violations and len([p for p in run.records("/plan", "a") if p.time > 4]) > 15
    assert run.cost(8.0) < 0.5  # Behind a wall that never moves it is over 0.6.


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
        "faults": [{"kind": "overload", "agent": "a", "delay": 0.03, "until": 11.0}],
    }
    run = Run(small([((6.0, 0.0), 1.57)], duration=24.0, planner={}, tracker={}, **tables))
    said = [event for event in run.events("status") if event.reason == "overloaded"]
    assert not run.violations and not run.events("parked") and "driving slowly" in said[0].text
    assert 1.0 < run.speeds(9.0, 11.0).mean() < 1.25 * (1.42 if model != "bicycle" else 1)
    assert run.events("status")[-1].text == "driving" and run.speeds(22.0).mean() > 1.6


class Trimmed(covey.VehicleModel):
    """Its two drive settings are neutral at 1.5, and its position is (y, x) after them."""

    position, state_bounds = (3, 2), ((1, 2), (1, 2), covey.FREE, covey.FREE)
    input_bounds = ((-2, 2), (-2, 2))
    speed_max, accel_max, deceleration = 1.42, 5.7, 4

    def dynamics(self, x, u):
        return ca.vertcat(u, 2 * (x[1] - 1.5), 2 * (x[0] - 1.5))

    def brake(self, x, dt):
        return (1.5 - x[:2]) / ca.fmax(dt, ca.sqrt(ca.sumsqr(x[:2] - 1.5) + 1e-18) / 2)

    def rest(self, position, heading):
        return [1.5, 1.5, *position[::-1]]


@pytest.mark.slow
def test_slowing_down_means_towards_rest_whatever_a_models_states_are_then():
    vehicles = {"car": {"model": "python", "source": f"{__file__}:Trimmed", "radius": 0.06}}
    faults = [{"kind": "overload", "agent": "a", "delay": 0.03}]
    run = Run(small(1, duration=12.0, vehicles=vehicles, faults=faults))
    assert not run.violations and run.events("status")[-1].reason == "overloaded"
    assert run.speeds(10.0).mean() > 0.3 and run.speeds(10.0).max() < 0.65 * 1.42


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

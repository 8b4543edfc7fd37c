"""Whole fleets in virtual time, without faults."""

import numpy as np
import pytest

from covey.agent.reasons import Reason, because
from covey.agent.rounds.rounds import Outcome, Rounds
from covey.agent.rounds.voter import Voter
from covey.experiments.offline import plan_offline
from covey.protocol.wire.codec import encode
from covey.protocol.wire.messages import EmergencyStop, PeerPlan, SetEmergencyStop
from covey.sim import virtual
from tests.support import CIRCLING, Run, small

pytestmark = pytest.mark.usefixtures("reused_solvers")

STILL = [{"kind": "gaussian", "sigma": 0.3, "mean": [0.0, 0.5]}]


def test_four_cars_catch_the_peak_and_nobody_brakes():
    run = Run(small(4, duration=6.0, planner={}))
    assert not run.violations and not run.events("braked") and not run.events("parked")
    assert all(vote.committed for vote in run.records("/vote"))
    assert run.cost(since=4.0) < 1.05 * 4 * np.pi * 0.3**4 * (1 - 2 / np.pi)


def test_a_lone_car_finds_the_centroid_of_a_clockwise_triangle_far_from_the_origin():
    corners = np.array([[0, 0], [0, 3], [4, 0]]) + 5e5
    scenario = small(
        [((5e5 + 2.5, 5e5 + 0.5), 2.5)],
        arena={"vertices": corners.tolist()},
        density=[{"kind": "uniform"}],
    )
    run = Run(scenario)
    assert not run.violations
    assert run.trace.positions[-1, 0] - corners.mean(axis=0) == pytest.approx([0, 0], abs=0.03)


@pytest.mark.parametrize("headings", [(0.0, 3.14), (1.3, 1.9)])
@pytest.mark.slow
def test_cars_that_begin_inside_their_margins_get_free(headings):
    starts = [((0.0, -0.8), headings[0]), ((0.137, -0.8), headings[1])]
    run = Run(small(starts, density=STILL, duration=6.0))
    assert not run.violations
    assert np.linalg.norm(run.trace.positions[-1] - [0, 0.5], axis=1).max() < 0.5


def test_a_rejected_vote_keeps_the_old_wall_of_that_pair_alone(monkeypatch):
    check = Voter._could_keep_to

    def objects_once(voter, wall, situation):
        is_first = all(pair.peer > 0 for pair in situation.pairs)
        return check(voter, wall, situation) and not (is_first and wall.start == 8)

    monkeypatch.setattr(Voter, "_could_keep_to", objects_once)
    run = Run(small(3, duration=1.0))
    for name in "abc":
        votes = {vote.switch: vote.committed for vote in run.records("/vote", name)}
        assert (votes[0], votes[8], votes[16]) == (True, False, True)
    obeyed = {t.tick: [wall.split(":")[0] for wall in t.obeyed] for t in run.records("/tick", "b")}
    assert obeyed[14] == ["0-1/0", "1-2/8"] and obeyed[22] == ["0-1/16", "1-2/16"]
    assert not run.violations


@pytest.mark.slow
def test_an_emergency_stop_holds_until_it_is_lifted():
    def operate(fleet):
        if 1.0 < fleet.time() < 1.04:
            fleet.instruct(SetEmergencyStop(latch=EmergencyStop(1, True)))
        if 4.0 < fleet.time() < 4.04:
            fleet.instruct(SetEmergencyStop(latch=EmergencyStop(2, False)))

    restart = {"kind": "restart", "agent": "b", "at": 2.0}
    run = Run(small(3, duration=5.5, faults=[restart]), operate)
    assert run.speeds(0.9, 1.0).max() > 0.5
    assert run.speeds(1.8, 4.0).max() < 1e-6  # Also b, which learned of the stop from its peers.
    assert run.speeds(4.0).max(axis=0).min() > 0.2 and not run.violations


@pytest.mark.slow
def test_a_slow_planner_skips_rounds_and_slows_nobody_else():
    slow = {"kind": "slow_planner", "agent": "a", "delay": 0.4}
    run = Run(small(2, duration=9.0, density=STILL, faults=[slow]))
    assert set(np.diff([plan.switch for plan in run.records("/plan", "b")])) == {8}
    slow_s, quick_s = (np.diff([s.time for s in run.records("/solve", name)]) for name in "ab")
    assert quick_s.max() < 1.3 * 8 * 0.033  # It solves in every round.
    assert slow_s.min() > 0.39 and slow_s.mean() < 0.5  # It loses no time between its solves.
    assert "late" not in [solve.outcome for solve in run.records("/solve", "a")[-2:]]
    assert np.linalg.norm(run.trace.positions[-1, 0] - [0, 0.5]) < 0.5


@pytest.mark.parametrize(
    ("fault", "is_repeated"),
    [({"kind": "delay", "delay": 0.05}, False), ({"kind": "drop", "probability": 0.3}, True)],
)
def test_a_plan_is_repeated_when_it_was_lost_but_not_while_it_is_under_way(
    fault, is_repeated, monkeypatch
):
    sent = []
    monkeypatch.setattr(virtual, "encode", lambda message: sent.append(message) or encode(message))
    Run(small(2, duration=2.0, faults=[fault]))
    plans = [(message.sender, message.switch) for message in sent if isinstance(message, PeerPlan)]
    assert len(set(plans)) > 8 and (len(plans) > len(set(plans))) == is_repeated


def test_a_car_that_parks_within_a_tick_logs_the_plan_that_it_tracked(monkeypatch):
    advance = Rounds.advance

    def parking(rounds, situation, log):
        if situation.tick == 45 and not situation.is_parked:
            return Outcome(must_park=because(Reason.PLAN_CONFLICT, "a test"))
        return advance(rounds, situation, log)

    monkeypatch.setattr(Rounds, "advance", parking)
    (tick,) = (t for t in Run(small(1, duration=1.6)).records("/tick") if t.tick == 45)
    assert tick.mode == "driving" and tick.state[3] > 0.5
    assert tick.position == pytest.approx(tick.reference, abs=0.005)


@pytest.mark.slow
def test_late_orders_are_refused_and_the_fleet_drives_on_after_an_overload():
    faults = [{"kind": "overload", "agent": a, "delay": 0.05, "at": 1, "until": 2.5} for a in "ab"]
    run = Run(small(3, duration=6.0, faults=faults))
    missed = {name: sum(tick.missed for tick in run.records("/tick", name)) for name in "abc"}
    assert missed["a"] > 10 and missed["b"] > 10 and missed["c"] == 0
    assert not run.violations and run.speeds(5.0).max(axis=0).min() > 0.2


def test_algorithm_1_descends():
    density = [
        {"kind": "gaussian", "sigma": 0.3, "path": CIRCLING | {"radius": 0.35, "period": 1.98}}
    ]
    scenario = small(3, density=density, planner={"mode": "periodic", "horizon": 60})
    costs = np.array([iterate.cost for iterate in plan_offline(scenario, 6)])
    assert (np.diff(costs) <= 1e-12).all() and costs[-1] < 0.5 * costs[0]


def test_algorithm_1_with_a_period_of_one_is_lloyds_algorithm():
    scenario = small(3, density=[{"kind": "uniform"}], planner={"mode": "periodic", "horizon": 1})
    axis = np.linspace(-2, 2, 801)[:-1] + 0.0025
    grid = np.stack(np.meshgrid(axis, axis), axis=-1).reshape(-1, 2)
    sites = np.array([agent.start for agent in scenario.agents])
    iterates = list(plan_offline(scenario, 3))
    assert len(iterates) == 4
    for iterate in iterates:
        assert np.array([plan.states[0, :2] for plan in iterate.plans]) == pytest.approx(
            sites, abs=3e-3
        )
        owners = np.linalg.norm(grid[:, None] - sites, axis=2).argmin(axis=1)
        sites = np.array([grid[owners == agent].mean(axis=0) for agent in range(3)])

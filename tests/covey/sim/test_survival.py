"""One agent's trouble neither endangers the others nor stops them. The referee scores each run."""

import tomllib

import numpy as np
import pytest

from covey.protocol.wire.messages import Absence, SetAbsences
from covey.scenario import load_scenario, parse_scenario, scenario_to_toml
from covey.scenario.loading import find_scenario
from covey.sim.harness.trial import run_trial
from scripts.campaign import campaign_case, run_case
from tests import referee
from tests.support import ROOT, Run, small

pytestmark = pytest.mark.usefixtures("reused_solvers")
slow = pytest.mark.slow


def case(name):
    return load_scenario(ROOT / f"tests/fixtures/faults/{name}.toml")


def circle(agents, faults):
    usual = find_scenario("circle")
    tables = tomllib.loads(scenario_to_toml(usual))
    tables |= {"agents": tables["agents"][:agents], "faults": faults, "duration": 24.0}
    return parse_scenario(tables, usual.source)


def ratio_of_safe(run, without=()):
    """Over the last third."""
    tables, trace = tomllib.loads(scenario_to_toml(run.scenario)), run.trace
    assert run.violations == []
    assert referee.safety(tables, trace.times, trace.positions, tyres=False)[0] == []
    late = trace.times >= 2 / 3 * trace.times[-1]
    covering = [name not in without for name in run.scenario.names]
    return referee.coverage(tables, trace.times[late], trace.positions[late][:, covering], 12)[1]


@pytest.mark.slow
def test_a_car_that_is_neither_seen_nor_heard_is_not_hit():
    run = Run(case("unseen_car"))
    ratio_of_safe(run)
    # a stands where c might be, so it cannot know which way is clear. b goes on.
    assert run.speeds(5.0)[:, 1].max() > 0.2


def test_nobody_drives_who_has_never_seen_a_vehicle():
    run = Run(case("never_seen").model_copy(update={"duration": 11.0}))
    ratio_of_safe(run)
    assert run.speeds(4.0)[:, 0].max() < 1e-6 and run.speeds(6.0).max() < 1e-6
    assert "c" in run.events("status", "a")[-1].text


@slow
@pytest.mark.parametrize("name", ["stale_lease", "blind_observer"])
def test_nobody_drives_on_a_wall_that_its_neighbour_has_left_and_counts_on_it(name):
    ratio_of_safe(Run(case(name)))


@slow
@pytest.mark.parametrize(
    ("name", "without", "bound"),
    [
        ("restart_loop", "", 1.3),
        ("clock_jump", "", 1.3),
        ("deaf_agent", "b", 1.5),
        ("slow_laptop", "", 1.4),
    ],
)
def test_the_fleet_covers_again(name, without, bound):
    assert ratio_of_safe(Run(case(name)), list(without)) <= bound


@slow
def test_a_car_that_never_moves_has_not_recovered():
    assert [violation.kind for violation in run_trial(case("facing_wall")).violations] == [
        "recovery"
    ]


@slow
@pytest.mark.parametrize(
    ("agents", "dead"), [(4, ["red", "green"]), (4, ["red", "green", "blue"]), (2, ["red"])]
)
def test_any_number_of_survivors_cover(agents, dead):
    run = Run(circle(agents, [{"kind": "kill", "agent": name, "at": 5.0} for name in dead]))
    assert ratio_of_safe(run, dead) <= 1.3


@slow
def test_the_survivor_of_two_drives_on_long_after_their_clocks_could_have_parted():
    kill = {"kind": "kill", "agent": "b", "at": 1.0}
    run = Run(small(2, duration=12.0, safety={"clock_drift": 0.01}, faults=[kill]))
    assert not run.violations and run.speeds(11.0)[:, 0].max() > 0.5


@slow
def test_a_fleet_starts_again_while_one_stays_dead():
    faults = [{"kind": "restart", "agent": name, "at": 2.0} for name in "ab"]
    run = Run(small(duration=14.0, faults=[{"kind": "kill", "agent": "c", "at": 1.0}, *faults]))
    assert not run.violations and run.speeds(12.0)[:, :2].max(axis=0).min() > 0.5


def test_a_fleet_starts_without_an_agent_that_joins_later():
    late = {"kind": "kill", "agent": "a", "at": 0.0, "until": 1.0}
    run = Run(small(2, duration=5.0, faults=[late]))
    assert [event.text for event in run.events("members", "b")] == ["b", "a, b"]
    assert run.speeds(0.0, 1.0)[:, 1].max() > 0.5 and run.speeds(3.0)[:, 0].max() > 0.5
    assert not run.violations


@pytest.mark.slow
def test_a_vehicle_that_was_declared_absent_counts_again_once_it_is_seen():
    faults = [
        {"kind": "kill", "agent": "c", "at": 0.0},
        {"kind": "lost_pose", "agent": "c", "at": 0.1, "until": 5.0},
        {"kind": "restart", "agent": "a", "at": 0.5},
        {"kind": "restart", "agent": "b", "at": 3.0},
    ]

    def operate(fleet):
        if 2.5 < fleet.time() < 2.54:
            fleet._instruct(fleet.responsive()[0], SetAbsences(entries=(Absence(2, 1, True),)))

    starts = [((0.2, -0.8), 0.8), ((1.2, -0.4), 1.6), ((-1.8, -1.8), 0.0)]
    run = Run(small(starts, duration=6.0, faults=faults), operate)
    assert run.speeds(1.5, 2.5)[:, 0].max() < 1e-6 < 0.3 < run.speeds(2.5, 4.0)[:, 0].max()
    for name in "ab":  # b has it from a, and its second life from its disk.
        texts = [event.text for event in run.events("peer", name)]
        assert texts.count("c is declared absent") == 1 and "c is back" in texts
    assert not run.violations


def test_a_blind_agent_that_has_slept_does_not_brake_its_standing_car_into_reverse():
    faults = [{"kind": k, "agent": "a", "at": 1.5, "until": 3.0} for k in ("sleep", "lost_pose")]
    run = Run(small(1, faults=[faults[0], faults[1] | {"until": 3.6}]))
    assert run.speeds(1.4, 1.5).max() > 0.7 and run.speeds(2.5, 3.6).max() < 1e-6


@slow
def test_a_large_fleet_talks_to_neighbours_only_and_starts_on_one_clock():
    spots = np.random.default_rng(0).permutation(np.mgrid[-3:4, -2:3].reshape(2, -1).T)
    tables = tomllib.loads(scenario_to_toml(small(1, duration=1.5)))
    tables["arena"] = {"vertices": [[-4, -4], [4, -4], [4, 4], [-4, 4]]}
    tables["agents"] = [
        {"name": f"a{i}", "vehicle": "car", "start": spot} for i, spot in enumerate(spots.tolist())
    ]
    run = Run(parse_scenario(tables, ROOT / "large.toml"))
    ticks = [tick for tick in run.records("/tick") if tick.time > 1.0]
    assert not run.violations and len({tick.start for tick in ticks}) == 1
    assert np.mean([tick.mode == "driving" for tick in ticks]) > 0.95
    neighbours = [len(vote.members) - 1 for vote in run.records("/vote") if vote.committed]
    assert np.mean(neighbours) < (len(spots) - 1) / 2 and max(neighbours) < len(spots) - 1


@slow
@pytest.mark.parametrize("seed", [130, 152, 925])
def test_hard_schedules(seed):
    """A speed limit on overrun, two voters in doubt, and a drone that stops beside dead ones."""
    assert run_case(campaign_case(seed)).violations == []


@slow
@pytest.mark.parametrize(
    "faults",
    [
        [
            {"kind": "freeze", "agent": "a", "at": 0.1, "until": 7.0},
            {"kind": "clock", "agent": "a", "at": 3.0, "offset": -60.0},
            {"kind": "partition", "groups": [["a"], ["b"]], "at": 0.1},
            {"kind": "lost_pose", "agent": "b", "at": 6.5},
        ],
        [
            {"kind": "tracker_failure", "agent": "a", "until": 10.0},
            {"kind": "tracker_failure", "agent": "b", "until": 4.0},
            {"kind": "clock", "agent": "b", "at": 3.0, "offset": 2.0},
            {"kind": "delay", "sender": "b", "receiver": "a", "delay": 2.0, "at": 3.0},
            {"kind": "drop", "sender": "b", "receiver": "a", "at": 6.8},
            {"kind": "lost_pose", "agent": "b", "at": 8.3},
        ],
    ],
    ids=["our clock loses time", "a step of its clock hides a delay"],
)
def test_an_old_heartbeat_does_not_misplace_a_hidden_car(faults):
    starts = [((-1.5, 0), 0.0), ((1.6, 1.5), -2.4)]
    still = [{"kind": "gaussian", "sigma": 0.3, "mean": [0.0, 0.0]}]
    assert Run(small(starts, duration=14.0, density=still, faults=faults)).violations == []

"""The observer sees each kind of harm, and nothing in a healthy run."""

import numpy as np
import pytest
from scipy.spatial.distance import cdist

from covey.hardware.emulators.staging import with_tyres
from covey.models import build_vehicles
from covey.protocol.log.records import StartRecord, TickRecord
from covey.results.gaps import close_pairs, gaps, least_gaps, segment_distance
from covey.results.safety.motion import derived_motion, true_motion
from covey.results.safety.observer import Observer
from covey.results.trace import Trace, trace_of, trace_row
from covey.sim.harness.recording import Recording
from tests.support import SQUARE, small

DRONES = {"car": {"model": "double_integrator"}}


def judge(scenario, *states, exact):
    """Each vehicle is in its state at the second of three ticks, and keeps its velocity."""
    fleet, rows = build_vehicles(scenario), []
    for seconds in (-0.033, 0.0, 0.033):
        moved = zip(fleet, np.array(states, float), strict=True)
        rows.append([vehicle.advance(state, np.zeros(2), seconds) for vehicle, state in moved])
    table = np.array([list(map(trace_row, fleet, row)) for row in rows])
    trace = trace_of(np.arange(3) * 0.033, table)
    return [v.text for v in Observer(scenario, fleet).violations(trace, rows if exact else None)]


def test_the_observer_sees_a_collision_between_two_ticks_a_wall_and_speeding():
    scenario = small(2, safety={"level": 1})
    positions = np.array(
        [[[-0.1, 0], [0.1, 0.05]], [[0.1, 0], [-0.1, 0.05]], [[0.1, 1.95], [-1, 0]]]
    )
    trace = Trace(
        np.arange(3) * 0.033, positions, np.zeros((3, 2)), np.array([[1, 1], [1, 1], [1, 2.2]])
    )
    assert list(map(str, Observer(scenario, build_vehicles(scenario)).body_violations(trace))) == [
        "0.00 s: a hits b",
        "0.07 s: a touches a wall",
        "0.07 s: b exceeds its speed limit",
    ]


# At 1.8 m/s a car needs 0.54 m to stop, and a drone at 1.4 m/s 0.245 m.
@pytest.mark.parametrize("exact", [True, False])
@pytest.mark.parametrize(
    ("changes", "a", "b", "expected"),
    [
        ({}, [0, 0, 0, 1.8], [0.63, 0, 0, 0], ["the footprints of a and b meet"]),
        ({}, [0, 0, 0, 1.8], [0.73, 0, 0, 0], []),
        ({}, [0, 0, 0, 1.8], [-0.2, 0, 0, 0], []),
        ({}, [0, 0, 0, 1.8], [0.3, -0.3, 1.57, 1.8], ["the footprints of a and b meet"]),
        ({}, [0, 0, 0, -0.5], [-0.145, 0, 0, 0], ["the footprints of a and b meet"]),
        ({}, [1.42, 0, 0, 1.8], [0, 0, 0, 0], ["the footprint of a reaches a wall"]),
        ({}, [1.33, 0, 0, 1.8], [0, 0, 0, 0], []),
        ({"safety": {"level": 1}}, [1.42, 0, 0, 1.8], [1.8, 0, 0, 0], []),
        ({}, [0, 0, 2, -0.65], [1, 1, 0, -0.55], ["a exceeds its speed limit in reverse"]),
        (
            {"vehicles": DRONES},
            [0, 0, 0, -1.7],
            [1, 1, 1.4, 1.4],
            ["a exceeds the limit of state 3"],
        ),
        ({"vehicles": DRONES}, [0, 0, 0, 1.4], [0, 0.37, 0, 0], ["the footprints of a and b meet"]),
        ({"vehicles": DRONES}, [0, 0, 0, 1.4], [0, 0.47, 0, 0], []),
    ],
)
def test_footprints_and_limits(changes, a, b, expected, exact):
    assert judge(small(2, **changes), a, b, exact=exact) == expected


@pytest.mark.parametrize(("by", "count"), [(0.05, 0), (0.01, 1)])
def test_a_push_excuses_a_footprint_by_its_own_length(by, count):
    scenario = small(2, faults=[{"kind": "push", "agent": "b", "by": [-by, 0]}])
    assert len(judge(scenario, [0, 0, 0, 1.8], [0.67, 0, 0, 0], exact=True)) == count


@pytest.mark.parametrize(
    "scenario",
    [small(2), with_tyres(small(2)), small(2, vehicles=DRONES)],
    ids=["cars", "tyres", "drones"],
)
@pytest.mark.usefixtures("reused_solvers")
def test_a_footprint_derived_from_the_trace_lies_within_the_true_one(scenario):
    run = Recording(scenario.model_copy(update={"duration": 2.0}))
    while run.driver.step():
        pass
    trace, observer = run.trace(), Observer(scenario, run.vehicles)
    assert observer.violations(trace) == observer.violations(trace, run.states) == []
    for index, vehicle in enumerate(run.vehicles):
        true = true_motion(vehicle, [row[index] for row in run.states])
        derived = derived_motion(vehicle, trace, index, np.zeros(len(trace.times), bool))
        outside = segment_distance(derived.reaches, true.reaches, 0 * true.reaches)
        assert (outside <= derived.doubts_m + 1e-6).all()
        assert np.abs(derived.reaches - true.reaches)[1:-1].max() < 0.01
        assert np.abs(true.reaches).max() > 0.05


@pytest.mark.parametrize("axes", [2, 3])
def test_the_distance_between_segments_matches_sampling(axes):
    apart, one, other = np.random.default_rng(0).normal(size=(3, 60, axes))
    one[:10], other[5:15], other[20:30] = 0.0, 0.0, -0.7 * one[20:30]
    shares = np.linspace(0, 1, 300)[:, None]
    sampled = [
        cdist(shares * u, a + shares * v).min() for a, u, v in zip(apart, one, other, strict=True)
    ]
    assert segment_distance(apart, one, other) == pytest.approx(sampled, abs=0.01)


def test_a_fleet_of_1024_is_judged_by_its_close_pairs_alone():
    rng = np.random.default_rng(0)
    grid = np.indices((32, 32)).reshape(2, -1).T * 0.5
    positions = grid + rng.normal(0, 0.01, (20, 1024, 2)).cumsum(axis=0)
    radii = rng.uniform(0.05, 0.1, 1024)
    every_pair = np.min([to_later.min(axis=1) for _, to_later in gaps(positions, radii)], axis=0)
    assert least_gaps(positions, radii) == pytest.approx(every_pair)
    assert max(len(one) for _, one, _ in close_pairs(positions, 0 * positions, radii)) < 8 * 1024

    fleet = small(1, arena={"vertices": [[-1, -1], [17, -1], [17, 17], [-1, 17]]})
    agents = tuple(fleet.agents[0].model_copy(update={"name": f"n{i}"}) for i in range(1024))
    fleet = fleet.model_copy(update={"agents": agents})
    positions[12:, 1000] = positions[12:, 1001] - [0, 0.1]
    trace = Trace(np.arange(20) * 0.033, positions, *np.zeros((2, 20, 1024)))
    assert list(map(str, Observer(fleet, build_vehicles(fleet)).violations(trace))) == [
        "0.36 s: n1000 hits n1001",
        "0.40 s: the footprints of n1000 and n1001 meet",
    ]


BORN = StartRecord(time=0.0, agent="", scenario="", tracker="casadi")


def tick(number, *obeyed, start=7, mode="driving"):
    lists = dict.fromkeys(("state", "measured", "position", "reference", "command"), (0.0, 0.0))
    known = {"tick": number, "start": start, "mode": mode, "obeyed": obeyed}
    return TickRecord(time=number, pose_age=0, heading=0, missed=0, **known, **lists)


def disagreements(*logs, level=2):
    scenario = small(len(logs), safety={"level": level})
    observer = Observer(scenario, build_vehicles(scenario))
    for index, log in enumerate(logs):
        for record in (BORN, *log):
            observer.record(index, record)
    return list(map(str, observer.log_violations()))


def test_two_agents_that_list_walls_for_their_pair_share_one():
    a = [tick(n, "0-1/0:x", "0-2/0:y") for n in (1, 2, 3)]
    b = [tick(1, "0-1/0:x"), tick(2, "0-1/0:x", "0-1/8:z"), tick(3)]
    c = [tick(1, "0-2/0:y"), tick(2, "0-2/0:y"), tick(3, "0-2/8:w")]
    assert disagreements(a, b, c) == ["3.00 s: a and c obey no common wall"]
    assert disagreements(a, b, [*c[:2], tick(3, "0-2/8:w", mode="braking")]) == []
    assert disagreements(a, b, [*c[:2], tick(3, "0-2/8:w", start=8)]) == []


def test_at_level_1_every_two_driving_agents_share_a_wall():
    a, b = [tick(1, "0-1/0:x"), tick(2)], [tick(1, "0-1/0:x"), tick(2)]
    assert disagreements(a, b) == disagreements([tick(1)], level=1) == []
    assert disagreements(a, b, level=1) == ["2.00 s: a and b obey no common wall"]


def test_a_tick_that_is_logged_twice_raises_no_alarm_and_hides_no_other():
    a = [tick(1, "0-1/0:x"), tick(1, "0-1/8:y"), tick(2, "0-1/8:y")]
    assert disagreements(a, [tick(1, "0-1/0:x")]) == []
    assert len(disagreements(a, [tick(1, "0-1/0:x"), tick(2, "0-1/0:x")])) == 1


def test_older_logs_are_compared_within_one_start_however_often_each_agent_was_born():
    def life(*partitions):
        driven = [tick(n, name, start=None) for n, name in enumerate(partitions)]
        return [tick(-1, start=None, mode="parked"), *driven]

    a = [*life("0:p", "0:p"), BORN, *life("0:q", "0:q")]
    b = [*life("0:p", "0:p"), BORN, *life(), BORN]
    assert disagreements(a, [*b, *life("0:q", "0:q")]) == []
    assert disagreements(a, [*b, *life("0:q", "1:r")]) == [
        "1.00 s: a and b obey no common partition"
    ]
    assert disagreements(life("0:p"), life("0:q")) == ["0.00 s: a and b obey no common partition"]


@pytest.mark.parametrize("exact", [True, False])
def test_the_observer_sees_a_footprint_through_a_thin_wall_and_a_post_between_two_ticks(exact):
    def among(obstacle, *state, **changes):
        arena = {"vertices": SQUARE, "obstacles": [obstacle]}
        return judge(small(1, arena=arena, **changes), state, exact=exact)

    wall = {"vertices": [[0.3, -1], [0.301, -1], [0.301, 1], [0.3, 1]]}
    assert among(wall, 0, 0, 0, 1.8) == ["the footprint of a reaches a wall"]
    assert among(wall, 0, 0, 3.14, 1.8) == []
    post = {"center": [0.03, 0.052], "radius": 0.001}
    assert among(post, 0, 0, 0, 1.8, safety={"level": 1}) == ["a touches a wall"]

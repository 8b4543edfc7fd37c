"""What the drivers do to an agent's process, its clock and its poses."""

import contextlib
import time

import numpy as np
import pytest

from covey.agent.core.agent import AgentCore
from covey.hardware.emulators.simulated import SimulatedFeed
from covey.protocol.log.records import StartRecord
from covey.protocol.network.addresses import Station
from covey.protocol.wire.codec import encode
from covey.protocol.wire.messages import Poses, pack
from covey.sim.faults.hooks import FaultHooks
from covey.sim.faults.signals import absent_at_first, survivors, timetable
from covey.sim.virtual import VirtualFleet
from tests.support import MESSAGE_FAULTS, WINDOW, Run, small


def spy_on_ticks(monkeypatch):
    """Each life's frames and clock readings, in the order of birth."""
    lives, tick = {}, AgentCore.tick

    def spy(core, frame, now, *rest):
        lives.setdefault(core, []).append((frame, now))
        return tick(core, frame, now, *rest)

    monkeypatch.setattr(AgentCore, "tick", spy)
    return lives


@pytest.mark.usefixtures("reused_solvers")
def test_a_restarted_agent_has_never_seen_a_vehicle_that_was_hidden_before(monkeypatch):
    lives = spy_on_ticks(monkeypatch)
    faults = [
        {"kind": "lost_pose", "agent": "b", "at": 0.1},
        {"kind": "restart", "agent": "a", "at": 0.2},
    ]
    Run(small(2, duration=1.5, faults=faults))
    *elders, reborn = (ticks[-1][0] for ticks in lives.values())
    assert reborn.ages[0] < 0.01 and reborn.ages[1] == np.inf and not reborn.states[1].any()
    assert all(np.isfinite(frame.ages).all() and frame.states[1].any() for frame in elders)


def test_the_simulated_feed_ignores_sightings_from_before_its_birth():
    feed = SimulatedFeed(None, Station("world", "tcp://127.0.0.1:1", ""), 2, 4)
    states, ages = pack(np.ones((2, 4))), pack(np.array([0.0, 500.0]))
    time.sleep(0.001)
    feed._read(encode(Poses(sent=7.0, time=None, states=states, ages=ages)), time.monotonic())
    frame = feed.frame()
    assert np.isfinite(frame.ages).tolist() == [True, False]
    assert frame.states.tolist() == [[1.0] * 4, [0.0] * 4]


@pytest.mark.parametrize(("kind", "pause_s"), [("sleep", 0.0), ("freeze", 0.6)])
@pytest.mark.usefixtures("reused_solvers")
def test_only_a_sleeping_agent_does_not_see_the_time_pass(monkeypatch, kind, pause_s):
    lives = spy_on_ticks(monkeypatch)
    Run(small(1, duration=1.0, faults=[{"kind": kind, "agent": "a", "at": 0.2, "until": 0.8}]))
    (ticks,) = lives.values()
    assert np.diff([now for _, now in ticks]).max() == pytest.approx(pause_s, abs=0.07)


def test_sleeps_that_overlap_are_one_and_put_off_a_restart():
    faults = [
        {"kind": "sleep", "agent": "a", "at": 1.0, "until": 3.0},
        {"kind": "sleep", "agent": "a", "at": 2.0, "until": 4.0},
        {"kind": "restart", "agent": "a", "at": 2.5},
    ]
    scenario = small(faults=faults)
    errors = [FaultHooks(scenario, 0, lambda t=t: t).clock_error() for t in (0.5, 2.5, 9.0)]
    assert errors == [0.0, -1.5, -3.0]
    assert {time for time, action, _ in timetable(scenario) if action in ("thaw", "start")} == {4.0}


def test_an_agent_that_is_killed_at_zero_is_not_started():
    faults = [{"kind": "kill", "agent": "b", "until": 2.0}, {"kind": "kill", "agent": "c"}]
    scenario, records = small(faults=faults), []
    assert timetable(scenario) == [(2.0, "start", 1)]
    assert (absent_at_first(scenario), survivors(scenario)) == ({1, 2}, [0, 1])
    fleet = VirtualFleet(scenario, lambda _, record: records.append(record), lambda *_: None)
    with contextlib.closing(fleet):
        for _ in range(20):
            fleet.step()
    assert [record.agent for record in records if isinstance(record, StartRecord)] == ["a"]


@pytest.mark.slow
def test_faults_added_on_the_way_give_the_same_run_as_if_written_down():
    faults = [
        {"kind": "freeze", "agent": "a", "at": 0.1, "until": 0.6},
        {"kind": "sleep", "agent": "a", "at": 0.5, "until": 0.7},
        {"kind": "drop", "probability": 0.5, "at": 0.4},
        {"kind": "push", "agent": "b", "by": [0.01, 0.0], "at": 0.4},
    ]
    whole = small(2, duration=1.5, faults=faults)
    later = [whole.faults[1:]]

    def add(fleet):
        if later and fleet.time() > 0.3:
            fleet.add_faults(later.pop())

    added = Run(small(2, duration=1.5, faults=faults[:1]), add)
    assert np.array_equal(added.trace.positions, Run(whole).trace.positions)


@pytest.mark.usefixtures("reused_solvers")
def test_an_agent_that_is_killed_while_it_starts_stays_dead():
    faults = [
        {"kind": "restart", "agent": "a", "at": 0.1},
        {"kind": "kill", "agent": "a", "at": 0.5},
    ]
    assert len(Run(small(2, duration=1.5, faults=faults)).records("/start", "a")) == 1


def test_message_faults_do_what_they_say():
    def arrivals(kind, time=2.0, source=0, **details):
        fault = {"kind": kind} | WINDOW | MESSAGE_FAULTS[kind] | details
        edges = FaultHooks(small(faults=[fault]), 1, lambda: time)
        return [copy for _ in range(1000) for copy in edges.arrivals(source, b"word")]

    assert len(arrivals("drop")) == pytest.approx(400, abs=50)
    assert len(arrivals("drop", time=2.5)) == len(arrivals("drop", sender="c")) == 1000
    assert len(arrivals("duplicate")) == 2000
    assert sum(data != b"word" for _, data in arrivals("corrupt")) == pytest.approx(500, abs=50)
    assert sum(delay > 0 for delay, _ in arrivals("reorder")) == pytest.approx(500, abs=50)
    delays = [delay for delay, _ in arrivals("delay")]
    assert (min(delays), max(delays)) == pytest.approx((0.05, 0.25), abs=0.005)
    assert arrivals("partition") == []
    assert len(arrivals("partition", groups=[["b"], ["a"]])) == 1000

"""One core, fed by hand."""

import numpy as np
import pytest

from agent.core import AgentCore
from agent.tracker import build_tracker
from coordinator.membership import Member
from hardware.interfaces import Frame
from hardware.vehicles import build_fleet
from protocol.messages import Latch, Plan, SetLatch, pack
from tests.support import small

SCENARIO = small(2)
FRAME = Frame(np.array([[0.2, -0.8, 0.8, 0], [1.2, -0.4, 1.6, 0]]), np.zeros(2))


def core(index, scenario=SCENARIO, incarnation=1):
    fleet = build_fleet(scenario)
    tracker = build_tracker(scenario, index, fleet[index])
    return AgentCore(scenario, Member(index, incarnation), fleet, tracker, Latch(0, False), 0.0)


def beat(sender, now=0.0):
    sender.tick(FRAME, now)
    return sender.heartbeat(now)


def test_an_agent_says_whom_it_waits_for_and_names_a_peer_with_another_scenario():
    me = core(0)
    assert me.tick(FRAME, 0.0).order.time < 0 and me.status == "waiting for b"
    me.receive(beat(core(1, small(2, safety={"epsilon": 0.01}))), 1, 0.0)
    me.tick(FRAME, 0.033)
    assert me.status == "waiting for b (runs another scenario)"
    assert me.dropped == {"scenario": 1}


def test_replayed_forged_stale_and_misshapen_messages_are_counted_and_dropped():
    me, peer = core(0), core(1)
    first, second = beat(peer), beat(peer, 0.033)
    me.receive(second, 1, 0.034)
    me.receive(second, 1, 0.035)
    me.receive(first, 1, 0.036)
    assert me.dropped.pop("replayed") == 2
    me.receive(beat(core(0)), 1, 0.04)
    assert me.dropped.pop("impostor") == 1
    me.receive(beat(peer, 0.066), 1, 5.0)
    assert me.dropped.pop("stale") == 1
    short = pack(np.zeros(4))
    me.receive(
        Plan(fleet=first.fleet, sender=1, incarnation=1, switch=8, positions=short, reaches=short),
        1,
        5.0,
    )
    me.receive(SetLatch(latch=Latch(1, True)), 1, 5.0)  # Only an operator may send this.
    assert me.dropped == {"invalid": 2} and not me.latch.stopped


def test_a_former_life_cannot_come_back():
    me, old, new = core(0), core(1), core(1, incarnation=2)
    me.receive(beat(old), 1, 0.0)
    assert "b has restarted" in me.receive(beat(new, 0.1), 1, 0.1).records[0].text
    me.receive(beat(old, 0.033), 1, 0.11)
    assert me.dropped == {"replayed": 1}


@pytest.mark.parametrize(
    ("order", "stopped"), [((4, False), True), ((5, False), True), ((6, False), False)]
)
def test_only_a_later_order_lifts_a_stop(order, stopped):
    me = core(0)
    me.instruct(SetLatch(latch=Latch(5, True)), 0.0)
    me.instruct(SetLatch(latch=Latch(*order)), 0.0)
    assert me.latch.stopped == stopped

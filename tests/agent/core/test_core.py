"""Cores that are fed by hand."""

import copy
import functools

import numpy as np
import pytest

from covey.agent.control import leases
from covey.agent.control.leases import WallLease
from covey.agent.control.tracker import build_tracker
from covey.agent.core.agent import AgentCore
from covey.agent.guardian.guardian import Guardian
from covey.coordinator.consensus.pair import NOTICE_TICKS, WALL_LEASE_TICKS, Pair
from covey.hardware.interfaces import Frame
from covey.models import build_vehicles
from covey.protocol.wire.messages import (
    Absence,
    EmergencyStop,
    Identity,
    PeerPlan,
    SetAbsences,
    SetDemand,
    SetEmergencyStop,
    pack,
)
from tests.mutants import mutate
from tests.support import small

SCENARIO = small(2)
DT = SCENARIO.tracker.dt
FRAME = Frame(np.array([[0.2, -0.8, 0.8, 0], [1.2, -0.4, 1.6, 0]]), np.zeros(2))


def core(index, scenario=SCENARIO, incarnation=1, now=0.0, **options):
    fleet, me = build_vehicles(scenario), Identity(scenario.fingerprint(), index, incarnation)
    tracker = build_tracker(scenario, index, fleet[index])
    return AgentCore(scenario, me, fleet, tracker, EmergencyStop(0, False), now, **options)


def beat(sender, now=0.0):
    sender.tick(FRAME, now, now)
    return sender.communicate(now).messages[-1].message


class Two:
    """Two agents whose planners never answer, so that their cars stand."""

    def __init__(self, ticks):
        self.cores, self.now, self.records = [core(0), core(1)], 0.0, []
        self.guardians = [Guardian(DT), Guardian(DT)]
        self.run(ticks)

    def run(self, ticks, deaf=()):
        for _ in range(ticks):
            self.now += DT
            letters = []
            for index, agent in enumerate(self.cores):
                out, guardian = agent.tick(FRAME, self.now, self.now), self.guardians[index]
                guardian.accept(out.order, self.now)
                agent.hear_guardian(guardian.report(self.now))
                letters += [
                    (index, each) for each in out.messages + agent.communicate(self.now).messages
                ]
            for source, (message, receivers) in letters:
                for index in set(receivers or ()) - set(deaf):
                    out = self.cores[index].receive(message, source, self.now)
                    self.records += out.records
                    letters += [(index, each) for each in out.messages]

    def pair(self, index):
        return self.cores[index]._members.pair(1 - index)

    def far_side(self, age_s=0.0):
        """What a relies on."""
        lease = leases.lease_from(self.pair(0), self.cores[0]._members.clock, DT, DT / 4, self.now)
        return (lease and lease.far_side(age_s, 1.5 * DT)) or None


@functools.cache
def _settled():
    return Two(ticks=90)


def settled():
    """A copy of two agents that have agreed on their wall. Their solvers keep no state."""
    two = _settled()
    shared = [(c._control, c._vehicle, c._world.bodies, c._inbox._scenario) for c in two.cores]
    shared += [(c._inbox._vehicles, c._control.tracking._tracker.problem) for c in two.cores]
    shared += [(c._own._predictor,) for c in two.cores]
    return copy.deepcopy(two, {id(part): part for parts in shared for part in parts})


def test_an_agent_says_whom_it_waits_for_and_names_a_peer_with_another_scenario():
    me = core(0)
    assert me.tick(FRAME, 0.0, 0.0).order.time < 0 and me.status == "waiting for b"
    me.receive(beat(core(1, small(2, safety={"epsilon": 0.01}))), 1, 0.0)
    me.tick(FRAME, 0.033, 0.033)
    assert me.status == "waiting for b (runs another scenario)"
    assert me.dropped == {"scenario": 1}


def test_an_agent_never_starts_without_a_vehicle_that_it_has_never_seen():
    me = core(0)
    for tick in range(200):
        me.tick(FRAME._replace(ages=np.array([0.0, np.inf])), tick * DT, tick * DT)
    assert me.status == "waiting for b (vehicle never seen)" and me.time(0.0) is None


@pytest.mark.parametrize(("expected", "starts"), [(set(), True), ({1}, False)])
def test_a_fleet_starts_without_an_agent_at_rest_unless_that_is_known_to_be_coming(
    expected, starts
):
    me = core(0, expected=frozenset(expected))
    for tick in range(200):
        me.tick(FRAME, tick * DT, tick * DT)
    assert (me.time(0.0) is not None) == starts


def test_a_new_agent_gives_nobody_up_while_a_wall_lease_of_its_former_life_may_hold():
    two = Two(ticks=0)
    me = two.cores[0] = core(0, small(2, safety={"lease": 6 * DT}))
    me._time.clock.begin(1, 0.0, 0.0)
    given_up = []
    for _ in range(30):
        two.run(1, deaf={0})
        given_up.append(two.pair(0).given_up)
    assert not any(given_up[:NOTICE_TICKS]) and given_up[-1]


def test_replayed_forged_stale_and_misshapen_messages_are_counted_and_dropped():
    two = settled()
    (me, peer), now = two.cores, two.now + DT
    first, second = beat(peer, now + 5 * DT), beat(peer, now + 10 * DT)
    for message in (second, second, first):
        me.receive(message, 1, now + 10 * DT)
    assert me.dropped.pop("replayed") == 2
    me.receive(beat(core(0)), 1, 9.0)
    assert me.dropped.pop("impostor") == 1
    short = {"switch": 8, "serial": 99, "positions": pack(np.zeros(4)), "reaches": b""}
    me.receive(PeerPlan(fleet=first.fleet, sender=1, incarnation=7, covers=True, **short), 1, 9.0)
    assert me.dropped.pop("stale") == 1
    me.receive(PeerPlan(fleet=first.fleet, sender=1, incarnation=1, covers=True, **short), 1, 9.0)
    me.receive(
        SetEmergencyStop(latch=EmergencyStop(1, True)), 1, 9.0
    )  # Only an operator may send this.
    me.instruct(SetAbsences(entries=(Absence(2, 1, True),)), 9.0)
    assert me.dropped == {"invalid": 3} and not me.latch.stopped


def test_a_former_life_cannot_come_back():
    two = settled()
    late = beat(two.cores[1], two.now + 5 * DT)
    two.cores[1] = core(1, incarnation=0, now=two.now)
    two.run(60)
    two.cores[0].receive(late, 1, two.now)
    two.run(20)
    assert [r.text for r in two.records if "restarted" in getattr(r, "text", "")] == [
        "b has restarted"
    ]
    assert two.pair(0).vote.partner == 0 and two.pair(0).vote.shares_a_wall()


@pytest.mark.parametrize(
    ("order", "stopped"), [((4, False), True), ((5, False), True), ((6, False), False)]
)
def test_only_a_later_order_lifts_a_stop(order, stopped):
    me = core(0)
    me.instruct(SetEmergencyStop(latch=EmergencyStop(5, True)), 0.0)
    me.instruct(SetEmergencyStop(latch=EmergencyStop(*order)), 0.0)
    assert me.latch.stopped == stopped


def test_what_an_operator_tells_one_agent_reaches_its_neighbour():
    two = settled()
    two.cores[0].instruct(SetEmergencyStop(latch=EmergencyStop(3, True)), two.now)
    two.cores[0].instruct(SetDemand(serial=4, terms=[{"kind": "uniform"}]), two.now)
    two.run(12)
    report = two.cores[1].report(two.now)[-1].message
    assert (report.latch, report.demand) == (EmergencyStop(3, True), 4)


def test_a_vehicle_in_view_cannot_be_declared_absent():
    two = settled()
    out = two.cores[0].instruct(SetAbsences(entries=(Absence(1, 5, True),)), two.now)
    assert out.messages[0].message.entries == (Absence(1, 5, False),)


def test_a_wall_lease_holds_only_for_a_few_ticks_without_an_answer():
    two = settled()
    assert two.far_side() is not None
    two.run(WALL_LEASE_TICKS + 1, deaf={1})  # b is still heard, but it no longer answers.
    assert two.far_side() is None


def test_whoever_drops_a_wall_obeys_it_for_as_long_as_the_other_relies_on_it():
    for lost in (set(), {0}):
        two = settled()
        for _ in range(2):  # A heartbeat and its answer make the lease as fresh as it can be.
            two.pair(0).contact.told = two.pair(1).contact.told = None
            two.run(1)
        two.pair(1).give_notice()
        for _ in range(NOTICE_TICKS + 3):
            if side := two.far_side():
                assert two.pair(1).notice_ticks * DT >= max(plane[-2] for plane in side)
            two.run(1, deaf=lost | {1})
        assert not two.pair(1).vote.binding()


def test_a_wall_lease_is_of_no_use_if_withdrawn_or_for_a_wall_or_a_time_that_we_do_not_know():
    two = settled()
    contact = two.pair(0).contact
    assert two.far_side(age_s=3 * DT) is not None and two.far_side(age_s=20 * DT) is None
    for pledged in (None, 10**6):
        contact.latest = contact.latest._replace(pledged=pledged)
        assert two.far_side() is None
    two = settled()
    two.pair(0).vote.theirs = two.pair(0).vote.theirs._replace(held=None, promised=None)
    assert two.far_side() is None
    two = settled()
    two.pair(0).leased_from = 10**6  # We dropped the walls of those ticks ourselves.
    assert two.far_side() is None
    two = settled()
    two.cores[0]._members.clock.shift += 2 * DT
    assert two.far_side() is None


def test_a_wall_lease_spans_every_command_that_the_other_can_have_under_way():
    two = settled()
    two.run(-round(two.cores[0].time(two.now) / DT) % 8 + 5)  # Between two switches.
    ends, shares = np.array(two.far_side(age_s=2 * DT)).T[-2:] / [[DT], [1]]
    assert (shares[:-1] == 1).all() and 0 < shares[-1] <= 1
    assert ends.min() <= -2 + 1 and ends.max() >= 1.5 + 0.5


RULES = {
    "a lease lapses": (leases, "lease_from", "now - pair.contact.reached_at >", "0 >"),
    "clocks must agree": (leases, "lease_from", "> SKEW_TICKS_MAX", "> math.inf"),
    "a common wall": (leases, "lease_from", "not pair.vote.shares_a_wall()", "False"),
    "from the leased tick": (leases, "lease_from", "max(beat.pledged,", "max(-999,"),
    "remembered walls": (WallLease, "window", "self.present - first >", "0 >"),
    "back to the sighting": (WallLease, "window", "- age_s / self.dt", ""),
    "to the last command": (WallLease, "far_side", "ceil(last)", "ceil(last) - 2"),
    "walls that we kept": (leases, "lease_from", "pledged, pair.leased_from)", "pledged, -999)"),
    "notice before a drop": (Pair, "give_notice", "None, NOTICE_TICKS", "None, WALL_LEASE_TICKS"),
}


@pytest.mark.parametrize("rule", RULES)
def test_every_rule_of_wall_leases_is_needed(rule, monkeypatch):
    _settled()  # By the real rules.
    mutate(monkeypatch, *RULES[rule])
    with pytest.raises(AssertionError):
        test_a_wall_lease_holds_only_for_a_few_ticks_without_an_answer()
        test_a_wall_lease_spans_every_command_that_the_other_can_have_under_way()
        test_whoever_drops_a_wall_obeys_it_for_as_long_as_the_other_relies_on_it()
        test_a_wall_lease_is_of_no_use_if_withdrawn_or_for_a_wall_or_a_time_that_we_do_not_know()


@pytest.mark.parametrize(("step_ticks", "blind"), [(0, False), (4, True)])
def test_a_pose_from_before_a_step_of_the_clock_is_not_driven_on(step_ticks, blind):
    two = settled()
    aged = FRAME._replace(ages=np.array([2 * DT, 0.0]))
    reading, steady = two.now + (1 + step_ticks) * DT, two.now + DT
    assert (two.cores[0].tick(aged, reading, steady).order is None) == blind


def missed(tell):
    """How many ticks the agent counts as missed, when it is told this of an order."""
    two = settled()
    me, now = two.cores[0], two.now + DT
    tell(me, me.tick(FRAME, now, now).order, two.guardians[0])
    me.hear_guardian(two.guardians[0].report(now + DT))
    return me.tick(FRAME, now + DT, now + DT).tick().missed


def test_an_order_that_was_lost_or_late_counts_as_missed_once():
    def arrives(late_s):
        def tell(me, order, guardian):
            me.order_sent(order, order.start + late_s)
            guardian.accept(order, order.start + late_s)

        return tell

    assert [missed(arrives(-1e-4)), missed(arrives(1e-4)), missed(lambda *_: None)] == [0, 1, 1]

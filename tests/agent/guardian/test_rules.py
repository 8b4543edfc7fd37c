"""Which orders a guardian accepts, and what it then plays. A tick lasts a second here."""

import pytest

from covey.agent.guardian.guardian import Guardian
from covey.protocol.wire.messages import OrderName
from tests.mutants import mutate
from tests.orders import order

DRIVE = [[0, 11], [1, 12], [2, -13], [0, 0]]
NEXT = [[1, 21], [2, -22], [0, 0]]


def played(guardian, until, now=0.0):
    """Each command with the time at which it is sent."""
    sent = []
    while now < until:
        if step := guardian.command(now):
            sent.append((round(now, 6), step.inputs[0]))
        now = guardian.next_at
    return sent


def driving(gap_s=0.0):
    guardian = Guardian(1.0, gap_s)
    assert guardian.accept(order(DRIVE, start=1.0), now=0.0)
    return guardian


def test_an_order_is_played_whole_from_its_start_and_its_last_row_stands():
    assert played(driving(), 6) == [(1, 11), (2, 12), (3, -13), (4, 0), (5, 0)]


def test_the_next_order_takes_over_at_its_own_start_however_early_it_comes():
    guardian = driving()
    assert guardian.accept(order(NEXT, start=2.0, serial=2, after=1), now=0.0)
    assert played(guardian, 5) == [(1, 11), (2, 21), (3, -22), (4, 0)]


def test_an_order_that_is_late_or_far_too_early_changes_nothing():
    for start, now in [(2.0, 2.0), (2.0, 2.01), (3.6, 0.5), (1.0, 0.5)]:
        guardian = driving()
        assert not guardian.accept(order(NEXT, start, serial=2, after=1), now)
        assert played(guardian, 6) == played(driving(), 6)


def test_an_order_that_rests_on_another_past_is_refused():
    guardian = driving()
    assert not guardian.accept(order(NEXT, 3.0, serial=3, after=2), now=1.5)  # The second is lost.
    assert not guardian.accept(order(NEXT, 3.0, serial=2, after=1, life=2), now=1.5)
    assert guardian.accept(order(NEXT, 2.0, serial=2, after=1), now=1.5)
    assert not guardian.accept(order(NEXT, 3.0, serial=3, after=1), now=1.6)
    assert guardian.report(1.7).accepted == OrderName(1, 2)


def test_an_order_from_rest_needs_a_pose_from_after_the_last_stop_ended():
    assert not driving().accept(order(NEXT, 6.0, since=3.9, life=2), now=5.5)
    assert driving().accept(order(NEXT, 6.0, since=4.0, life=2), now=5.5)


def test_a_new_guardian_vouches_for_nothing_before_its_time():
    assert not Guardian(1.0, born_at=5.0).accept(order(NEXT, 6.0, since=4.9), now=5.5)
    assert Guardian(1.0, born_at=5.0).accept(order(NEXT, 6.0, since=5.0), now=5.5)


def test_each_row_is_sent_three_times_within_the_gap():
    sent = played(driving(gap_s=0.3), 6.5)
    assert sent[:4] == [(1, 11), (1.1, 11), (1.2, 11), (2, 12)]
    assert sent[-5:] == [(4, 0), (4.1, 0), (4.2, 0), (5, 0), (6, 0)]


def test_the_agent_hears_of_each_order_and_of_each_tick_that_begins_without_one():
    guardian, now, reported = driving(gap_s=0.3), 0.0, []
    while now < 5.5:
        guardian.command(now)
        if guardian.has_news:
            reported.append(guardian.report(now).time)
        now = guardian.next_at
    assert reported == [0, 2, 3, 4, 5]


DIRECTED = [test for name, test in globals().items() if name.startswith("test_")]
RULES = {
    "before its start": ("_is_in_time", "max(now, after)", "after"),
    "after the last start": ("_is_in_time", "max(now, after)", "now"),
    "not too far ahead": ("_is_in_time", "LEAD_TICKS_MAX", "99"),
    "the same past": ("_follows", "order.after == self._timeline.head", "True"),
    "at rest": ("_follows", "self._timeline.rests_from", "-1"),
    "under this guardian": ("_follows", "self._born_at", "-1"),
    "at rest since the pose": ("_follows", "order.since", "order.start"),
}


@pytest.mark.parametrize("rule", RULES)
def test_every_rule_is_needed(rule, monkeypatch):
    mutate(monkeypatch, Guardian, *RULES[rule])
    with pytest.raises(AssertionError):
        for test in DIRECTED:
            test()

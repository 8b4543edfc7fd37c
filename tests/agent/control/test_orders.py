"""An agent's book of orders against a real guardian, over a link that loses and delays."""

import heapq
import itertools
import random

import numpy as np
import pytest

from covey.agent.control.lead import Lead
from covey.agent.control.orders import OrderBook
from covey.agent.guardian.guardian import Guardian
from covey.protocol.wire.messages import Arrival, OrderName

LEAD = 0.4  # A tick lasts a second here.


class Exchange:
    """Each row's input is a number of its own, so that any other past would show."""

    def __init__(self, seed):
        self.book, self.guardian = OrderBook(1, 1, 1.0), Guardian(1.0)
        self.accepted, self.tick = [], 0
        self._random, self._numbers = random.Random(seed), itertools.count(1)
        self._events, self._played = [], []

    def restart(self):
        self.book = OrderBook(next(self._numbers), 1, 1.0)

    def run(self, ticks, loss=0.0, delay=0.0, lead=LEAD):
        for _ in range(ticks):
            self.tick += 1
            now = self.tick - LEAD
            self._until(now, loss, delay)
            steps = np.array([[0, next(self._numbers)] for _ in range(3)] + [[0, 0]], float)
            believed, start = self.book.timeline, now + lead
            if order := self.book.issue(steps, start, now - 1.5, start):
                self._send(now, loss, delay, self._arrives, order, believed)

    def _send(self, now, loss, delay, *event):
        if self._random.random() >= loss:
            at = now + 0.01 + delay * self._random.random()
            heapq.heappush(self._events, (at, next(self._numbers), *event))

    def _until(self, end, loss, delay):
        guardian = self.guardian
        while (now := min(max(guardian.next_at, 0), *(e[0] for e in self._events[:1]), end)) < end:
            if now >= guardian.next_at:
                guardian.command(now)
            else:
                _, _, action, *arguments = heapq.heappop(self._events)
                action(now, *arguments)
            if guardian.has_news:
                self._send(now, loss, delay, self._hears, guardian.report(now))

    def _hears(self, now, report):
        self.book.hear(report)

    def _arrives(self, now, order, believed):
        played = self.guardian._timeline
        if self.guardian.accept(order, now):
            self.accepted.append(round(order.start))
            for time in np.arange(order.since + 0.01, order.start, 0.25):
                ours, true = (timeline.row_at(time) for timeline in (believed, played))
                assert (ours.inputs if ours else (0,)) == (true.inputs if true else (0,))


@pytest.mark.parametrize("seed", range(40))
def test_an_accepted_order_rests_on_what_was_played_and_one_is_accepted_soon_after_faults(seed):
    exchange, rng = Exchange(seed), random.Random(seed)
    for _ in range(6):
        faults = rng.choice([0, 0.2, 0.6, 1]), rng.choice([0, 0.6, 1.5, 3])
        exchange.run(rng.choice([3, 20, 90]), *faults)
        exchange.run(3)  # Whatever was under way has then arrived.
        ended = exchange.tick
        exchange.run(20)
        assert set(exchange.accepted) >= set(range(ended + 3, ended + 20))
        assert exchange.book.objection() is None


@pytest.mark.parametrize("seed", range(20))
def test_a_restarted_agent_takes_over_once_the_vehicle_has_stopped(seed):
    exchange = Exchange(seed)
    for _ in range(5):
        exchange.run(12, loss=0.2, delay=1.0, lead=1.4)
        exchange.restart()
    exchange.run(14, lead=1.4)
    assert np.diff(exchange.accepted[-5:]).tolist() == [1] * 4


def test_one_lost_order_costs_only_itself():
    exchange = Exchange(0)
    exchange.run(5)
    exchange._until(6 - LEAD, 0, 0)
    exchange.run(1, loss=1)
    exchange.run(4)
    assert exchange.accepted == [1, 2, 3, 4, 5, 7, 8, 9]
    assert exchange.book.take_refusals() == 1


def test_an_agent_whose_orders_are_all_late_says_so():
    exchange = Exchange(0)
    exchange.run(12, lead=0.001)
    assert exchange.book.objection().text == "its orders do not reach its guardian in time"


def test_the_lead_follows_the_lateness_within_its_bounds_and_ignores_one_outlier():
    lead, serials = Lead(1.0), itertools.count()

    def after(*passages):
        for passage in passages:
            lead.began(100.0, 0.1)
            lead.issued(name := OrderName(1, next(serials)))
            lead.arrived(Arrival(name, 100.0 + passage))
        return lead.wake_s

    assert lead.wake_s == 0.4
    assert after(0.1, 0.1, 50.0, 0.1) == pytest.approx(0.55)
    assert after(0.9, 0.9) == pytest.approx(1.35)
    assert after(9.0, 9.0) == 2.0
    assert after(*[0.1] * 100) == pytest.approx(0.55)

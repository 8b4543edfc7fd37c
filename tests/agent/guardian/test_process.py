import threading
import time
from types import SimpleNamespace

import zmq

from covey.agent.guardian import process as guardian
from covey.agent.guardian.guardian import Guardian
from covey.protocol.network.transport import drain
from covey.protocol.wire.codec import decode, encode
from tests.orders import order

ROWS = [[0.0, 1.0], [0.0, 0.0]]


def reported(*starts):
    """What the agent is told, when orders with these starts are all waiting. A tick is 100 s."""
    now, turns = time.monotonic(), iter([False, True])
    link = SimpleNamespace(send=lambda *_: None, status=lambda: {"battery": 7.5})
    with zmq.Context() as zero, zero.socket(zmq.PAIR) as ours, zero.socket(zmq.PAIR) as its:
        its.bind("inproc://guardian")
        ours.connect("inproc://guardian")
        for before, start in enumerate(starts):
            ours.send(encode(order(ROWS, now + start, before + 1, before or None)))
        setup = SimpleNamespace(is_orphan=lambda: next(turns))
        guardian._serve(setup, Guardian(100.0), link, its, its, threading.Event())
        (report,) = map(decode, drain(ours))
    return report.accepted and report.accepted.serial, report.arrival.name.serial, report.battery


def test_a_guardian_tells_its_agent_whether_an_order_came_in_time():
    assert reported(-1.0) == (None, 1, 7.5)
    assert reported(60.0) == (1, 1, 7.5)


def test_no_order_is_dropped_for_a_newer_one_which_rests_on_it():
    assert reported(60.0, 160.0) == (2, 2, 7.5)

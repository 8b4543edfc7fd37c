import threading
import time
from types import SimpleNamespace

import numpy as np
import zmq

from covey.hardware.links.guardian import Guardian
from covey.processes import guardian
from covey.protocol.network.transport import drain
from covey.protocol.wire.codec import decode, encode
from covey.protocol.wire.messages import CommandWithStop, pack


def served(age_s):
    """The order, what the vehicle is then sent, and what the agent is told."""
    order = CommandWithStop(
        time=0.0, issued=time.monotonic() - age_s, hold=99, states=1, inputs=1,
        steps=pack(np.array([0.0, 1.0, 0.0, 0.0])),
    )  # fmt: skip
    sent, turns = [], iter([False, True])
    link = SimpleNamespace(send=lambda inputs, *_: sent.append(inputs), status=dict)
    with zmq.Context() as zero, zero.socket(zmq.PAIR) as ours, zero.socket(zmq.PAIR) as its:
        its.bind("inproc://guardian")
        ours.connect("inproc://guardian")
        ours.send(encode(order))
        setup = SimpleNamespace(is_orphan=lambda: next(turns))
        guardian._serve(setup, Guardian(100.0), link, its, its, threading.Event())
        return order, sent, [decode(data).refused for data in drain(ours)]


def test_a_guardian_tells_its_agent_of_an_order_that_came_too_late():
    order, sent, told = served(age_s=60.0)
    assert (sent, told) == ([], [order.issued])
    assert served(age_s=0.0)[1:] == ([[1.0]], [None])

"""Why a connection is down, and that one which is down delays no other."""

import asyncio
import contextlib
import socket
import subprocess
import sys
import threading

import pytest
import zmq

from covey.hardware.emulators.simulated import SimulatedLink
from covey.protocol.network import connection, resolver, transport
from covey.protocol.network.addresses import Station
from covey.protocol.network.connection import FROZEN, MISMATCHED, UNLISTED
from covey.protocol.network.transport import SILENT, Subscription, drain
from covey.protocol.wire.codec import decode
from tests.names import Names
from tests.support import ROOT, free_ports


@pytest.fixture
def names(monkeypatch):
    names = Names(delay_s=600, here="127.0.0.1").install(monkeypatch.setattr)
    monkeypatch.setattr(resolver, "LOOKUP_INTERVAL_S", 0.05)
    yield names
    names.give_up.set()


@pytest.fixture(autouse=True)
def quick_redial(monkeypatch):
    monkeypatch.setattr(connection, "REDIAL_S", 0.1)


class Follower:
    def __init__(self, network, port, host="127.0.0.1", name="a", **options):
        self.got, station = [], Station(name, f"tcp://{host}:{port}", "")
        self.subscription = Subscription(network, station, self.got.append, **options)

    async def until(self, done, outlet=None, frames=(b"hello",), expected=True):
        while not done():
            for frame in frames if outlet else ():
                outlet.send(frame)
            await asyncio.sleep(0.01)
            self.subscription.tend(expected)

    async def until_trouble(self, words):
        await self.until(lambda: words in (self.subscription.trouble or ""))


def run(work):
    asyncio.run(asyncio.wait_for(work, 30))


def publisher(network, allowed=(), port=None, host="127.0.0.1"):
    port = port or free_ports(1)[0]
    return network.bind(zmq.PUB, f"tcp://{host}:{port}", allowed), port


def test_a_lookup_that_hangs_delays_no_other_and_is_named(networks, names):
    async def follow():
        network, (outlet, port) = networks(None), publisher(networks(None))
        absent = [Follower(network, port, f"gone{number}.test") for number in range(40)]
        present = Follower(network, port, "here.test")
        while not present.got:  # The lookup's end wakes it, without a `tend`.
            outlet.send(b"hello")
            await asyncio.sleep(0.01)
        assert not names.failed and "gone0.test has not finished" in absent[0].subscription.trouble
        names.give_up.set()
        await absent[0].until_trouble("gone0.test cannot be looked up (Name or service not known)")
        names.known["gone0.test"] = "127.0.0.1"
        await absent[0].until(lambda: absent[0].got, outlet)

    run(follow())
    assert threading.main_thread() not in names.threads
    assert all(thread.daemon for thread in names.threads)


@pytest.mark.skipif(sys.platform != "linux", reason="needs a second loopback address")
def test_a_sender_follows_a_name_to_its_new_address(networks, names):
    port = free_ports(1)[0]
    sender = SimulatedLink(networks("b"), Station("a", "", f"tcp://here.test:{port}"), 0)

    async def deliver(address, time):
        names.known["here.test"], network = address, networks("a")
        inlet = network.bind(zmq.SUB, f"tcp://{address}:{port}", ["b"])
        while not (got := drain(inlet)):
            sender.send([0.0], [0.0], time, 0.0)
            await asyncio.sleep(0.01)
        assert decode(got[0]).time == time
        inlet.close(0)

    run(deliver("127.0.0.1", 1.0))
    run(deliver("127.0.0.2", 2.0))


@pytest.mark.parametrize(
    ("server", "client", "believed", "cause"),
    [
        ("a", "x", "a", UNLISTED),
        ("a", "b", "b", MISMATCHED),
        ("a", None, "a", MISMATCHED),
        (None, "b", "a", MISMATCHED),
        ("a", "b", "nobody", "nobody.key: is missing"),
    ],
)
def test_a_wrong_key_is_named(networks, server, client, believed, cause):
    async def follow():
        _outlet, port = publisher(networks(server), ["b"])
        follower = Follower(networks(client), port, name=believed)
        await follower.until_trouble(cause)
        assert follower.subscription.refused

    run(follow())


def test_a_frozen_peer_is_never_blamed_for_its_keys(networks, monkeypatch):
    monkeypatch.setattr(connection, "HANDSHAKE_S_MAX", 0.1)
    monkeypatch.setitem(transport._OPTIONS, zmq.HANDSHAKE_IVL, 100)

    async def follow():
        port = free_ports(1)[0]
        follower, callers = Follower(networks("b"), port), []
        await follower.until_trouble(f"nothing answers at 127.0.0.1:{port}")

        def timed_out_often():
            assert not follower.subscription.refused
            with contextlib.suppress(BlockingIOError):
                callers.append(stack.enter_context(frozen.accept()[0]))
            return len(callers) > 5 and follower.subscription.trouble == FROZEN

        with contextlib.ExitStack() as stack:  # It accepts, as its kernel would, and never reads.
            frozen = stack.enter_context(socket.create_server(("127.0.0.1", port)))
            frozen.setblocking(False)
            await follower.until(timed_out_often)

    run(follow())


def test_only_the_topics_arrive_and_silence_counts_only_when_some_are_expected(
    networks, monkeypatch
):
    monkeypatch.setattr(Subscription, "SILENCE_S", 0.05)

    async def follow():
        outlet, port = publisher(networks(None))
        follower = Follower(networks(None), port, topics=[b"@1", b"@2"])
        frames = (b"@1 one", b"@3 three", b"@2 two")
        await follower.until(lambda: len(follower.got) > 4, outlet, frames, expected=False)
        assert set(follower.got) == {b"@1 one", b"@2 two"}
        for _ in range(20):
            await asyncio.sleep(0.01)
            follower.subscription.tend(expected=False)
            assert follower.subscription.trouble is None
        await follower.until_trouble(SILENT)

    run(follow())


def test_an_idle_subscription_returns_after_zeromq_has_given_up(networks):
    async def follow():
        outlet, port = publisher(networks(None))
        follower = Follower(networks(None), port)
        for word in (b"before", b"after", b"again"):
            await follower.until(lambda word=word: word in follower.got, outlet, [word], False)
            outlet.send(bytes(10**6))

    run(follow())


CROWD = """
import asyncio, resource, sys, zmq
from covey.protocol.network.addresses import Station
from covey.protocol.network.transport import Network, Subscription

async def follow(place, heard):
    outlet = network.bind(zmq.PUB, place, map(str, range(1023)))
    for peer in range(1023):
        Subscription(network, Station("a", place, ""), lambda _, peer=peer: heard.add(peer))
    while len(heard) < 1023:
        outlet.send(b"hello")
        await asyncio.sleep(0.05)
    print(len(heard))

resource.setrlimit(resource.RLIMIT_NOFILE, (256, int(sys.argv[2])))
network = Network(None)
try:
    asyncio.run(follow(sys.argv[1], set()))
finally:
    network.close()
"""


@pytest.mark.parametrize(("hard_limit", "words"), [(8192, "1023\n"), (2048, "ulimit -Hn")])
@pytest.mark.slow
def test_a_thousand_subscriptions_fit_or_the_limit_is_named(hard_limit, words):
    command = [sys.executable, "-c", CROWD, f"tcp://127.0.0.1:{free_ports(1)[0]}", str(hard_limit)]
    done = subprocess.run(command, capture_output=True, text=True, timeout=60, cwd=ROOT)
    assert words in done.stdout + done.stderr

"""Real sockets, on loopback."""

import asyncio
import stat

import pytest
import zmq

from covey.common.errors import InputError, ScenarioError
from covey.protocol.network.addresses import AddressBook, Station
from covey.protocol.network.keys import OPERATOR, Keys, generate_keys
from covey.protocol.network.transport import MESSAGES_PER_S_MAX, Reader, Subscription, drain
from covey.scenario import parse_scenario
from tests.support import free_ports, tables

pytestmark = pytest.mark.real_time(asleep=True)


def endpoint():
    return f"tcp://127.0.0.1:{free_ports(1)[0]}"


def heard(senders, receivers):
    """What each receiver gets, until the first has had fifty messages."""
    got, count = [set() for _ in receivers], 0
    for _ in range(3000):
        for name, socket in senders.items():
            socket.send(name.encode())
        receivers[0].poll(10)
        for number, socket in enumerate(receivers):
            messages = drain(socket)
            got[number] |= {message.decode() for message in messages}
            count += len(messages) * (number == 0)
        if count > 50:
            return got
        zmq.Poller().poll(5)
    return got


def test_only_listed_keys_can_read(networks):
    place = endpoint()
    outlet = networks("a").bind(zmq.PUB, place, ["b"])
    readers = [networks(owner).connect(zmq.SUB, place, "a") for owner in ("b", "x", None)]
    assert heard({"a": outlet}, readers) == [{"a"}, set(), set()]


def test_only_the_operator_can_instruct(networks):
    place = endpoint()
    inlet = networks("a").bind(zmq.SUB, place, [OPERATOR])
    senders = {str(o): networks(o).connect(zmq.PUB, place, "a") for o in ("b", "x", None, OPERATOR)}
    assert heard(senders, [inlet]) == [{OPERATOR}]


def test_a_member_cannot_pose_as_another(networks):
    place = endpoint()
    outlet, listener = networks("b").bind(zmq.PUB, place, [OPERATOR]), networks(OPERATOR)
    readers = [listener.connect(zmq.SUB, place, server) for server in ("b", "a")]
    assert heard({"b": outlet}, readers) == [{"b"}, set()]


def test_private_keys_are_private_and_never_overwritten(tmp_path):
    assert "a" in generate_keys(tmp_path, ["a"])
    secret = tmp_path / "a.key_secret"
    before = secret.read_bytes()
    assert stat.S_IMODE(secret.stat().st_mode) == 0o600
    assert generate_keys(tmp_path, ["a", "b"]) == ["b"] and secret.read_bytes() == before
    secret.chmod(0o644)
    with pytest.raises(InputError, match="chmod 600"):
        Keys(tmp_path, "a")
    (tmp_path / "b.key").write_text("{}")
    with pytest.raises(InputError, match=r"b\.key: is not a covey key"):
        Keys(tmp_path, "b")


def test_off_loopback_keys_or_an_explicit_flag_are_required(tmp_path):
    def scenario(host):
        return parse_scenario(tables(1), tmp_path / "s.toml", {"agents[0].address": f"{host}:7400"})

    assert AddressBook.of(scenario("127.0.0.1")).key_folder is None
    with pytest.raises(ScenarioError, match=r"network\.keys.*--open-network"):
        AddressBook.of(scenario("car.invalid"))
    assert (
        AddressBook.of(scenario("car.invalid"), open_network=True).agents[0].inlet.endswith("7401")
    )


def test_a_flood_is_read_at_a_bounded_rate_and_the_loop_keeps_turning(networks):
    async def flood():
        place, network, handled, turns = endpoint(), networks(None), [], []
        outlet, loop = network.bind(zmq.PUB, place), asyncio.get_running_loop()
        reader, began = Reader(network.connect(zmq.SUB, place), handled.append), loop.time()
        while len(handled) < 500:
            for _ in range(500):
                outlet.send(b"noise")
            turns.append(len(handled))
            await asyncio.sleep(0)
        reader.close()
        assert reader.floods and len(handled) <= MESSAGES_PER_S_MAX * (loop.time() - began + 0.1)
        assert max(later - earlier for earlier, later in zip(turns, turns[1:], strict=False)) <= 50  # noqa: RUF007

    asyncio.run(asyncio.wait_for(flood(), 60))


def test_traffic_resumes_after_a_message_that_makes_zeromq_hang_up(networks, monkeypatch):
    monkeypatch.setattr(Subscription, "SILENCE_S", 0.3)

    async def talk():
        place, network, got = endpoint(), networks(None), []
        outlet = network.bind(zmq.PUB, place)
        subscription = Subscription(network, Station("a", place, ""), got.append)
        for word in (b"before", b"after"):
            while word not in got:
                outlet.send(word)
                await asyncio.sleep(0.02)
                subscription.tend()
            outlet.send(bytes(10**6))
        subscription.close()
        assert set(got) == {b"before", b"after"}

    asyncio.run(asyncio.wait_for(talk(), 60))

"""The real client libraries against the emulated servers, on loopback."""

import asyncio
import contextlib
import importlib.util
import itertools
import math
import os
import socket
import struct
import sys
from types import SimpleNamespace

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from covey.common.errors import ScenarioError
from covey.hardware.emulators import qtm
from covey.hardware.emulators.cameras import Body
from covey.hardware.emulators.natnet import NatNetServer
from covey.hardware.emulators.qtm import QtmServer
from covey.hardware.estimation.feed import MocapFeed, open_feed
from covey.hardware.sources import child, open_server, optitrack, qualisys, vicon
from covey.hardware.sources.child import ChildSource
from covey.hardware.sources.natnet_bodies import body_names
from covey.hardware.sources.relay import serve_relay
from tests.hardware.bench import NAMES, free_port, running, scenario, until
from tests.names import Names
from tests.support import free_ports

pytestmark = pytest.mark.real_time(asleep=True)

SERVERS = {"qualisys": QtmServer, "optitrack": NatNetServer}
PLACES = [Body(0.25, -1.5, 2.8), Body(-1.0, 0.75, -0.6)]
both = pytest.mark.parametrize("kind", SERVERS)
needs_motioncapture = pytest.mark.skipif(
    importlib.util.find_spec("motioncapture") is None, reason="no wheel for this platform"
)


@pytest.fixture(autouse=True)
def quick_deadlines(monkeypatch):
    for module in (qualisys, optitrack):
        monkeypatch.setattr(module, "SILENCE_S", 0.3)
        monkeypatch.setattr(module, "CONNECT_S", 0.5)


class Room:
    """A server that streams `bodies`, and a feed that listens to it."""

    def __init__(self, kind, names=NAMES, **settings):
        self.kind, self.server = kind, SERVERS[kind](names)
        vars(self.server).update(settings)
        self.bodies = list(PLACES)

    @contextlib.asynccontextmanager
    async def open(self):
        await self.server.open()
        mocap = {"kind": self.kind, "host": "127.0.0.1", "port": self.server.port}
        self.feed = open_feed(scenario(mocap))
        self.restart_clock()
        try:
            async with running(self.feed.run(), self._stream()):
                yield self
        finally:
            self.server.close()

    def restart_clock(self):
        self._zero = asyncio.get_running_loop().time()

    async def _stream(self):
        for number in itertools.count():
            await asyncio.sleep(0.005)
            if self.bodies is not None:
                stamp = asyncio.get_running_loop().time() - self._zero
                self.server.send(self.server.frame(stamp, number, self.bodies))

    async def tracks(self):
        await until(lambda: self.feed.frame().ages.max() < 0.05 and not self.feed.trouble())
        expected = [[*body[:3], 0] for body in PLACES]
        np.testing.assert_allclose(self.feed.frame().states, expected, atol=1e-5)

    async def says(self, words):
        await until(lambda: words in (self.feed.trouble() or ""))


def in_room(room, test):
    async def main():
        async with room.open():
            await test(room)

    asyncio.run(main())


def complaint(feed):
    async def main():
        async with running(feed.run()):
            return await until(lambda: feed.failure)

    return asyncio.run(main())


@both
def test_bodies_map_by_name_into_metres_with_z_up(kind):
    room = Room(kind, names=["wand", "blue", "red"])
    room.bodies = [Body(0, 0, 0), PLACES[1], PLACES[0]]
    in_room(room, Room.tracks)


@pytest.mark.parametrize("version", [(3, 1), (4, 0), (4, 2)])
def test_each_natnet_layout(version):
    in_room(Room("optitrack", version=version), Room.tracks)


def test_an_older_qtm_gets_an_older_protocol():
    in_room(Room("qualisys", newest_version=(1, 20)), Room.tracks)


def test_refused_connections_do_not_use_up_qtms_ten_places():
    async def test(room):
        await room.says("update QTM")
        await until(lambda: not room.server.clients)

    in_room(Room("qualisys", newest_version=(1, 8)), test)


def test_the_emulated_packets_have_the_documented_sizes():
    assert len(QtmServer(NAMES).frame(0, 0, PLACES)) == 40 + 48 * 2
    server = NatNetServer(NAMES)
    assert len(server.frame(0, 0, PLACES)) - len(server.frame(0, 0, PLACES[:1])) == 38


def test_qtms_matrix_is_read_column_by_column():
    for turn in Rotation.random(200, random_state=0):
        read = Rotation.from_quat(qualisys._quaternion(turn.as_matrix().T.ravel()))
        assert (read * turn.inv()).magnitude() < 1e-9
    assert math.isnan(qualisys._quaternion([0.0] * 9)[0])


@both
def test_a_lost_body_ages_though_the_server_fills_its_slot(kind):
    async def test(room):
        await room.tracks()
        room.bodies[0] = PLACES[0]._replace(seen=False)
        await room.says("red is not seen")
        await until(lambda: room.feed.frame().ages[0] > 0.2 > room.feed.frame().ages[1])
        room.bodies[0] = PLACES[0]
        await room.tracks()

    in_room(Room(kind), test)


@both
def test_a_missing_body_is_named_beside_those_on_offer(kind):
    words = "red has no body 'red' (on offer: 'Red_1', 'blue')"
    in_room(Room(kind, names=["Red_1", "blue"]), lambda room: room.says(words))


@both
def test_two_bodies_of_one_name_are_refused(kind):
    async def test(room):
        await room.says("two bodies named 'red'")
        assert room.feed.frame().ages[0] == math.inf

    in_room(Room(kind, names=["red", "red"]), test)


@both
def test_a_server_without_frames_is_explained_and_awaited(kind):
    async def test(room):
        await room.says("not measuring" if kind == "qualisys" else "transmission type is unicast")
        assert room.feed.frame().ages.min() == math.inf
        room.bodies = PLACES
        await room.tracks()

    room = Room(kind)
    room.bodies = None
    in_room(room, test)


@both
def test_reconnects_to_a_restarted_server_and_reads_its_names_again(kind):
    async def test(room):
        await room.tracks()
        room.server.close()
        await until(lambda: room.feed.failure)
        assert f"127.0.0.1:{room.server.port}" in room.feed.trouble()
        room.server.names, room.bodies = NAMES[::-1], PLACES[::-1]
        room.restart_clock()
        await room.server.open()
        await room.tracks()

    in_room(Room(kind), test)


@pytest.mark.parametrize("change", ["event", "count", "ids"])
def test_names_are_read_again_when_the_bodies_change(change):
    async def test(room):
        await room.tracks()
        room.server.names, room.bodies = list(NAMES[::-1]), PLACES[::-1]
        if change == "event":
            room.server.send(qtm.packet(qtm.EVENT, bytes([11])))
        elif change == "count":
            room.server.names.append("wand")
            room.bodies.append(Body(0, 0, 0))
        else:
            room.server.first_id += 1
        frames = room.feed.view.frames
        await until(lambda: room.feed.view.frames > frames + 20)
        await room.tracks()
        assert [car.rejected for car in room.feed.view.estimator.cars] == [0, 0]

    in_room(Room("optitrack" if change == "ids" else "qualisys"), test)


@both
def test_a_cut_frame_is_counted_and_skipped(kind, capsys):
    async def test(room):
        await room.tracks()
        whole = room.server.frame(0, 0, PLACES)
        room.server.send(qtm.packet(qtm.DATA, whole[8:60]) if kind == "qualisys" else whole[:30])
        await until(lambda: room.feed.source.bad_packets == 1)
        frames = room.feed.view.frames
        await until(lambda: room.feed.view.frames > frames + 5)

    in_room(Room(kind), test)
    assert capsys.readouterr().out == ""


def test_a_packet_that_kills_the_qtm_client_leads_to_a_new_connection():
    async def test(room):
        await room.tracks()
        first = set(room.server.streams)
        room.server.send(struct.pack("<II", 8, 99))
        await until(lambda: room.server.streams - first)
        await room.tracks()

    in_room(Room("qualisys"), test)


@both
def test_a_slow_name_is_looked_up_once_off_the_executor_and_named(kind, monkeypatch):
    """The executor also saves the stop. The lookup outlasts the time allowed for connecting."""
    names = Names(delay_s=0.7).install(monkeypatch.setattr)
    feed = open_feed(scenario({"kind": kind, "host": "gone.test", "port": free_port()}))
    assert "cannot be looked up (Name or service not known)" in complaint(feed)
    assert [(thread.name, thread.daemon) for thread in names.threads] == [("lookup", True)]


def test_an_absent_qtm():
    mocap = {"kind": "qualisys", "host": "127.0.0.1", "port": free_port(socket.SOCK_STREAM)}
    assert "start QTM" in complaint(open_feed(scenario(mocap)))


@pytest.mark.parametrize(
    ("kind", "protocol"), [("qualisys", socket.SOCK_STREAM), ("optitrack", socket.SOCK_DGRAM)]
)
def test_a_server_that_never_answers(kind, protocol):
    with socket.socket(type=protocol) as mute:
        mute.bind(("127.0.0.1", 0))
        if protocol == socket.SOCK_STREAM:
            mute.listen()
        mocap = {"kind": kind, "host": "127.0.0.1", "port": mute.getsockname()[1]}
        assert "does not answer" in complaint(open_feed(scenario(mocap)))


@pytest.mark.parametrize(
    ("kind", "extra"),
    [("qualisys", "qualisys"), ("optitrack", "optitrack"), ("vicon", "vicon"), ("vrpn", "vicon")],
)
def test_a_missing_extra_names_the_command_that_installs_it(kind, extra, monkeypatch):
    monkeypatch.setattr(importlib.util, "find_spec", lambda name: None)
    with pytest.raises(ScenarioError, match=rf"hardware.mocap.kind.*pip install '.\[{extra}\]'"):
        open_feed(scenario({"kind": kind, "host": "127.0.0.1", "port": free_port()}))


def own_source(folder, body, **options):
    header = "import os, time\nfrom covey import Capture, Pose\n"
    (folder / "room.py").write_text(header + body)
    mocap = {"kind": "python", "source": "room.py:captures", "parameters": options}
    return open_feed(scenario(mocap, source=folder / "lab.toml"))


def first_states(feed):
    async def main():
        async with running(feed.run()):
            await until(lambda: feed.frame().ages.max() < math.inf)
            return feed.frame().states

    return asyncio.run(main())


def test_a_source_of_ones_own(tmp_path):
    body = """
def captures(x):
    print("chatter")
    while True:
        time.sleep(0.01)
        level = (0, 0, 0, 1)
        yield Capture({"red": Pose((x, 0, 0), level), "blue": Pose([0, 1, 0], level), "off": None})
"""
    assert first_states(own_source(tmp_path, body, x=1.5)).tolist() == [
        [1.5, 0, 0, 0],
        [0, 1, 0, 0],
    ]


def test_a_source_that_raises_is_quoted(tmp_path):
    feed = own_source(tmp_path, "def captures():\n    raise OSError('no camera')")
    assert complaint(feed).startswith("room.py:captures failed: OSError: no camera")


def test_a_source_that_hangs_is_killed(tmp_path, monkeypatch):
    monkeypatch.setattr(child, "SILENCE_S", 0.2)
    monkeypatch.setattr(child, "_FIRST_FRAME_S", 20)
    body = "def captures():\n    yield Capture({str(os.getpid()): None})\n    time.sleep(60)"
    feed = own_source(tmp_path, body)
    assert "sends no frames" in complaint(feed)
    with pytest.raises(ProcessLookupError):
        os.kill(int(feed.view.doubt(0).split("'")[3]), 0)


@needs_motioncapture
def test_motioncapture_through_its_mock_back_end(tmp_path):
    bodies = "red(1,0.5,0,0.8776,0,0,0.4794);blue(-1,0,0,1,0,0,0)"
    options = {"kind": "mock", "frequency": "100", "rigid_bodies": bodies}
    source = ChildSource("mock", "covey.hardware.sources.vicon:captures", options, NAMES, tmp_path)
    states = first_states(MocapFeed(scenario(), source))
    np.testing.assert_allclose(states, [[1, 0.5, 1, 0], [-1, 0, 0, 0]], atol=1e-3)


@needs_motioncapture
def test_a_vicon_server_that_never_answers(monkeypatch):
    monkeypatch.setattr(child, "_FIRST_FRAME_S", 1.5)
    with socket.create_server(("127.0.0.1", 0)) as mute:
        port = mute.getsockname()[1]
        feed = open_feed(scenario({"kind": "vicon", "host": "127.0.0.1", "port": port}))
        assert f"the vicon server at 127.0.0.1:{port}" in complaint(feed)


@pytest.mark.parametrize("version", [(3, 1), (4, 0), (4, 1)])
def test_a_force_plate_and_an_unknown_type_cost_no_names(version):
    in_room(Room("optitrack", version=version, has_force_plate=True, has_novelty=True), Room.tracks)


def test_no_damage_to_the_descriptions_makes_their_reader_hang():
    server, rng = NatNetServer(NAMES), np.random.default_rng(0)
    server.version, server.has_force_plate = (4, 0), True
    whole = np.frombuffer(server._descriptions()[4:], np.uint8)
    assert body_names(whole.tobytes(), (4, 0)) == {11: "red", 12: "blue"}
    for _ in range(500):
        damaged = np.where(rng.random(len(whole)) < 0.02, 255, whole).astype(np.uint8)
        with contextlib.suppress(ValueError, struct.error):
            assert len(body_names(damaged.tobytes(), (4, 0))) <= 3


def test_vrpns_empty_returns_are_no_frames(monkeypatch):
    """The library returns on a timer, with whatever has come since."""
    body = SimpleNamespace(position=(1, 2, 0), rotation=SimpleNamespace(x=0, y=0, z=0, w=1))
    system, returns = SimpleNamespace(), itertools.cycle([{}, {"red": body}])
    system.waitForNextFrame = lambda: setattr(system, "rigidBodies", next(returns))
    monkeypatch.setitem(sys.modules, "motioncapture", SimpleNamespace(connect=lambda *_: system))
    assert [len(c.poses) for c in itertools.islice(vicon.captures("vrpn"), 4)] == [1, 1, 1, 1]
    assert [len(c.poses) for c in itertools.islice(vicon.captures("vicon"), 4)] == [0, 1, 0, 1]


@needs_motioncapture
def test_a_silent_vrpn_server_sends_no_frames(monkeypatch):
    monkeypatch.setattr(child, "_FIRST_FRAME_S", 1.5)
    feed = open_feed(scenario({"kind": "vrpn", "host": "127.0.0.1", "port": free_port()}))
    assert "sends no frames" in complaint(feed) and not feed.view.frames


def test_an_eleventh_client_gets_qtms_own_words():
    async def test(room):
        await room.tracks()
        with contextlib.ExitStack() as stack:
            for _ in range(9):
                stack.enter_context(socket.create_connection(("127.0.0.1", room.server.port)))
            await until(lambda: len(room.server.clients) == 10)
            feed = open_feed(
                scenario({"kind": "qualisys", "host": "127.0.0.1", "port": room.server.port})
            )
            async with running(feed.run()):
                words = await until(lambda: feed.failure)
        assert "Max number of clients reached" in words and "covey relay" in words

    in_room(Room("qualisys"), test)


def test_a_relay_serves_twelve_agents_on_one_connection_and_passes_on_its_trouble():
    async def test(room):
        relay = f"127.0.0.1:{free_ports(1)[0]}"
        lab = scenario(
            {"kind": "qualisys", "host": "127.0.0.1", "port": room.server.port, "relay": relay}
        )
        feeds = [open_feed(lab, "red") for _ in range(12)]
        serving = serve_relay(lab, open_server(lab, lab.names), lambda news: None)
        async with running(serving, *(feed.run() for feed in feeds)):
            await until(lambda: all(np.isfinite(feed.frame().ages).all() for feed in feeds))
            np.testing.assert_allclose(feeds[-1].frame().states[1, :3], PLACES[1][:3], atol=1e-5)
            assert len(room.server.clients) == 2  # The relay, and the room's own feed.
            room.server.close()
            await until(lambda: "start QTM" in (feeds[0].trouble() or ""))

    in_room(Room("qualisys"), test)

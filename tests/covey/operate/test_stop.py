"""A stop always arrives: one agent's name, key or silence holds up no other, and is named.

Where a lookup hangs for longer than the test may take, passing shows that nothing waited for it.
"""

import asyncio
import contextlib
import dataclasses
import functools
import io
import json
import math
import os
import shutil
import signal
import subprocess
import sys
import tarfile
import tempfile
import threading
import zlib
from pathlib import Path

import aiohttp
import msgpack
import pytest
import tomli_w
import zmq

import covey as api
from covey.agent.guardian.guardian import Guardian
from covey.agent.guardian.process import run_guardian
from covey.agent.runtime.setup import AgentSetup
from covey.cli import arm, main, stop
from covey.operate.operator import Operator
from covey.operate.running import LiveFleet
from covey.operate.watch.access import Access, listen
from covey.operate.watch.server import Site
from covey.protocol.network.addresses import AddressBook, Station
from covey.protocol.network.keys import OPERATOR, generate_keys
from covey.protocol.network.transport import Network, drain
from covey.protocol.wire.codec import decode, encode
from covey.results.folder import RunFolder
from covey.results.trace import read_trace
from covey.scenario import load_scenario
from covey.scenario.fields import AGENTS_MAX
from covey.sim.programs import AGENT
from covey.sim.programs.world import WorldSetup, run_world
from covey.sim.world import World
from covey.system.spawn import end, spawn
from tests.covey.deployed import deploy, running, says
from tests.covey.report.runs import TRIO
from tests.names import Names, python_path_with_names
from tests.support import ROOT, wait_for

FOR_EVER_S = 3600
RELEASE = "09a68c0"
"""The last commit whose agents spoke version 1 of the protocol among themselves."""
RECORDED = {
    name: bytes.fromhex(frame)
    for name, frame in json.loads(
        (ROOT / "tests/fixtures/protocol-1/frames.json").read_text()
    ).items()
}


@pytest.fixture(scope="module")
def deployed(tmp_path_factory):
    """Only a runs. The name of b never resolves, and c and d are not started."""
    folder = tmp_path_factory.mktemp("fleet")
    scenario, _ = deploy(folder, ["127.0.0.1", "gone.test", "127.0.0.1", "127.0.0.1"])
    path = python_path_with_names(folder, FOR_EVER_S)
    with running(scenario, "agent", "a", "--forever", PYTHONPATH=path) as agent:
        says(agent, "status:")
        yield scenario, agent


@pytest.fixture
def fleet(deployed, tmp_path, monkeypatch):
    """The scenario on an operator's computer, where the public key of d is damaged."""
    shutil.copytree(deployed[0].source.parent / "keys", tmp_path / "keys")
    (tmp_path / "keys/d.key").write_text("{")
    names = Names(FOR_EVER_S).install(monkeypatch.setattr)
    monkeypatch.setattr("covey.operate.running.running", list)
    yield load_scenario(Path(shutil.copy(deployed[0].source, tmp_path)))
    names.give_up.set()


def assert_each_cause_is_named(text):
    assert "the lookup of the name gone.test has not finished" in line_of("b", text)
    assert "nothing answers at 127.0.0.1:" in line_of("c", text)
    assert "d.key: is not a covey key" in line_of("d", text)


def line_of(name, text):
    (line,) = (line for line in text.splitlines() if line.strip().startswith(f"{name}: "))
    return line


async def until(condition):
    async with asyncio.timeout(60):
        while not (result := condition()):
            await asyncio.sleep(0.01)
    return result


def with_operator(scenario, work):
    async def session():
        async with Operator(AddressBook.of(scenario)) as operator:
            return await work(operator)

    return asyncio.run(session())


def latch_of_a(scenario):
    return with_operator(scenario, lambda operator: until(lambda: operator.latest.get(0))).latch


def test_a_stop_reaches_the_agent_that_is_there_and_the_rest_are_explained(fleet, capsys):
    before = latch_of_a(fleet)
    assert main(["stop", str(fleet.source), "--timeout", "1"]) == 1
    after, said = latch_of_a(fleet), capsys.readouterr().out
    assert after.stopped and after.serial > before.serial
    assert "NOT acknowledged by b, c, d." in said
    assert_each_cause_is_named(said)


def test_arming_names_each_cause(fleet, capsys, monkeypatch):
    monkeypatch.setattr(arm, "_PATIENCE_S", 0.0)
    assert main(["arm", str(fleet.source)]) == 1
    assert_each_cause_is_named(capsys.readouterr().out)


def test_an_unlisted_operator_is_told_so_by_stop_arm_and_connect(fleet, capsys, monkeypatch):
    for file in (fleet.source.parent / "keys").glob(f"{OPERATOR}.*"):
        file.unlink()
    generate_keys(fleet.source.parent / "keys", [])
    monkeypatch.setattr(arm, "_PATIENCE_S", 0.0)
    monkeypatch.setattr("covey.operate.line._PATIENCE_S", 0.7)
    for command in (["stop", "--timeout", "0.7"], ["arm"]):
        assert main([*command, str(fleet.source)]) == 1
        assert "refuses this operator's key" in line_of("a", capsys.readouterr().out)
    refusal = pytest.raises(api.RunError, match="a: it refuses this operator's key")
    with refusal, api.connect(fleet.source):
        pass


def test_a_frozen_agent_is_not_blamed_for_its_keys(deployed, fleet, capsys):
    deployed[1].send_signal(signal.SIGSTOP)
    try:
        assert main(["stop", str(fleet.source), "--timeout", "0.7"]) == 1
    finally:
        deployed[1].send_signal(signal.SIGCONT)
    cause = line_of("a", capsys.readouterr().out)
    assert "frozen" in cause and "key" not in cause


def test_unusable_keys_do_not_keep_another_fleet_from_stopping(fleet, tmp_path, monkeypatch):
    addresses, before = AddressBook.of(fleet), latch_of_a(fleet)
    keyless = dataclasses.replace(addresses, key_folder=tmp_path / "nowhere")
    fleets = [LiveFleet(fleet, book, None) for book in (keyless, addresses)]
    monkeypatch.setattr(stop, "fleets_from", lambda options: fleets)
    assert main(["stop", "--timeout", "0.7"]) == 2
    assert latch_of_a(fleet).serial > before.serial


def test_a_program_steers_without_waiting_for_the_absent(fleet, monkeypatch):
    with pytest.warns(UserWarning, match="^b, c, d did not") as warned:
        monkeypatch.setattr("covey.operate.line._PATIENCE_S", FOR_EVER_S)
        with api.connect(fleet.source) as connected:
            monkeypatch.setattr("covey.operate.line._PATIENCE_S", 0.5)
            connected.set_demand({"kind": "uniform"})
    assert_each_cause_is_named(str(warned[0].message))


def test_the_pages_stop_arrives_and_the_page_names_each_cause(fleet):
    async def press(operator):
        before = (await until(lambda: operator.latest.get(0))).latch
        with listen() as listener:
            door, live = Access.of(listener), LiveFleet(fleet, AddressBook.of(fleet), None)
            token = {"Authorization": f"Bearer {door.token}"}
            async with (
                Site(live, door, listener),
                aiohttp.ClientSession(f"http://127.0.0.1:{door.port}", headers=token) as page,
            ):
                await page.post("/stop")
                await until(lambda: operator.latest[0].latch.serial > before.serial)
                assert operator.latest[0].latch.stopped
                return (await (await page.get("/state")).json())["troubles"]

    assert_each_cause_is_named("\n".join(with_operator(fleet, press)))


@pytest.mark.slow
@pytest.mark.parametrize(
    ("delay_s", "words"), [(5, "gone.test cannot be looked up"), (FOR_EVER_S, "has not finished")]
)
def test_the_command_stops_before_a_lookup_fails_and_ends_without_it(fleet, delay_s, words):
    path = python_path_with_names(fleet.source.parent, delay_s)
    with running(fleet, "stop", "--timeout", 7, PYTHONPATH=path) as command:
        assert next(command.stdout) == "Repeating the stop to b, c, d.\n"  # After 2 s.
        says(command, "NOT acknowledged by b, c, d.")
        assert words in line_of("b", command.stdout.read())
        assert command.wait(60) == 1


def test_orders_reach_the_vehicle_while_a_peers_name_is_being_looked_up(tmp_path, monkeypatch):
    scenario, addresses = deploy(tmp_path, ["127.0.0.1", "gone.test"], world="desk.test")
    Names(desk="127.0.0.1").install(monkeypatch.setattr)
    monkeypatch.setenv("PYTHONPATH", python_path_with_names(tmp_path, FOR_EVER_S, desk="127.0.0.1"))
    orders, drives, ending = [], [], threading.Event()

    def count(owner, method, calls):
        real = getattr(owner, method)
        monkeypatch.setattr(owner, method, lambda *given: calls.append(real(*given)))

    count(Guardian, "accept", orders)
    count(World, "drive", drives)
    desk = Station(*(part.replace("desk.test", "127.0.0.1") for part in addresses.world))
    world = WorldSetup(scenario, dataclasses.replace(addresses, world=desk), tmp_path / "trace.csv")
    with contextlib.ExitStack() as stack:
        private = Path(stack.enter_context(tempfile.TemporaryDirectory()))
        setup = AgentSetup(scenario, 0, addresses, private)
        for work in (
            lambda: run_world(world, lambda _: not ending.is_set()),
            lambda: run_guardian(setup, ending),
        ):
            (thread := threading.Thread(target=work)).start()
            stack.callback(thread.join)
        stack.callback(ending.set)
        stack.callback(end, [spawn(AGENT, "a", dataclasses.replace(setup, parent=os.getpid()))])
        wait_for(lambda: len(orders) > 20 and len(drives) > 20)


@pytest.mark.slow
def test_a_stop_reaches_1024_agents_and_each_acknowledges():
    names, beat = [f"v{index}" for index in range(1024)], decode(RECORDED["heartbeat"])
    ending, stopped = threading.Event(), set()
    with contextlib.ExitStack() as stack:
        folder = stack.enter_context(tempfile.TemporaryDirectory())
        stations = [Station(n, f"ipc://{folder}/{n}.out", f"ipc://{folder}/{n}.in") for n in names]
        network = stack.enter_context(contextlib.closing(Network(None)))
        ports = [
            (
                network.bind(zmq.SUB, s.inlet, [OPERATOR]),
                network.bind(zmq.PUB, s.outlet, [OPERATOR]),
            )
            for s in stations
        ]

        def answer():
            while not ending.wait(0.03):
                for index, (inlet, outlet) in enumerate(ports):
                    for frame in drain(inlet)[-1:]:
                        stopped.add(index)
                        told = {"sender": index, "latch": decode(frame).latch}
                        outlet.send(encode(beat._replace(**told)))

        async def stop_all():
            async with Operator(AddressBook(tuple(stations), None, None)) as operator:
                order = asyncio.create_task(operator.set_stop(True, FOR_EVER_S))
                await until(lambda: len(stopped) == len(names))
                # No heartbeat can name a sender beyond the limit.
                await until(lambda: operator.awaited == names[AGENTS_MAX:] and operator.latest)
                order.cancel()
                return [beat.latch.stopped for beat in operator.latest.values()]

        (thread := threading.Thread(target=answer)).start()
        stack.callback(thread.join)
        stack.callback(ending.set)
        assert asyncio.run(stop_all()) == [True] * min(len(names), AGENTS_MAX)


def test_an_operator_asks_for_no_frames_that_are_meant_for_peers(tmp_path):
    scenario, addresses = deploy(tmp_path, ["127.0.0.1"])
    with contextlib.closing(Network(addresses.keys("a"))) as network:
        outlet = network.bind(zmq.XPUB, addresses.agents[0].outlet, [OPERATOR])
        asked = with_operator(scenario, lambda _: until(lambda: drain(outlet)))
    assert asked == [b"\x01\x93"]  # The first byte means "subscribe".


def test_the_frames_of_a_released_operator_still_stop_lift_and_steer(tmp_path):
    """Heartbeats are read without today's codec. That release refuses any field it lacks."""

    def unpacked(frame):
        assert frame[-4:] == zlib.crc32(frame[:-4]).to_bytes(4, "big")
        return msgpack.unpackb(frame[:-4])

    scenario, addresses = deploy(tmp_path, ["127.0.0.1"])
    *header, recorded = unpacked(RECORDED["heartbeat"])
    with (
        running(scenario, "agent", "a", "--forever"),
        contextlib.closing(Network(addresses.keys(OPERATOR))) as network,
    ):
        inlet = network.connect(zmq.PUB, addresses.agents[0].inlet, "a")
        outlet = network.connect(zmq.SUB, addresses.agents[0].outlet, "a")

        def shows(frame, field, value):
            inlet.send(frame)
            heard = [unpacked(data) for data in drain(outlet) if data.startswith(b"\x93")]
            beats = [fields for *start, fields in heard if start == header]
            for beat in beats:
                assert beat.keys() == recorded.keys()
                assert beat["ballot"] and len(beat["ballot"]) == len(recorded["ballot"])
            return any(beat[field] == value for beat in beats)

        for order in ("stop", "lift", "demand"):
            told = unpacked(RECORDED[order])[2]
            shown = ("demand", told["serial"]) if order == "demand" else ("latch", told["latch"])
            wait_for(functools.partial(shows, RECORDED[order], *shown))


STEER = """
import sys, covey
with covey.connect(sys.argv[1]) as fleet:
    fleet.set_demand({"kind": "gaussian", "mean": [0.0, -0.5], "sigma": 0.3})
"""


@pytest.mark.slow
def test_the_released_commands_still_stop_lift_arm_and_steer(tmp_path):
    old = tmp_path / "release"
    git = shutil.which("git") and subprocess.run(
        ["git", "archive", RELEASE], cwd=ROOT, capture_output=True
    )
    if not git or git.returncode:
        pytest.skip(f"commit {RELEASE} is not here; its recorded frames are tested instead")
    with tarfile.open(fileobj=io.BytesIO(git.stdout)) as archive:
        archive.extractall(old, filter="data")
    scenario, _ = deploy(tmp_path, ["127.0.0.1"] * 2)
    # As the release wrote it: without keys that have gained a default since.
    file, run = tmp_path / "operator.toml", RunFolder(tmp_path / "world")
    tables = scenario.model_dump(mode="json", exclude_unset=True, exclude={"safety": {"link_gap"}})
    file.write_text(tomli_w.dumps(tables))

    def released(*arguments):
        command = [sys.executable, "-P", "-W", "error::UserWarning", *map(str, arguments)]
        environment = os.environ | {"PYTHONPATH": str(old)}
        done = subprocess.run(command, env=environment, capture_output=True, text=True, timeout=120)
        assert done.returncode == 0, done.stdout + done.stderr
        return done.stdout

    def trace():
        return read_trace(run.trace_file, scenario)

    def drives():
        wait_for(lambda: run.trace_file.exists() and (trace().speeds[-1:] > 0.3).any())

    assert str(old) in released("-c", "import covey.operator as o; print(o.__file__)")
    with (
        running(scenario, "world", "--out", run.path),
        running(scenario, "agent", "a"),
        running(scenario, "agent", "b"),
    ):
        drives()
        for release in (["stop", file, "--lift"], ["arm", file]):
            assert "every agent has acknowledged" in released("-m", "covey", "stop", file)
            told = trace().times[-1]
            wait_for(lambda told=told: trace().times[-1] > told + 2.5)
            since = trace()
            assert since.speeds[since.times > told + 1.5].max() < 0.01
            released("-m", "covey", *release)
            drives()
        released("-c", STEER, file)
        wait_for(lambda: math.dist(trace().positions[-1].mean(axis=0), (0, -0.5)) < 0.05)


def test_a_stop_ends_with_the_simulation_that_it_was_for(tmp_path, monkeypatch, capsys):
    scenario = load_scenario(TRIO)
    over = LiveFleet(scenario, AddressBook.local(scenario, tmp_path / "gone"), tmp_path)
    monkeypatch.setattr(stop, "fleets_from", lambda options: [over])
    monkeypatch.setattr(stop, "_REPORT_S", 0.1)
    assert main(["stop", "--timeout", "20"]) == 0
    assert "has ended" in capsys.readouterr().out

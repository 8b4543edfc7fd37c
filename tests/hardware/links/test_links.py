import asyncio
import importlib.util
import json
import math
import select
import socket
import struct
import subprocess
import sys

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from covey.common.errors import ScenarioError
from covey.hardware.emulators.car import EmulatedCar
from covey.hardware.emulators.chronos import ChronosEmulator
from covey.hardware.links import Command, open_link
from covey.hardware.links.chronos import ChronosRadio, encode
from covey.hardware.links.drive import Drive
from covey.scenario.network import split_address
from tests.hardware.bench import scenario, until

pytestmark = pytest.mark.real_time(asleep=True)

REFERENCE = bytes.fromhex("52 0a 0d 00 00 80 3e 65 00 00 00 be")
CONTROL_INPUT = bytes.fromhex("12 0a 0d 00 00 80 3e 15 00 00 00 be")
PING, ECHO = bytes.fromhex("0a 02 08 01"), bytes.fromhex("0a 02 08 00")
STATE = bytes.fromhex("1a 07 3a 05 0d") + struct.pack("<f", 7.5)
ROLLING = (0.0, 0.0, 0.0, 0.5)
DT = 0.033
LAB = scenario(hardware__reverse_cap=0.5)
DRIVE = Drive(LAB.hardware.cars["red"], LAB.vehicles["car"], DT)


@pytest.fixture
def sockets():
    opened = []

    def make(peer=None):
        opened.append(socket.socket(type=socket.SOCK_DGRAM))
        opened[-1].bind(("127.0.0.1", 0))
        opened[-1].settimeout(10)
        if peer:
            opened[-1].connect(split_address(peer))
        return opened[-1]

    yield make
    for channel in opened:
        channel.close()


class Bench:
    """A Chronos radio on a clock that the test moves."""

    def __init__(self):
        self.now, self.spec = 0.0, scenario().hardware.cars["red"].link
        self.radio = ChronosRadio(self.spec, lambda: self.now)

    def hears(self, car, datagram, at):
        self.now = at
        car.send(datagram)
        select.select([self.radio._socket], [], [], 10)
        return self.radio.status()


@pytest.fixture
def bench():
    bench = Bench()
    yield bench
    bench.radio.close()


def test_the_documented_bytes():
    assert encode(Command(0.25, -0.125, 0.0), legacy=False) == REFERENCE
    assert encode(Command(0.25, -0.125, 0.0), legacy=True) == CONTROL_INPUT
    # Both fields are required in the old schema, so zeros must be written out.
    assert encode(Command(0.0, 0.0, 0.0), legacy=True) == bytes.fromhex("120a0d000000001500000000")


@pytest.mark.parametrize("datagram", [REFERENCE, CONTROL_INPUT])
def test_the_emulated_car_reads_the_documented_bytes(datagram, sockets):
    async def main():
        host = sockets()
        radio = ChronosEmulator(EmulatedCar(LAB, 0), host.getsockname()[1])
        radio.open()
        radio.report()
        _, car = host.recvfrom(255)
        assert host.recv(255) == PING
        for message in (b"\xff\xff", ECHO, datagram):
            host.sendto(message, car)
        await until(lambda: radio.commands)
        radio.close()
        return radio.echoes, [command[1:] for command in radio.car._queue]

    assert asyncio.run(main()) == (1, [(0.25, -0.125)])


@settings(max_examples=300, derandomize=True, deadline=None)
@given(st.floats(), st.floats(), st.floats())
def test_whatever_comes_in_only_bounded_numbers_go_out(steering, acceleration, speed):
    command = DRIVE.command(steering, acceleration, speed)
    assert (command is None) == (not all(map(math.isfinite, (steering, acceleration, speed))))
    if command:
        assert abs(command.throttle) <= 1 and abs(command.steering) <= 0.349
        assert math.isfinite(command.speed)


@pytest.mark.parametrize("bad", [math.nan, math.inf])
@pytest.mark.parametrize("place", range(3))
def test_a_command_that_is_not_finite_becomes_zero_throttle_and_parks_the_car(bad, place, sockets):
    lab = scenario()
    link, car = open_link(lab, 0), sockets(lab.hardware.cars["red"].link.listen)
    car.send(STATE)
    asyncio.run(until(lambda: link.status()["heard"]))
    steering, acceleration, speed = (bad if place == i else 0.2 for i in range(3))
    link.send((steering, acceleration), (0, 0, 0, speed), 0.0)
    assert car.recv(508) == bytes.fromhex("520a0d000000006500000000")
    assert "not finite" in link.status()["trouble"]
    link.close()
    assert encode(Command(bad, 0.1, 0.0), legacy=False) == bytes.fromhex("520a0d000000006500000000")


def test_waits_for_the_car_answers_pings_and_notices_silence(bench, sockets):
    car = sockets(bench.spec.listen)  # Connected, so it hears the listening port alone.
    bench.radio.send(Command(1.0, 0.0, 0.0))
    assert "silent on 127.0.0.1" in bench.radio.status()["trouble"]
    assert not bench.hears(car, b"\xff not protobuf", at=0.0)["heard"]
    assert bench.hears(car, PING, at=0.0) == {"heard": True}
    assert car.recv(508) == ECHO
    assert bench.hears(car, STATE, at=0.1) == {"heard": True, "battery": 7.5}
    bench.now = 0.5
    assert "silent" in bench.radio.status()["trouble"]
    bench.radio.send(Command(0.25, -0.125, 0.0))  # It may still hear its order to brake.
    assert car.recv(508) == REFERENCE
    assert bench.radio.bad_packets == 1


def test_follows_the_car_to_a_new_port_within_its_watchdog(bench, sockets):
    old, new = sockets(bench.spec.listen), sockets(bench.spec.listen)
    bench.hears(old, STATE, at=0.0)
    for tick in range(1, 5):
        assert "trouble" not in bench.hears(new, STATE, at=tick * DT)
    bench.radio.send(Command(0.25, -0.125, 0.0))
    assert new.recv(508) == REFERENCE


def test_a_second_sender_is_flagged_and_never_driven(bench, sockets):
    first, second = sockets(bench.spec.listen), sockets(bench.spec.listen)
    for tick, car in enumerate((first, second, first)):
        status = bench.hears(car, STATE, at=tick * DT)
    assert "two cars send to" in status["trouble"]
    bench.hears(second, STATE, at=5.0)
    bench.radio.send(Command(0.25, -0.125, 0.0))
    assert first.recv(508) == REFERENCE
    assert not select.select([second], [], [], 0)[0]


def test_closing_sends_zero_throttle_several_times(sockets):
    car = sockets()
    address = f"127.0.0.1:{car.getsockname()[1]}"
    link = open_link(scenario(hardware__cars__red__link={"kind": "udp", "address": address}), 0)
    link.send((0.1, 1.0), ROLLING, 0.0)
    link.close()
    link.close()
    first, *rest = (json.loads(car.recv(508)) for _ in range(4))
    assert first == pytest.approx(
        {"sequence": 1, "throttle": 0.287, "steering": 0.102, "speed": 0.533}, abs=1e-3
    )
    assert [message["throttle"] for message in rest] == [0, 0, 0]


@pytest.mark.parametrize(
    ("answer", "status"),
    [
        (b"ok", {"heard": True}),
        (b'{"battery": NaN}', {"heard": True}),
        (b'{"battery": 7.4}', {"heard": True, "battery": 7.4}),
        (b'{"trouble": "hot\\u001b"}', {"heard": True, "trouble": "hot"}),
        (
            b'{"battery": 6}',
            {"heard": True, "battery": 6, "trouble": "the battery fell under 7 V; charge it"},
        ),
    ],
)
def test_the_plain_link_takes_any_answer(answer, status, sockets):
    car = sockets()
    spec = {"link": {"kind": "udp", "address": f"127.0.0.1:{car.getsockname()[1]}"}}
    link = open_link(scenario(hardware__cars__red={**spec, "battery_min": 7.0}), 0)
    assert "does not answer" in link.status()["trouble"]
    link.send((0, 0), ROLLING, 0.0)
    car.sendto(answer, car.recvfrom(508)[1])
    asyncio.run(until(lambda: link.status()["heard"]))
    assert link.status() == status
    link.close()


def own_link(folder, code="radio.py:Radio", **options):
    (folder / "radio.py").write_text("""
class Radio:
    def __init__(self, volts): self.volts, self.throttle = volts, 0.0
    def send(self, command):
        if command.steering < 0: raise OSError("unplugged")
        self.throttle = command.throttle
    def status(self): return {"battery": self.volts - self.throttle}
    def close(self): pass
class Empty: pass
""")
    spec = {"kind": "python", "source": code, "parameters": options}
    return open_link(scenario(source=folder / "lab.toml", hardware__cars__red__link=spec), 0)


def test_a_link_of_ones_own_gets_commands_and_cannot_kill_the_guardian(tmp_path):
    link = own_link(tmp_path, volts=8)
    link.send((0.1, 1.0), ROLLING, 0.0)
    assert link.status() == {"heard": True, "battery": 7.71}
    link.send((-0.1, 1.0), ROLLING, 0.0)
    assert "OSError: unplugged" in link.status()["trouble"]


@pytest.mark.parametrize(
    ("code", "words"),
    [
        ("radio.py:Radio", "TypeError.*parameters"),
        ("radio.py:Empty", "no method 'send'"),
        ("radio.py:Other", "has no 'Other'"),
        ("gone.py:Radio", "cannot be read"),
        ("not_installed:Radio", "cannot be imported"),
    ],
)
def test_a_broken_link_of_ones_own_is_explained(tmp_path, code, words):
    with pytest.raises(ScenarioError, match=f"lab.toml: hardware.cars.red.link: .*{words}"):
        own_link(tmp_path, code)


def test_a_port_in_use_and_a_missing_extra_are_explained(monkeypatch):
    lab = scenario()
    link = open_link(lab, 0)
    with pytest.raises(ScenarioError, match="end any other program"):
        open_link(lab, 0)
    link.close()
    monkeypatch.setattr(importlib.util, "find_spec", lambda name: None)
    with pytest.raises(ScenarioError, match=r"pip install '.\[chronos\]'"):
        open_link(lab, 0)


@pytest.mark.parametrize("speed", [2.0, 1.0, 0.3, 0.04, -0.5])
@pytest.mark.parametrize("strength", [0.9, 1.0, 1.1])
def test_open_loop_braking_ends_at_rest_near_the_promised_place(speed, strength):
    car = EmulatedCar(scenario(rig={"motor": [5.416 * strength, 0.1002]}), 0)
    car.body.motion, expected = (0.0, 0.0, 0.0, speed, 0.0, 0.0), speed
    for tick in range(60):
        braking = min(max(-expected / DT, -3.0), 3.0)
        car.command(tick * DT, *DRIVE.command(0.0, braking, expected)[:2])
        car.advance_to((tick + 1) * DT)
        expected += braking * DT
    coasted = abs(speed) - 0.01 * (0.4706 + 0.0552 * abs(speed) + 0.152 * speed**2)
    promised = math.copysign(0.01 * abs(speed) + coasted**2 / 6, speed)
    assert car.state[3] == 0
    assert car.state[0] == pytest.approx(promised, rel=0.005 + 1.2 * abs(strength - 1), abs=0.002)


def test_the_link_itself_holds_the_speed_limit():
    assert DRIVE.command(0.0, 3.0, 2.0).speed == 2.0
    assert DRIVE.command(0.0, 3.0, 2.5).throttle < 0


def test_the_links_leave_the_guardian_small():
    code = "import sys, covey.hardware.links.chronos\n"
    code += "assert not {'casadi', 'scipy'} & set(sys.modules)"
    subprocess.run([sys.executable, "-c", code], check=True)


@pytest.mark.parametrize(("declared", "overrun"), [(None, 1.35), (0.6, 1.0)])
def test_a_motor_that_brakes_weakly_overruns_until_its_gain_is_measured(declared, overrun):
    lab = scenario(rig={"brake_gain": 0.6})
    car = EmulatedCar(lab, 0)
    spec = lab.hardware.cars["red"].model_copy(update={"brake_gain": declared})
    drive, expected = Drive(spec, lab.vehicles["car"], DT), 1.0
    car.body.motion = (0.0, 0.0, 0.0, expected, 0.0, 0.0)
    for tick in range(60):
        braking = max(-expected / DT, -3.0)
        car.obey(tick * DT, drive.command(0.0, braking, expected))
        car.advance_to((tick + 1) * DT)
        expected += braking * DT
    way = car.state[0] / (0.01 + 1 / 6)
    assert way == pytest.approx(overrun, abs=0.03) if declared else way > overrun


@pytest.mark.parametrize(
    ("model", "inputs", "state", "fields"),
    [
        ("bicycle", (0.0, 0.0), ROLLING, {}),
        ("unicycle", (0.7, 1.0), ROLLING, {"turn_rate": 0.7}),
        ("double_integrator", (0.0, 0.0), ROLLING, {"velocity": [0.0, 0.5], "heading": 1.0}),
    ],
)
def test_the_plain_link_adds_only_what_a_vehicle_needs(model, inputs, state, fields, sockets):
    robot = sockets()
    link = {"kind": "udp", "address": f"127.0.0.1:{robot.getsockname()[1]}"}
    link = open_link(
        scenario(names=["red"], vehicles__car__model=model, hardware__cars__red__link=link), 0
    )
    link.send(inputs, state, 0.0, 1.0)
    told = json.loads(robot.recv(508))
    assert told.pop("speed") == pytest.approx(0.5 + inputs[1] * DT / 2)
    assert {
        k: v for k, v in told.items() if k not in ("sequence", "throttle", "steering")
    } == fields
    link.close()
    assert json.loads(robot.recv(508)).keys() == {"speed", *told}

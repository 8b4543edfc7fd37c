"""The commands that a lab types, as processes, against an emulated lab that misbehaves."""

import asyncio
import contextlib
import math
import os
import signal
import socket
import subprocess
import sys
import tomllib

import pytest

from covey.hardware.emulators.lab import Lab
from covey.hardware.emulators.staging import rehearsed
from covey.protocol.log.files import read_log
from covey.scenario import scenario_to_toml
from covey.system.spawn import end
from tests.hardware.bench import free_port, running, scenario, until
from tests.real_time import timing_or_coverage
from tests.support import COVEY, covey, referee, wait_for

pytestmark = [pytest.mark.slow, pytest.mark.real_time]

CIRCLING = {
    "kind": "gaussian",
    "sigma": 0.3,
    "path": {"kind": "circle", "center": [0, 0], "radius": 1.0, "period": 8.0},
}
PATIENCE_S = 90.0


class Floor:
    """One car, its agent as a process, and what that has printed."""

    def __init__(self, folder, system="qualisys"):
        address = f"127.0.0.1:{free_port(socket.SOCK_STREAM)}"
        one = scenario(
            names=("red",), density=[CIRCLING], agents__0__address=address, hardware__speed_cap=0.8
        )
        self.folder, self.staged, self.said = folder, rehearsed(one, system), ""
        (folder / "lab.toml").write_text(scenario_to_toml(self.staged))

    async def covey(self, *arguments):
        return await asyncio.create_subprocess_exec(
            *(sys.executable, "-m", "covey", *arguments),
            cwd=self.folder,
            env=os.environ | {"STATE_DIRECTORY": str(self.folder), "PYTHONUNBUFFERED": "1"},
            stdout=subprocess.PIPE,
        )

    @contextlib.asynccontextmanager
    async def open(self):
        with contextlib.closing(Lab(self.staged)) as self.lab:
            await self.lab.open()
            self.car, self.pushes = self.lab.cars[0], []
            self.agent = await self.covey("agent", "lab.toml", "red", "--forever")
            try:
                async with running(self.lab.run(self._note), self._read()):
                    await self.says("waiting to be armed")
                    yield self
            finally:
                with contextlib.suppress(ProcessLookupError):
                    self.agent.kill()
                await self.agent.wait()

    async def _read(self):
        async for line in self.agent.stdout:
            self.said += line.decode()

    async def says(self, words):
        with contextlib.suppress(AssertionError):
            await until(lambda: words in self.said, PATIENCE_S)
        assert words in self.said
        self.said = self.said.partition(words)[2]

    async def arm(self):
        arming = await self.covey("arm", "lab.toml")
        return (await arming.communicate())[0].decode()

    async def drives_when_armed(self):
        await self.stands()
        assert "Armed" in await self.arm()
        await until(lambda: self.car.state[3] > 0.5, PATIENCE_S)

    def _note(self, _):
        if abs(self.car.state[3]) > 0.25:
            self.pushes.append(self.car.body.throttle * math.copysign(1, self.car.state[3]))

    async def brakes(self):
        """It comes to rest with its motor against it, and does not just coast."""
        self.pushes.clear()
        await until(lambda: self.car.state[3] == 0, PATIENCE_S)
        assert sum(push < -0.4 for push in self.pushes) >= 4

    async def stands(self):
        await until(lambda: self.car.state[3] == 0, PATIENCE_S)
        await asyncio.sleep(0.3)
        place = self.car.state[:2]
        await asyncio.sleep(1.2)
        assert math.dist(place, self.car.state[:2]) < 0.002


def on_floor(folder, test, system="qualisys"):
    async def main():
        async with Floor(folder, system).open() as floor:
            await floor.drives_when_armed()
            await test(floor)

    asyncio.run(main())


@pytest.mark.parametrize("system", ["qualisys", "optitrack"])
def test_a_server_that_restarts_stops_the_car_until_it_is_armed_again(tmp_path, system):
    async def test(floor):
        floor.lab.server.close()
        await floor.brakes()
        await floor.says(f"127.0.0.1:{floor.lab.server.port}")
        assert "NOT armed" in await floor.arm()
        await floor.lab.server.open()
        await floor.says("waiting to be armed again")
        await floor.drives_when_armed()

    on_floor(tmp_path, test, system)


def test_a_silent_car_is_named_and_does_not_drive_off_when_it_is_back(tmp_path):
    async def test(floor):
        floor.lab.radios[0].close()
        await floor.says("the car is silent")
        await floor.stands()
        floor.lab.radios[0].open()
        await floor.says("waiting to be armed again")
        await floor.stands()

    on_floor(tmp_path, test)


def test_a_stalled_controller_is_braked_for_and_waits_for_a_deliberate_restart(tmp_path):
    async def test(floor):
        floor.agent.send_signal(signal.SIGSTOP)
        await floor.brakes()
        commands = floor.lab.radios[0].commands
        await floor.stands()
        assert floor.lab.radios[0].commands > commands and floor.car.body.throttle == 0
        floor.agent.send_signal(signal.SIGCONT)
        await floor.says("waiting to be armed again")
        await floor.drives_when_armed()

    on_floor(tmp_path, test)


def test_a_stop_brakes_the_car_and_arming_releases_it(tmp_path):
    async def test(floor):
        assert await (await floor.covey("stop", "lab.toml")).wait() == 0
        await floor.drives_when_armed()

    on_floor(tmp_path, test)


def test_a_restarted_agent_waits_to_be_armed_and_does_not_stop_its_peer(tmp_path):
    lab = scenario(density=[CIRCLING], faults=[{"kind": "restart", "agent": "blue", "at": 2.0}])
    (tmp_path / "lab.toml").write_text(scenario_to_toml(lab))
    succeed(
        "sim", tmp_path / "lab.toml", "--rig=qualisys", "--duration=20", "--out", tmp_path / "run"
    )
    first, second = (
        {tick.mode for tick in read_log(tmp_path / "run" / log, frozenset({"/tick"}))}
        for log in ("red.mcap", "blue.2.mcap")
    )
    assert second == {"parked"}
    red, blue = (
        list(read_log(tmp_path / "run" / log, frozenset({"/event"})))
        for log in ("red.mcap", "blue.2.mcap")
    )
    assert [event.text for event in red if event.kind == "latch"] == ["lifted"]
    # Without its stop file it would say that it is stopped.
    assert [e.text for e in blue if e.kind == "status"][-1].startswith("waiting to be armed")
    with timing_or_coverage():
        assert "driving" in first


def test_a_restarted_vehicle_is_armed_while_its_peer_drives(tmp_path):
    lab = scenario(
        density=[CIRCLING],
        faults=[{"kind": "restart", "agent": "blue", "at": 1.0}],
        hardware__speed_cap=0.5,
        tracker={"dt": 0.05},
    )
    (tmp_path / "lab.toml").write_text(scenario_to_toml(lab))
    run = tmp_path / "run"

    def said(log, kind):
        events = read_log(run / log, frozenset({"/event"})) if (run / log).exists() else []
        return [event.text for event in events if event.kind == kind]

    command = [*COVEY, "sim", tmp_path / "lab.toml", "--rig=qualisys", "--duration=120"]
    sim = subprocess.Popen([*command, "--out", run], stdout=subprocess.DEVNULL)
    try:
        wait_for(lambda: "waiting to be armed; run `covey arm`" in said("blue.2.mcap", "status"))
        wait_for(lambda: covey("arm", run).returncode == 0, seconds=30)
        wait_for(lambda: "driving" in said("blue.2.mcap", "status"), seconds=30)
        assert "stopped" not in said("red.mcap", "latch")
    finally:
        end([sim], patience=60.0)


@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGKILL])
def test_the_car_is_braked_however_its_agent_ends(tmp_path, number):
    async def test(floor):
        floor.agent.send_signal(number)
        await floor.brakes()
        await floor.stands()

    on_floor(tmp_path, test)


def succeed(*arguments):
    done = covey(*arguments)
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout


@pytest.mark.parametrize("system", ["qualisys", "optitrack"])
def test_the_rig_is_safe_and_its_log_gives_the_motor(tmp_path, system):
    lab = scenario(density=[CIRCLING], rig={"motor": [4.6, 0.1], "resistance": [0.6, 0.05, 0.15]})
    (tmp_path / "lab.toml").write_text(scenario_to_toml(lab))
    succeed("sim", tmp_path / "lab.toml", "--rig", system, "--out", tmp_path / "run")
    referee(tmp_path / "run", "--tyres")
    fitted = tomllib.loads(succeed("fit", tmp_path / "run"))["hardware"]
    for car in fitted["cars"].values():
        assert car["motor"][0] == pytest.approx(4.6, rel=0.1)
        (friction, linear, square), speed = car["resistance"], 0.8
        resistance = friction + linear * speed + square * speed**2
        assert resistance == pytest.approx(0.6 + 0.05 * speed + 0.15 * speed**2, rel=0.1)
    with timing_or_coverage():
        assert fitted["command_delay"] == pytest.approx(0.01, abs=0.01)


@pytest.mark.parametrize("system", ["qualisys", "optitrack"])
def test_the_rig_is_safe_while_orders_are_refused_and_its_radio_loses_commands(tmp_path, system):
    faults = [
        {"kind": "orders", "agent": "red", "loss": 0.1, "delay": 0.015, "jitter": 0.015},
        {"kind": "reports", "agent": "red", "loss": 0.1, "delay": 0.01},
        {"kind": "radio", "agent": "red", "loss": 0.5},
    ]
    lab = scenario(density=[CIRCLING], faults=faults, duration=15.0)
    (tmp_path / "lab.toml").write_text(scenario_to_toml(lab))
    succeed("sim", tmp_path / "lab.toml", "--rig", system, "--out", tmp_path / "run")
    referee(tmp_path / "run", "--tyres", "--instants", 2)
    ticks = list(read_log(tmp_path / "run/red.mcap", frozenset({"/tick"})))
    assert sum(tick.missed for tick in ticks) > 5
    with timing_or_coverage():
        assert sum(tick.mode == "driving" and tick.state[3] > 0.2 for tick in ticks) > 60

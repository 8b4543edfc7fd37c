"""`covey check --live` against an emulated lab."""

import asyncio
import contextlib
import time

import pytest

from covey.checks import live as checkup
from covey.cli import main
from covey.hardware.emulators.lab import Lab
from covey.hardware.emulators.staging import rehearsed
from covey.scenario import scenario_to_toml
from tests.hardware.bench import running, scenario
from tests.real_time import timing_or_coverage

pytestmark = pytest.mark.real_time(asleep=True)


@pytest.fixture(autouse=True)
def brief(monkeypatch):
    monkeypatch.setattr(checkup, "_MEASURE_S", 0.3)


def findings(spoil=lambda lab: None, system="qualisys", legacy=False, **overrides):
    # The long reaction time keeps a busy computer from making poses stale.
    staged = rehearsed(scenario(safety__reaction_time=2.0, **overrides), system)
    staged = staged.model_copy(update={"rig": staged.rig.model_copy(update={"occlusions": 0.0})})
    red = staged.hardware.cars["red"]
    staged.hardware.cars["red"] = (
        red.model_copy(update={"link": red.link.model_copy(update={"legacy": True})})
        if legacy
        else red
    )

    async def main():
        with contextlib.closing(Lab(staged)) as lab:
            await lab.open()
            before = [car.state for car in lab.cars]
            spoil(lab)
            async with running(lab.run()):
                found = await checkup.check_live(staged, staged.names)
            assert [car.state for car in lab.cars] == before
            return found

    return {f.subject: f"{'ok' if f.good else 'FAIL'} {f.text}" for f in asyncio.run(main())}


@pytest.mark.parametrize("system", ["qualisys", "optitrack"])
def test_a_sound_lab_passes_and_no_car_moves(system):
    found = findings(system=system, agents__1__heading=1.571)
    failed = {subject for subject, text in found.items() if not text.startswith("ok")}
    assert failed <= {"cameras", "delay"}, found
    assert "frames a second" in found["cameras"] and "latency of 20 ms" in found["delay"]
    assert "battery 7.90 V, round trip" in found["red link"]
    assert found["spacing"].startswith("ok red and blue are 0.50 m apart")
    with timing_or_coverage():
        assert not failed, found
        assert "in 100% of frames" in found["blue pose"]


def test_a_misnamed_body_a_silent_car_and_a_flat_battery():
    def spoil(lab):
        lab.server.names[0] = "Red"
        lab.radios[0].close()
        lab.radios[1].battery = 6.0

    found = findings(spoil, hardware__cars__blue__battery_min=7.0)
    assert found["red pose"].startswith("FAIL red has no body 'red' (on offer: 'Red', 'blue')")
    assert found["red link"].startswith("FAIL the car is silent")
    assert found["blue link"].startswith("FAIL the battery fell")
    assert found["blue pose"].startswith("ok")


def test_cars_outside_the_arena_or_too_close():
    found = findings(agents__0__start=[2.05, 0.0], agents__1__start=[1.85, 0.0])
    assert found["red pose"].startswith("FAIL") and "further into the arena" in found["red pose"]
    assert found["blue pose"].startswith("ok")
    assert found["spacing"].startswith("FAIL red and blue are 0.20 m apart")


def test_the_command_fails_when_nothing_is_there(tmp_path, capsys):
    (tmp_path / "lab.toml").write_text(scenario_to_toml(rehearsed(scenario(), "qualisys")))
    assert main(["check", str(tmp_path / "lab.toml"), "--live", "--car", "red"]) == 1
    said = capsys.readouterr().out
    assert "start QTM" in said and "red link" in said and "blue link" not in said
    assert main(["check", "circle", "--live"]) == 2


def test_a_car_that_sends_but_cannot_hear_fails():
    found = findings(lambda lab: setattr(lab.radios[0], "is_deaf", True))
    assert found["red link"].startswith("FAIL") and "answers no ping" in found["red link"]
    assert found["blue link"].startswith("ok")


def test_an_idle_car_with_old_firmware_passes_though_its_beacon_is_seconds_away():
    found = findings(
        lambda lab: setattr(lab.radios[0], "_pinged", time.monotonic() - 2.5), legacy=True
    )
    assert found["red link"].startswith("ok heard")


def test_robots_on_the_plain_link_pass():
    links = {
        f"hardware__cars__{n}__link": {"kind": "udp", "address": f"127.0.0.1:{1 + len(n)}"}
        for n in ("red", "blue")
    }
    found = findings(vehicles__car__model="double_integrator", hardware__speed_cap=0.3, **links)
    assert found["red link"] == "ok heard" and found["red pose"].startswith("ok at (-")


def test_a_fast_car_whose_stop_was_never_measured_gets_a_warning(tmp_path, capsys):
    (tmp_path / "lab.toml").write_text(
        scenario_to_toml(scenario(hardware__cars__red__brake_gain=0.9))
    )
    assert main(["check", str(tmp_path / "lab.toml")]) == 0
    assert "No real stop has been measured for blue," in capsys.readouterr().out

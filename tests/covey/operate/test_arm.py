"""Whom `covey arm` waits for, given what the agents report."""

import pytest

from covey.cli import arm, main
from covey.hardware.estimation.origins import UNPLACED
from covey.operate.operator import Operator
from covey.protocol.wire.codec import decode, encode
from covey.protocol.wire.messages import EmergencyStop, Hold
from covey.scenario import scenario_to_toml
from tests.covey.operate.test_stop import RECORDED
from tests.hardware.bench import scenario

WAITS = "waiting to be armed; run `covey arm`"
STOPPED, RESET = "it is stopped until an operator lifts it", f"its odometry {UNPLACED}"
OLDER = "whatever an earlier release says"
HOLDS = {WAITS: "unarmed", STOPPED: "stopped", RESET: "unplaced"}


@pytest.fixture
def arms(tmp_path, monkeypatch):
    """Whether a lift is sent to red and blue, which are parked with these statuses."""

    def run(statuses, *arguments, stopped=False, shift=0.0, odometry=True):
        fields = {"mode": "parked", "latch": EmergencyStop(5, stopped), "shift": shift}
        fields["state"] = (-1.0, 0.0, 0.0, 0.0)  # Red's start.
        beat, lifts = decode(RECORDED["heartbeat"])._replace(**fields), []

        class Heard(Operator):
            async def __aenter__(self):
                for index, status in enumerate(statuses):
                    own = {"fleet": beat.fleet, "sender": index, "incarnation": beat.incarnation}
                    if status != OLDER:
                        self._receive(index, encode(Hold(**own, cause=HOLDS.get(status, "other"))))
                    news = {**own, "status": status}
                    self._receive(index, encode(beat._replace(**news)))
                return self

            def trouble(self, index):
                return None

            async def set_stop(self, stopped, patience):
                lifts.append(not stopped)
                return []

        monkeypatch.setattr(arm, "Operator", Heard)
        monkeypatch.setattr(arm, "_LISTEN_S", 0.0)
        monkeypatch.setattr("covey.operate.running.running", list)
        addresses = {f"agents__{i}__address": f"127.0.0.1:74{i}0" for i in range(2)}
        lab = scenario(hardware__mocap__origin_at_start=odometry, **addresses)
        (tmp_path / "lab.toml").write_text(scenario_to_toml(lab))
        code = main(["arm", str(tmp_path / "lab.toml"), *arguments])
        assert lifts == [True] * (code == 0)
        return code == 0

    return run


def test_in_a_running_fleet_a_parked_neighbour_does_not_keep_a_vehicle_from_being_armed(arms):
    assert arms([WAITS, "waiting for its walls"])


def test_a_fleet_is_started_or_released_only_when_all_are_ready(arms):
    assert not arms([WAITS, "it has no pose"], shift=None)
    assert not arms([STOPPED, "it has no pose"], stopped=True)
    assert not arms(["waiting for its walls", "it has no pose"])


def test_nobody_is_armed_beside_a_vehicle_whose_place_is_unknown(arms):
    assert arms([WAITS, "it has no pose"], "--without", "blue")
    assert not arms([WAITS, RESET], "--without", "blue")


def test_nor_beside_an_agent_that_cannot_say_whether_it_is(arms, capsys):
    assert not arms([WAITS, OLDER], "--without", "blue")
    assert "blue runs an older covey" in capsys.readouterr().out


def test_a_start_is_confirmed_only_for_odometry(arms, capsys):
    assert not arms([WAITS, WAITS], "--at-start", "red", odometry=False)
    assert "origin_at_start" in capsys.readouterr().err


def test_a_confirmation_that_the_odometry_contradicts_arms_nobody(arms, capsys):
    assert arms([WAITS, WAITS], "--at-start", "red")
    assert not arms([WAITS, WAITS], "--at-start", "red", "blue")
    assert "blue is 0.50 m from its start" in capsys.readouterr().out

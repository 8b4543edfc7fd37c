"""What an agent of a real vehicle makes of the stop that it finds on disk."""

from types import SimpleNamespace

import pytest

from covey.agent.core.effects import Effects
from covey.agent.core.instructions import Instructions, Standing
from covey.agent.reasons import Reason
from covey.agent.runtime.stop_file import load_stop, save_stop
from covey.protocol.wire.messages import EmergencyStop, SetEmergencyStop
from tests.hardware.bench import scenario

LIFT = EmergencyStop(1000, False)


def started(path):
    return Instructions(scenario(), load_stop(path, hardware=True), 0.0, Standing())


def tell(agent, latch):
    agent.obey(SetEmergencyStop(latch=latch), 0.0, Effects())


def exchange(one, other):
    for hearer, sender in ((one, other), (other, one)):
        hearer.hear(SimpleNamespace(latch=sender.latch, seen=False), 0.0, Effects())


@pytest.fixture
def file(tmp_path):
    return tmp_path / "stop.json"


@pytest.fixture
def peer():
    tell(driving := started(None), LIFT)
    return driving


def test_only_the_restarted_vehicle_waits_and_only_a_new_lift_arms_it(file, peer):
    save_stop(file, LIFT)
    exchange(restarted := started(file), peer)
    assert peer.objection() is None
    tell(restarted, LIFT)  # `covey stop --lift` is still repeating it.
    assert restarted.objection().reason is Reason.UNARMED
    tell(restarted, EmergencyStop(1001, False))
    exchange(restarted, peer)
    assert restarted.objection() is None and peer.objection() is None


def test_a_saved_stop_outlasts_the_restart_and_reaches_a_peer_that_missed_it(file, peer):
    file.write_text('{"format": 1, "serial": 1001, "stopped": true}')  # As every release writes it.
    exchange(restarted := started(file), peer)
    assert restarted.objection().reason is peer.objection().reason is Reason.STOPPED


@pytest.mark.parametrize(
    "text",
    [None, "{", '{"serial": Infinity, "stopped": false}', '{"serial": 0, "stopped": false}'],
)
def test_a_missing_or_damaged_file_holds_its_own_vehicle_and_no_other(file, peer, text):
    if text:
        file.write_text(text)
    exchange(restarted := started(file), peer)
    assert restarted.objection() and peer.objection() is None


def test_an_agent_under_an_outdated_stop_knows_that_the_others_drive_and_need_its_work(file, peer):
    restarted = started(file)
    assert restarted.is_fleet_stopped
    exchange(restarted, peer)
    assert restarted.objection() and not restarted.is_fleet_stopped

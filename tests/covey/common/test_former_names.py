import pickle

import pytest

import covey

# The modules that these had at commit 1634365, and so have in the snapshots that it saved.
HOMES = {
    "Capture": "covey.hardware.mocap.capture",
    "Command": "covey.hardware.links.command",
    "Fleet": "covey.api.fleet",
    "InputError": "covey.protocol.common.errors",
    "Pose": "covey.hardware.mocap.capture",
    "Radio": "covey.hardware.links.radio",
    "Result": "covey.api.result",
    "RunError": "covey.protocol.common.errors",
    "Scenario": "covey.protocol.scenario.root",
    "VehicleModel": "covey.hardware.vehicles.model",
    "chaos": "covey.api.runs",
    "connect": "covey.api.fleet",
    "load": "covey.scenarios",
    "run": "covey.api.runs",
}


@pytest.mark.parametrize("name", HOMES)
def test_an_earlier_releases_pickle_finds_the_very_same_class(name):
    assert pickle.loads(f"c{HOMES[name]}\n{name}\n.".encode()) is getattr(covey, name)

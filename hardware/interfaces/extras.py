"""Says which optional package is missing before anything tries to use it."""

import importlib.util

from covey.protocol.common.errors import Problem, ScenarioError
from covey.protocol.scenario import Scenario

_EXTRAS = {  # The `kind` of a source or link: the module that it needs, and covey's extra.
    "qualisys": ("qtm_rt", "qualisys"),
    "optitrack": ("natnet", "optitrack"),
    "vicon": ("motioncapture", "vicon"),
    "vrpn": ("motioncapture", "vicon"),
    "chronos": ("google.protobuf", "chronos"),
}


def require_extras(scenario: Scenario) -> None:
    if scenario.hardware:
        require_extra(scenario, "hardware.mocap", scenario.hardware.mocap.kind)
        for name, car in scenario.hardware.cars.items():
            require_extra(scenario, f"hardware.cars.{name}.link", car.link.kind)


def require_extra(scenario: Scenario, key: str, kind: str) -> None:
    if kind not in _EXTRAS:
        return
    module, extra = _EXTRAS[kind]
    try:
        found = importlib.util.find_spec(module) is not None
    except ImportError:
        found = False
    if not found:
        text = f"{kind!r} needs a missing package; in covey's folder run: pip install '.[{extra}]'"
        raise ScenarioError(str(scenario.source), [Problem(f"{key}.kind", text)])

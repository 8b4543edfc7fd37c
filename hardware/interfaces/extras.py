"""Says which optional package is missing before anything tries to use it."""

import importlib.util
import sys
from collections.abc import Sequence

from covey.scenario import Scenario

_EXTRAS = {  # The `kind` of a source or link: the module that it needs, and covey's extra.
    "qualisys": ("qtm_rt", "qualisys"),
    "optitrack": ("natnet", "optitrack"),
    "vicon": ("motioncapture", "vicon"),
    "vrpn": ("motioncapture", "vicon"),
    "ros2": ("cyclonedds", "ros2"),
    "chronos": ("google.protobuf", "chronos"),
}


def require_extras(scenario: Scenario, names: Sequence[str] = ()) -> None:
    """For the poses, and for the links of these agents, or else of all."""
    if scenario.hardware:
        if not scenario.hardware.mocap.relay:  # Otherwise only the relay's computer needs it.
            require_extra(scenario, "hardware.mocap", scenario.hardware.mocap.kind)
        if scenario.people and scenario.people.topic and not scenario.hardware.is_rehearsal:
            require_extra(scenario, "people", "ros2", "topic")
        if scenario.sensing and scenario.sensing.topic and not scenario.hardware.is_rehearsal:
            require_extra(scenario, "sensing", "ros2", "topic")
        for name in names or scenario.names:
            kind = scenario.hardware.cars[name].link.kind
            require_extra(scenario, f"hardware.cars.{name}.link", kind)


def require_extra(scenario: Scenario, key: str, kind: str, field: str = "kind") -> None:
    if kind not in _EXTRAS:
        return
    module, extra = _EXTRAS[kind]
    try:
        found = importlib.util.find_spec(module) is not None
    except ImportError:
        found = False
    if not found:
        text = f"{kind!r} needs a missing package; in covey's folder run: pip install '.[{extra}]'"
        if kind == "ros2" and sys.version_info >= (3, 14):
            text += ", with Python 3.13 or earlier, which Cyclone DDS 11.0 needs"
        raise scenario.refusal(f"{key}.{field}", text)

"""Distributed, collision-free coverage of a moving density by a fleet of vehicles.

    result = covey.run("circle", fast=True)
    result.positions  # (ticks, agents, axes)

The names in `__all__`, and `__version__`, are the whole public interface.
"""

import importlib
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from covey.api.fleet import Fleet, connect
    from covey.api.result import Result
    from covey.api.runs import chaos, run
    from covey.hardware.links import Command, Radio
    from covey.hardware.mocap import Capture, Pose
    from covey.hardware.vehicles.model import FREE, VehicleModel
    from covey.protocol.common.errors import InputError, RunError
    from covey.protocol.scenario import Scenario
    from covey.scenarios import load

    __version__: str

__all__ = [
    "FREE",
    "Capture",
    "Command",
    "Fleet",
    "InputError",
    "Pose",
    "Radio",
    "Result",
    "RunError",
    "Scenario",
    "VehicleModel",
    "chaos",
    "connect",
    "load",
    "run",
]

# Each is loaded on first use: a guardian and `covey stop` import this package, and must be quick.
_HOMES = {
    "FREE": "covey.hardware.vehicles.model",
    "Capture": "covey.hardware.mocap",
    "Command": "covey.hardware.links",
    "Fleet": "covey.api.fleet",
    "InputError": "covey.protocol.common.errors",
    "Pose": "covey.hardware.mocap",
    "Radio": "covey.hardware.links",
    "Result": "covey.api.result",
    "RunError": "covey.protocol.common.errors",
    "Scenario": "covey.protocol.scenario",
    "VehicleModel": "covey.hardware.vehicles.model",
    "chaos": "covey.api.runs",
    "connect": "covey.api.fleet",
    "load": "covey.scenarios",
    "run": "covey.api.runs",
}

if not TYPE_CHECKING:  # A type checker that saw this would accept any misspelt name.

    def __getattr__(name: str) -> Any:
        if name == "__version__":
            return importlib.import_module("importlib.metadata").version("covey")
        if name not in _HOMES:
            raise AttributeError(f"module 'covey' has no attribute {name!r}")
        return getattr(importlib.import_module(_HOMES[name]), name)

    def __dir__() -> list[str]:
        return sorted({*globals(), *__all__, "__version__"})

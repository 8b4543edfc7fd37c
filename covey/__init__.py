"""Distributed, collision-free coverage of a moving density by a fleet of vehicles.

    result = covey.run("circle", fast=True)
    result.positions  # (ticks, agents, axes)

The names in `__all__` are the whole public interface.
"""

import importlib
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from covey.api import Result, chaos, run
    from covey.scenarios import load
    from covey.steering import Fleet, connect
    from hardware.links import Command, Radio
    from hardware.mocap import Capture, Pose
    from hardware.vehicles.model import FREE, VehicleModel
    from protocol.errors import InputError, RunError
    from protocol.scenario import Scenario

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
    "FREE": "hardware.vehicles.model",
    "Capture": "hardware.mocap",
    "Command": "hardware.links",
    "Fleet": "covey.steering",
    "InputError": "protocol.errors",
    "Pose": "hardware.mocap",
    "Radio": "hardware.links",
    "Result": "covey.api",
    "RunError": "protocol.errors",
    "Scenario": "protocol.scenario",
    "VehicleModel": "hardware.vehicles.model",
    "chaos": "covey.api",
    "connect": "covey.steering",
    "load": "covey.scenarios",
    "run": "covey.api",
}

if not TYPE_CHECKING:  # A type checker that saw this would accept any misspelt name.

    def __getattr__(name: str) -> Any:
        if name not in _HOMES:
            raise AttributeError(f"module 'covey' has no attribute {name!r}")
        return getattr(importlib.import_module(_HOMES[name]), name)

    def __dir__() -> list[str]:
        return sorted({*globals(), *__all__})

"""Distributed, collision-free coverage of a moving density by a fleet of vehicles.

    result = covey.run("circle", fast=True)
    result.positions  # (ticks, agents, axes)

The names in `__all__`, and `__version__`, are the whole public interface.
"""

import importlib
import sys
from pathlib import Path
from typing import TYPE_CHECKING, Any

from covey.common.former_names import FormerNames

if TYPE_CHECKING:
    from covey.api.fleet import Fleet, connect
    from covey.api.result import Result
    from covey.api.runs import chaos, place, run, start, sweep
    from covey.api.scoring import Verdict, score
    from covey.common.errors import InputError, RunError
    from covey.experiments.compare.situation import Situation
    from covey.hardware.links import Command, Radio
    from covey.hardware.sources import Capture, Pose
    from covey.models.model import FREE, VehicleModel
    from covey.operate.dispatch import Status
    from covey.scenario import Scenario
    from covey.scenario.loading import load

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
    "Situation",
    "Status",
    "VehicleModel",
    "Verdict",
    "chaos",
    "connect",
    "load",
    "place",
    "run",
    "score",
    "start",
    "sweep",
]

# A wheel holds `agent`, `coordinator`, `hardware` and `protocol`. In a checkout they lie beside it.
if not (Path(__file__).parent / "agent" / "__init__.py").exists():
    __path__.append(str(Path(__file__).parents[1]))
sys.meta_path.insert(0, FormerNames())

# Each is loaded on first use: a guardian and `covey stop` import this package, and must be quick.
_HOMES = {
    "FREE": "covey.models.model",
    "Capture": "covey.hardware.sources",
    "Command": "covey.hardware.links",
    "Fleet": "covey.api.fleet",
    "InputError": "covey.common.errors",
    "Pose": "covey.hardware.sources",
    "Radio": "covey.hardware.links",
    "Result": "covey.api.result",
    "RunError": "covey.common.errors",
    "Scenario": "covey.scenario",
    "Situation": "covey.experiments.compare.situation",
    "Status": "covey.operate.dispatch",
    "VehicleModel": "covey.models.model",
    "Verdict": "covey.api.scoring",
    "chaos": "covey.api.runs",
    "connect": "covey.api.fleet",
    "load": "covey.scenario.loading",
    "place": "covey.api.runs",
    "run": "covey.api.runs",
    "score": "covey.api.scoring",
    "start": "covey.api.runs",
    "sweep": "covey.api.runs",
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

"""Keeps the modules of public classes importable by the names that earlier releases gave them.

A notebook's code is stored as a pickle, and a pickle names each class by its module.
"""

import importlib
import sys
from importlib.machinery import ModuleSpec
from types import ModuleType

_MOVED = {
    "covey.hardware.mocap": "covey.hardware.sources",
    "covey.hardware.vehicles": "covey.models",
    "covey.protocol.common": "covey.common",
    "covey.protocol.scenario": "covey.scenario",
    "covey.scenarios": "covey.scenario.loading",
}


class FormerNames:
    """A finder for `sys.meta_path`, and its own loader."""

    def find_spec(self, name: str, path: object, target: object = None) -> ModuleSpec | None:
        for old, new in _MOVED.items():
            if f"{name}.".startswith(f"{old}."):
                return ModuleSpec(name, self, loader_state=new + name.removeprefix(old))  # type: ignore[arg-type]
        return None

    def create_module(self, spec: ModuleSpec) -> None:
        return None

    def exec_module(self, module: ModuleType) -> None:
        assert module.__spec__
        sys.modules[module.__name__] = importlib.import_module(module.__spec__.loader_state)

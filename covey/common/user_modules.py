"""Imports a user's file as a package of its own, which also holds the neighbours that it imports.

Two run folders may each have a `helpers.py`, and a notebook's may be edited between two runs.
Under their plain names, whichever came first would stand in for the others.
"""

import builtins
import hashlib
import sys
from collections.abc import Mapping, Sequence
from importlib.machinery import ModuleSpec, PathFinder, SourceFileLoader
from importlib.util import module_from_spec
from pathlib import Path
from types import CodeType, ModuleType
from typing import Any

from covey.common.companions import data_files, own_modules

MODULE_PREFIX = "covey_user_"


def import_file(path: Path) -> ModuleType:
    """It runs again only if it has changed, or a file that it needs."""
    neighbours = own_modules(path)
    key = hashlib.sha256(bytes(path))
    for file in (path, *neighbours):
        key.update(file.read_bytes())
    for file in data_files([path, *neighbours], path.parent):
        key.update(f"{file.stat().st_size} {file.stat().st_mtime_ns}".encode())
    name = MODULE_PREFIX + key.hexdigest()[:16]
    if name not in sys.modules:
        if str(path.parent) not in sys.path:  # For imports by a name that is computed.
            sys.path.append(str(path.parent))
        tops = {Path(file.relative_to(path.parent).parts[0]).stem for file in neighbours}
        _Package(name, tops).load(path)
    return sys.modules[name]


class _Package:
    def __init__(self, name: str, neighbours: set[str]) -> None:
        self._name, self._neighbours = name, neighbours
        self._builtins = vars(builtins) | {"__import__": self._import}

    def load(self, path: Path) -> None:
        loader = _Loader(self._name, str(path), self._builtins)
        spec = ModuleSpec(self._name, loader, origin=str(path))
        spec.has_location, spec.submodule_search_locations = True, [str(path.parent)]
        if self._neighbours:
            sys.meta_path.insert(0, self)
        module = sys.modules[self._name] = module_from_spec(spec)
        try:
            loader.exec_module(module)
        except BaseException:
            del sys.modules[self._name]
            raise

    def find_spec(
        self, name: str, path: Sequence[str] | None, target: ModuleType | None = None
    ) -> ModuleSpec | None:
        spec = PathFinder.find_spec(name, path) if name.startswith(f"{self._name}.") else None
        if spec and isinstance(spec.loader, SourceFileLoader):
            spec.loader = _Loader(name, spec.loader.path, self._builtins)
        return spec

    def _import(
        self,
        name: str,
        globals: Mapping[str, object] | None = None,
        locals: Mapping[str, object] | None = None,
        fromlist: Sequence[str] | None = (),
        level: int = 0,
    ) -> ModuleType:
        top = name.partition(".")[0]
        if level or top not in self._neighbours:
            return builtins.__import__(name, globals, locals, fromlist or (), level)
        # Python would bind the neighbour in the package, over any of the user's names that it has.
        own = vars(sys.modules[self._name])
        before = {top: own[top]} if top in own else {}
        module = builtins.__import__(f"{self._name}.{name}", globals, locals, fromlist or ())
        own.update(before)
        return module if fromlist else sys.modules[f"{self._name}.{top}"]


class _Loader(SourceFileLoader):
    def __init__(self, name: str, path: str, own_builtins: dict[str, Any]) -> None:
        super().__init__(name, path)
        self._builtins = own_builtins

    def get_code(self, fullname: str | None) -> CodeType:
        """Never from `__pycache__`, which misses a quick edit, and need not match the source."""
        return compile(self.get_data(self.path), self.path, "exec", dont_inherit=True)

    def exec_module(self, module: ModuleType) -> None:
        vars(module)["__builtins__"] = self._builtins
        super().exec_module(module)

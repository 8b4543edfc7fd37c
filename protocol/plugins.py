"""Loads a user's own code, named in a scenario as "file.py:name" or "package.module:name"."""

import importlib
import importlib.util
import sys
from pathlib import Path
from types import ModuleType
from typing import Any

from protocol.errors import InputError


def check_reference(reference: str) -> str:
    where, _, name = reference.rpartition(":")
    if not where or not name.isidentifier():
        raise ValueError(f'{reference!r} names no code; write "file.py:name" or "module:name"')
    return reference


def load_plugin(reference: str, folder: Path) -> Any:
    """The object that `reference` names. A file is looked for relative to `folder`."""
    where, _, name = reference.rpartition(":")
    if where.endswith(".py") and not (folder / where).is_file():
        raise InputError(f"{reference}: there is no file {folder / where}; check the path")
    try:
        module = _run(folder / where) if where.endswith(".py") else importlib.import_module(where)
    except Exception as error:
        raise InputError(
            f"{reference}: cannot be imported ({type(error).__name__}: {error}); correct {where}"
        ) from error
    if not hasattr(module, name):
        raise InputError(f"{reference}: {where} defines no {name!r}; check the name")
    return getattr(module, name)


def _run(path: Path) -> ModuleType:
    # The full path keeps two files of one name apart, and from shadowing an installed module.
    name = f"covey_plugin:{path.resolve()}"
    if name not in sys.modules:
        spec = importlib.util.spec_from_file_location(name, path)
        assert spec and spec.loader
        sys.modules[name] = importlib.util.module_from_spec(spec)
        try:
            spec.loader.exec_module(sys.modules[name])
        except BaseException:
            del sys.modules[name]
            raise
    return sys.modules[name]

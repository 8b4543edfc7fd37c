"""Loads the Python code that a scenario names. Nothing that arrives over the network gets here."""

import functools
import importlib
import os
import sys
import threading
import traceback
from pathlib import Path
from types import ModuleType
from typing import Any

from covey.common.errors import InputError
from covey.common.user_modules import MODULE_PREFIX, import_file

_SNAPSHOT = "<dynamic-code>"  # cloudpickle's name for the file of any code that it has saved.
_CALL_USERS_CODE = "common", "scenario", "models", "coordinator", "hardware", "experiments"
_lock = threading.RLock()


def load_object(source: str, folder: Path) -> Any:
    """What `file.py:name` or `package.module:name` stands for. A file is relative to `folder`."""
    place, _, name = source.rpartition(":")
    try:
        with _lock:
            if place.endswith(".py"):
                module = _load_file((folder / Path(place).expanduser()).resolve())
            else:
                module = importlib.import_module(place)
    except InputError:
        raise
    except (Exception, SystemExit) as error:  # noqa: BLE001 - the user's code may raise anything
        raise InputError(f"{place} cannot be imported: {describe_failure(error)}") from None
    try:
        return functools.reduce(getattr, name.split("."), module)
    except AttributeError:
        own = [
            key
            for key, value in vars(module).items()
            if getattr(value, "__module__", None) == module.__name__
        ]
        raise InputError(
            f"{place} has no {name!r}; it defines: {', '.join(own) or 'nothing'}"
        ) from None


def file_being_loaded() -> str | None:
    """The user's file whose import led to this call, if one did."""
    for frame, _ in traceback.walk_stack(None):
        is_users = frame.f_globals.get("__name__", "").startswith(MODULE_PREFIX)
        if is_users and frame.f_code.co_name == "<module>":
            return frame.f_code.co_filename
    return None


def describe_failure(error: BaseException) -> str:
    """An exception from the user's code in one line, with the place that raised it."""
    roots = sys.modules["covey"].__path__
    ours = tuple(f"{Path(root, name)}{os.sep}" for root in roots for name in _CALL_USERS_CODE)
    places = [
        f" (line {frame.lineno} of the cell or file with {frame.name})"
        if frame.filename == _SNAPSHOT
        else f" ({frame.filename}, line {frame.lineno})"
        for frame in traceback.extract_tb(error.__traceback__)
        if frame.filename == _SNAPSHOT
        or not (frame.filename.startswith((*ours, "<")) or "-packages" in frame.filename)
    ]
    text = " ".join(str(error).split())[:300]
    return f"{type(error).__name__}: {text}{places[-1] if places else ''}"


def _load_file(path: Path) -> ModuleType:
    main = sys.modules["__main__"]
    if Path(getattr(main, "__file__", None) or "").resolve() == path:
        return main  # Loading the running script again would run it again.
    try:
        path.open("rb").close()
    except OSError as error:
        raise InputError(f"{path}: cannot be read ({error.strerror}); check the path") from None
    return import_file(path)

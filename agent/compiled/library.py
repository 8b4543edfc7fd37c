"""Builds and loads the C of this folder, with the structs and functions that `tick.h` declares."""

import ctypes
import functools
import re
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np

from covey.common.arrays import Array
from covey.models.kernel import Kernel
from covey.system.compiler import ToolchainError, buffer_address, buffer_evaluator, plain_library

_HERE = Path(__file__).parent
_FILES = "tick.h", "basics.c", "predictor.c", "control.c", "reachable.c", "floor.c", "filter.c"
_HEADER = re.sub(r"/\*.*?\*/|\bconst ", "", (_HERE / "tick.h").read_text(), flags=re.DOTALL)
_TYPES: dict[str, Any] = {"void": None, "int": ctypes.c_int, "double": ctypes.c_double}

doubles: Callable[[Array], bytes] = np.ndarray.tobytes
"""An array of floats as the argument of a call. Copying it is quicker than finding its address."""


def source() -> str:
    """One unit, in which each file may use those before it."""
    return "".join(f'#line 1 "{name}"\n{(_HERE / name).read_text()}' for name in _FILES)


@functools.cache
def load() -> Any:
    """The functions, as attributes."""
    buffer_evaluator()
    # PyDLL keeps the interpreter during a call. Winning it back from the planner takes longer.
    library = ctypes.PyDLL(str(plain_library(source(), "-lm", "-O2")))
    for result, name, arguments in re.findall(r"^(\w+) (covey_\w+)\(([^)]*)\)", _HEADER, re.M):
        function = getattr(library, name)
        function.argtypes = [_declared(argument)[0][1] for argument in arguments.split(",")]
        function.restype = _TYPES[result]
    return library


@functools.cache
def obstacle() -> str:
    """Why the tick cannot be compiled on this machine, if it cannot."""
    try:
        load()
    except (ToolchainError, OSError) as error:
        return str(error)
    return ""


def struct(name: str, **fields: Any) -> Any:
    """Every field must be given. A pointer takes an array or a struct, and keeps it alive."""
    value = _TYPES[name]()
    value.kept = fields
    assert fields.keys() == dict(value._fields_).keys()
    for field, kind in value._fields_:
        setattr(value, field, _converted(fields[field], kind))
    return value


def _converted(value: Any, kind: Any) -> Any:
    if isinstance(value, Kernel):
        buffers = {"arguments": value.arguments, "result": value.result}
        return struct(
            "Kernel", evaluate=buffer_evaluator(), buffer=buffer_address(value.buffer), **buffers
        )
    if kind is not ctypes.c_void_p or isinstance(value, int | None):
        return value
    if isinstance(value, np.ndarray):
        assert value.flags.c_contiguous and value.dtype in (np.float64, np.long)
        return value.ctypes.data
    if isinstance(value, ctypes.Structure):
        return ctypes.addressof(value)
    return ctypes.cast(value, ctypes.c_void_p)


def _declared(declaration: str) -> list[tuple[str, Any]]:
    """The names and types in `double a, *b`."""
    kind, names = declaration.split(maxsplit=1)
    return [
        (name.strip("* \n"), ctypes.c_void_p if "*" in name else _TYPES[kind])
        for name in names.split(",")
    ]


for _body, _name in re.findall(r"typedef struct \{(.*?)\} (\w+);", _HEADER, re.DOTALL):
    _fields = [field for line in _body.split(";")[:-1] for field in _declared(line)]
    _TYPES[_name] = type(_name, (ctypes.Structure,), {"_fields_": _fields})

"""Compiles generated C code, once, into the user's cache."""

import ctypes
import functools
import hashlib
import os
import platform
import shlex
import shutil
import subprocess
import sys
import tempfile
from collections.abc import Callable, Iterable, Mapping
from pathlib import Path
from typing import Any

import casadi as ca
from filelock import FileLock
from platformdirs import user_cache_path

SUFFIX = ".dylib" if sys.platform == "darwin" else ".so"
_EVALUATE = "_ZN6casadi21_function_buffer_evalEPv"  # casadi::_function_buffer_eval(void *)

_address_in = ctypes.PYFUNCTYPE(ctypes.c_void_p, ctypes.py_object, ctypes.c_char_p)(
    ("PyCapsule_GetPointer", ctypes.pythonapi)
)


class ToolchainError(Exception):
    """Why something cannot be built on this machine."""


def compiler() -> list[str]:
    """The command that makes a shared library, before its files."""
    command = shlex.split(os.environ.get("CC") or "cc")
    if shutil.which(command[0]) is None:
        raise ToolchainError(f"it needs a C compiler, and {command[0]!r} was not found")
    return [*command, "-fPIC", "-shared"]


def cached_library(sources: Iterable[bytes], build: Callable[[str, Path], None]) -> Path:
    """`build` gets a name that is unique to the sources, and the file to make in a new folder."""
    key = hashlib.sha256(b"".join([*sources, f"{ca.__version__} {platform.machine()}".encode()]))
    name = f"covey_{key.hexdigest()[:16]}"
    cache = Path(os.environ.get("COVEY_CACHE") or user_cache_path("covey"))
    library = cache / f"{name}{SUFFIX}"
    if not library.exists():
        cache.mkdir(parents=True, exist_ok=True)
        with FileLock(cache / f"{name}.lock"), tempfile.TemporaryDirectory() as scratch:
            if not library.exists():
                build(name, built := Path(scratch) / library.name)
                Path(shutil.copy(built, library.with_suffix(".part"))).replace(library)
    return library


def plain_library(source: str, link: str, level: str = "-O1") -> Path:
    """One file of C, and the system library that it needs."""

    def build(name: str, library: Path) -> None:
        (library.parent / "source.c").write_text(source, "utf-8")
        options = [level, "-ffp-contract=off", "-fno-math-errno", "-o", library.name]
        run([*compiler(), *options, "source.c", link], library.parent, os.environ)

    return cached_library([source.encode()], build)


def compiled(*functions: Any) -> tuple[Any, ...]:
    """CasADi functions as machine code, or as they are where that cannot be. Results are equal."""
    generator = ca.CodeGenerator("functions")
    for function in functions:
        generator.add(function)
    try:
        library = plain_library(generator.dump(), "-lm")
        return tuple(ca.external(function.name(), str(library)) for function in functions)
    except (ToolchainError, OSError, RuntimeError):
        return functions


@functools.cache
def buffer_evaluator() -> Any:
    """The function by which C evaluates a CasADi `FunctionBuffer`, given its `buffer_address`."""
    try:
        return getattr(ctypes.CDLL(ca._casadi.__file__), _EVALUATE)
    except AttributeError:
        raise ToolchainError("this build of CasADi cannot be called from C") from None


def buffer_address(buffer: Any) -> int:
    return int(_address_in(buffer._self(), None))


def run(command: list[str], folder: Path, environment: Mapping[str, str]) -> None:
    done = subprocess.run(
        command, cwd=folder, env=environment, stdin=subprocess.DEVNULL, capture_output=True
    )
    if done.returncode:
        last = done.stderr.decode(errors="replace").strip().splitlines()[-1:]
        raise ToolchainError(f"building the solver failed in {command[0]}: {''.join(last)}")

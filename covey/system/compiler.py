"""Compiles generated C code, once, into the user's cache."""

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


class ToolchainError(Exception):
    """Why something cannot be built on this machine."""


def compiler() -> list[str]:
    """The command that makes a shared library, before its files."""
    command = shlex.split(os.environ.get("CC") or "cc")
    if shutil.which(command[0]) is None:
        raise ToolchainError(f"acados needs a C compiler, and {command[0]!r} was not found")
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


def plain_library(source: str, link: str) -> Path:
    """One file of C, and the system library that it needs."""

    def build(name: str, library: Path) -> None:
        (library.parent / "source.c").write_text(source)
        options = ["-O1", "-ffp-contract=off", "-fno-math-errno", "-o", library.name]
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


def run(command: list[str], folder: Path, environment: Mapping[str, str]) -> None:
    done = subprocess.run(
        command, cwd=folder, env=environment, stdin=subprocess.DEVNULL, capture_output=True
    )
    if done.returncode:
        last = done.stderr.decode(errors="replace").strip().splitlines()[-1:]
        raise ToolchainError(f"building the solver failed in {command[0]}: {''.join(last)}")

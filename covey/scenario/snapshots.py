"""Saves code that has no file, as a notebook's has not, so that other processes can load it.

A snapshot is an ordinary Python file. It holds the function or class, pickled with all that it
uses as that is now, and lies in a folder that is named after its content. So nothing is stale.
"""

import base64
import contextlib
import hashlib
import inspect
import io
import keyword
import os
import pickle
import sys
import sysconfig
import textwrap
import zlib
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import cloudpickle
from platformdirs import user_cache_path

from covey.common.errors import InputError

BYTES_MAX = 50_000_000
_RESERVED = ("_base64", "_pickle", "_sys", "_zlib")
_TEMPLATE = '''\
"""A snapshot of {name}, made by covey. Format 1.

What runs is the pickle below, which also holds the values that the code uses. The comments show
the source of its functions, as far as that was known. Editing them changes nothing.
"""

{listing}

import base64 as _base64, pickle as _pickle, sys as _sys, zlib as _zlib

if _sys.version_info[:2] != ({major}, {minor}):
    raise ImportError("it was saved from a notebook, and only Python {major}.{minor} can load it")

{name} = _pickle.loads(_zlib.decompress(_base64.b64decode(b"""
{payload}""")))
'''


def snapshot(code: Any) -> str:
    """Save a function, a class or any other callable, and return its `source`."""
    name = getattr(code, "__name__", type(code).__name__)
    if not (name.isascii() and name.isidentifier()) or keyword.iskeyword(name) or name in _RESERVED:
        name = "function"
    data, listing = _pickled(code, name)
    text = _TEMPLATE.format(
        name=name,
        listing="\n".join(f"# {line}".rstrip() for line in listing.splitlines()),
        major=sys.version_info.major,
        minor=sys.version_info.minor,
        payload=base64.encodebytes(zlib.compress(data, 1)).decode(),
    ).encode(errors="replace")
    cache = Path(os.environ.get("COVEY_CACHE") or user_cache_path("covey")).absolute()
    file = cache / "snapshots" / hashlib.sha256(text).hexdigest()[:16] / f"{name}.py"
    try:
        if not file.is_file():
            file.parent.mkdir(mode=0o700, parents=True, exist_ok=True)
            draft = file.with_suffix(f".{os.getpid()}")
            draft.write_bytes(text)
            draft.replace(file)
    except OSError as error:
        raise InputError(
            f"{name} cannot be saved in {cache} ({error.strerror}); "
            "set COVEY_CACHE to a folder that can be written"
        ) from None
    return f"{file}:{name}"


def _pickled(code: Any, name: str) -> tuple[bytes, str]:
    """The pickle, and the source of the functions in it."""
    buffer = io.BytesIO()
    pickler = _Pickler(buffer)
    try:
        with _own_modules_by_value():
            pickler.dump(code)
        if buffer.tell() <= BYTES_MAX:
            pickle.loads(buffer.getvalue())
    except Exception as error:  # noqa: BLE001 - the user's objects may raise anything
        raise InputError(
            f"{name} uses something that cannot be saved for the agents ({error}); "
            "make that inside the code, or use plain numbers and arrays in its place"
        ) from None
    if buffer.tell() > BYTES_MAX:
        raise InputError(
            f"{name} uses {buffer.tell() / 1e6:.0f} MB of values, and the limit is "
            f"{BYTES_MAX / 1e6:.0f} MB; give it only the part that it needs"
        )
    return buffer.getvalue(), "\n".join(pickler.sources)


class _Pickler(cloudpickle.Pickler):  # type: ignore[misc]
    def __init__(self, file: io.BytesIO) -> None:
        super().__init__(file)
        self.sources: list[str] = []

    def reducer_override(self, value: Any) -> Any:
        recipe = super().reducer_override(value)
        if recipe is NotImplemented:
            return recipe
        if inspect.isfunction(value):
            with contextlib.suppress(OSError, SyntaxError):
                source = textwrap.dedent(inspect.getsource(value.__code__))
                self.sources.append(f"--- {value.__qualname__}\n{source}")
        elif recipe[0].__name__.startswith("_make_skeleton"):
            # Without its tracking id, a class loads as a new one. With it, loading would replace
            # the methods of the user's own class, and these would never see a changed global.
            make, (*arguments, _, extra), *rest = recipe
            return (make, (*arguments, None, extra), *rest)
        return recipe


@contextlib.contextmanager
def _own_modules_by_value() -> Iterator[None]:
    """The user's own modules go into the pickle, since no other process would find them."""
    known, standard = cloudpickle.list_registry_pickle_by_value(), sysconfig.get_path("stdlib")
    own = []
    for name, module in sys.modules.copy().items():
        is_module = type(module) is type(sys) and vars(module).get("__name__") == name
        file = str(vars(module).get("__file__")) if is_module else ""
        is_installed = "-packages" in file or file.startswith(standard)
        is_ours = name.partition(".")[0] in ("covey", "__main__")
        if file.endswith(".py") and not (is_installed or is_ours or name in known):
            own.append(module)
    for module in own:
        cloudpickle.register_pickle_by_value(module)
    try:
        yield
    finally:
        for module in own:
            cloudpickle.unregister_pickle_by_value(module)

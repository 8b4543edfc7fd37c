"""The files beside a user's Python file that it needs, found by reading it and never by running."""

import ast
import functools
import os
import sys
from collections.abc import Iterable, Iterator
from importlib.machinery import EXTENSION_SUFFIXES, PathFinder
from pathlib import Path
from typing import NamedTuple

# Text, JSON, YAML and the like are left out on purpose: that is where people keep passwords.
_DATA_SUFFIXES = frozenset(
    ".csv .tsv .npy .npz .mat .h5 .nc .parquet .geojson .png .jpg .jpeg .tif .tiff".split()  # noqa: SIM905
)
_PATH_LENGTH_MAX = 255
_is_file = os.path.isfile  # Path's raises for a name that is too long.


class _Mentions(NamedTuple):
    imports: tuple[tuple[int, str], ...]
    """Each dotted name that may be a module, after the number of dots before it."""
    texts: tuple[str, ...]


def own_modules(file: Path) -> list[Path]:
    """The modules in the file's folder that it imports, and those that they import."""
    found = [file]
    for module in found:  # It grows.
        for level, name in _mentions(module).imports:
            parts = name.split(".")
            base = module.parents[min(level, len(module.parents)) - 1] if level else file.parent
            if base.is_relative_to(file.parent):
                files = [path for path in _modules_along(base, parts) if path not in found]
                found += files if files and (level or _is_own(base, parts[0])) else []
    return found[1:]


def data_files(modules: Iterable[Path], folder: Path) -> list[Path]:
    """The tables, arrays and images within `folder` whose paths these modules spell out."""
    places = (
        Path(os.path.normpath(module.parent / text))
        for module in modules
        for text in _mentions(module).texts
        if Path(text).suffix.lower() in _DATA_SUFFIXES and not Path(text).is_absolute()
    )
    within = (place for place in places if place.is_relative_to(folder))
    return list(dict.fromkeys(filter(_is_file, within)))


def _modules_along(base: Path, parts: list[str]) -> Iterator[Path]:
    for count in range(1, len(parts) + 1):
        stem = base.joinpath(*parts[:count])
        yield from list(filter(_is_file, (stem / "__init__.py", Path(f"{stem}.py"))))[:1]


def _is_own(folder: Path, name: str) -> bool:
    """An installed module goes before a neighbour of its name. Compiled code loads only once."""
    installed = [entry for entry in sys.path if "-packages" in entry]
    return not (
        name == "covey"
        or name in sys.stdlib_module_names
        or PathFinder.find_spec(name, installed)
        or any((folder / name).rglob(f"*{EXTENSION_SUFFIXES[-1]}"))
    )


def _mentions(file: Path) -> _Mentions:
    try:
        return _parsed(file.read_bytes())
    except (OSError, SyntaxError, ValueError, RecursionError):  # Importing it says what is wrong.
        return _Mentions((), ())


@functools.lru_cache(maxsize=64)
def _parsed(source: bytes) -> _Mentions:
    imports, texts = [], []
    for node in ast.walk(ast.parse(source)):
        match node:
            case ast.Import(names):
                imports += [(0, alias.name) for alias in names]
            case ast.ImportFrom(module, names, level):
                imports += [(level, f"{module or ''}.{alias.name}".lstrip(".")) for alias in names]
            case ast.Constant(str(text)) if len(text) <= _PATH_LENGTH_MAX:
                texts.append(text)
    return _Mentions(tuple(imports), tuple(texts))

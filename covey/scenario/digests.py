"""Digests of the files that a scenario names."""

import functools
import hashlib
import stat
from pathlib import Path

_SMALL_BYTES = 2**22


def file_digest(path: Path) -> str:
    """Of its content, or its name if it has none: whoever reads the file says what is wrong."""
    try:
        status = path.stat()
        if not stat.S_ISREG(status.st_mode):
            return path.name
        if status.st_size > _SMALL_BYTES:
            return _remembered_digest(path, status.st_mtime_ns, status.st_size)
        return _digest(path)  # It may have been rewritten within one step of the file's clock.
    except OSError:
        return path.name


@functools.lru_cache(maxsize=64)
def _remembered_digest(path: Path, modified_ns: int, size: int) -> str:
    return _digest(path)


def _digest(path: Path) -> str:
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()

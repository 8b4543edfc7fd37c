"""The names of an agent's logs: one for each of its lives, and each in parts.

`NAME.mcap` is followed by `NAME.part2.mcap`, and after a restart by `NAME.2.mcap`.
"""

import contextlib
import os
import re
from pathlib import Path

_NAME = re.compile(r"[^.]+(?:\.(\d+))?(?:\.part(\d+))?\.mcap")


def logs_in(folder: Path, agent: str) -> list[Path]:
    """In the order written."""
    try:
        names = os.listdir(folder)  # noqa: PTH208 - A thousand agents each list a thousand files.
    except OSError:
        return []
    own = (name for name in names if name.startswith(f"{agent}.") and _NAME.fullmatch(name))
    return sorted((folder / name for name in own), key=place_of)


def place_of(log: Path) -> tuple[int, int]:
    """Its life and its part, both counted from 1."""
    found = _NAME.fullmatch(log.name)
    return (int(found[1] or 1), int(found[2] or 1)) if found else (1, 1)


def next_life(folder: Path, agent: str) -> Path:
    logs = logs_in(folder, agent)
    return folder / (f"{agent}.{place_of(logs[-1])[0] + 1}.mcap" if logs else f"{agent}.mcap")


def part_of(first: Path, number: int) -> Path:
    return first if number == 1 else first.with_suffix(f".part{number}.mcap")


def keep_within(folder: Path, agent: str, bytes_max: float) -> None:
    """Deletes the agent's oldest logs until the others fit."""
    for log in reversed(logs_in(folder, agent)):
        with contextlib.suppress(OSError):
            if (bytes_max := bytes_max - log.stat().st_size) < 0:
                log.unlink()

"""Copies of a scenario that do not depend on the folder that it lies in."""

import functools
import hashlib
import stat
from collections.abc import Callable
from pathlib import Path
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from protocol.scenario.root import Scenario

_SMALL_BYTES = 2**22


def locate(scenario: "Scenario", file: str) -> Path:
    """Where a file that the scenario names lies."""
    return (scenario.source.parent / Path(file).expanduser()).resolve()


def anchored(scenario: "Scenario") -> "Scenario":
    """With absolute paths, so that it can be saved anywhere on this machine."""

    def absolute(file: str) -> str:
        path = locate(scenario, file)
        # A link may lead to a file with another suffix, and the suffix says how to read it.
        same_kind = path.suffix == Path(file).suffix
        return str(path if same_kind else (scenario.source.parent / file).absolute())

    keys = scenario.network.keys
    network = scenario.network.model_copy(update={"keys": keys and absolute(keys)})
    return _relocated(scenario, absolute).model_copy(update={"network": network})


def by_content(scenario: "Scenario") -> "Scenario":
    """With a digest in place of each path: equal on two machines that hold equal files."""
    return _relocated(scenario, lambda file: file_digest(locate(scenario, file)))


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


def _relocated(scenario: "Scenario", change: Callable[[str], str]) -> "Scenario":
    density = tuple(term.relocated(change) for term in scenario.density)
    vehicles = {name: spec.relocated(change) for name, spec in scenario.vehicles.items()}
    hardware = scenario.hardware and scenario.hardware.relocated(change)
    changed = {"density": density, "vehicles": vehicles, "hardware": hardware}
    return scenario.model_copy(update=changed)

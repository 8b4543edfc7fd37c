"""Copies of a scenario that do not depend on the folder that it lies in."""

import functools
import hashlib
from collections.abc import Callable
from pathlib import Path
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from protocol.scenario.root import Scenario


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

    def digest(file: str) -> str:
        path = locate(scenario, file)
        if not path.is_file():
            return path.name  # Whoever reads the file says what is wrong with it.
        status = path.stat()
        return _digest(path, status.st_mtime_ns, status.st_size)

    return _relocated(scenario, digest)


@functools.lru_cache(maxsize=8192)
def _digest(path: Path, modified_ns: int, size: int) -> str:
    try:
        with path.open("rb") as file:
            return hashlib.file_digest(file, "sha256").hexdigest()
    except OSError:
        return path.name


def _relocated(scenario: "Scenario", change: Callable[[str], str]) -> "Scenario":
    density = tuple(term.relocated(change) for term in scenario.density)
    vehicles = {name: spec.relocated(change) for name, spec in scenario.vehicles.items()}
    hardware = scenario.hardware and scenario.hardware.relocated(change)
    changed = {"density": density, "vehicles": vehicles, "hardware": hardware}
    return scenario.model_copy(update=changed)

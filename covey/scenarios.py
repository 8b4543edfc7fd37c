"""Finds a scenario by its path, or by the name of a bundled example."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

from protocol.errors import InputError
from protocol.scenario import Scenario, load_scenario

EXAMPLES = Path(__file__).parent / "examples"


def example_names() -> list[str]:
    return sorted(path.stem for path in EXAMPLES.glob("*.toml"))


def find_scenario(name: str | Path, overrides: Mapping[str, Any] | None = None) -> Scenario:
    path = Path(name)
    try:
        if not path.is_file() and str(name) in example_names():
            path = EXAMPLES / f"{name}.toml"
        exists = path.exists()
    except OSError:
        exists = False
    if not exists:
        bundled = ", ".join(example_names())
        raise InputError(f"{name}: there is no such file; give a path, or one of: {bundled}")
    return load_scenario(path, overrides)

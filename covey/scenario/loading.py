"""Finds a scenario by its path or by the name of a bundled example, or builds it from Python."""

import inspect
import os
import sys
import warnings
from collections.abc import Mapping
from pathlib import Path
from typing import Any, TypeAlias

import numpy as np

from covey.common.errors import InputError
from covey.common.user_modules import MODULE_PREFIX
from covey.scenario import Scenario, load_scenario, parse_scenario
from covey.scenario.paths import anchored

EXAMPLES = Path(__file__).parents[1] / "examples"
ScenarioLike: TypeAlias = str | os.PathLike[str] | Mapping[str, Any] | Scenario

_announced: set[str] = set()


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


def load(scenario: ScenarioLike, overrides: Mapping[str, Any] | None = None) -> Scenario:
    """A validated scenario from a file, a bundled example's name, or a dict with the file's keys.

    `overrides` maps dotted keys, as `planner.every`, to values. Values may be arrays and paths,
    and a `source` may be the function or class itself.
    """
    overrides = as_tables(overrides or {})
    if isinstance(scenario, Scenario):
        tables = scenario.model_dump(mode="json", exclude_none=True)
        if scenario.fleet and overrides and not any(key.startswith("agents") for key in overrides):
            overrides = {"fleet": scenario.fleet.model_dump(exclude_none=True), **overrides}
        scenario = parse_scenario(tables, scenario.source, overrides) if overrides else scenario
    elif isinstance(scenario, Mapping):
        scenario = parse_scenario(as_tables(scenario), Path("scenario"), overrides)
    else:
        scenario = find_scenario(os.fspath(scenario), overrides)
    return announce(anchored(scenario))  # Anchored, because a program may change its folder.


def announce(scenario: Scenario) -> Scenario:
    """Say which Python code a scenario names, before any of it runs, and only once."""
    for code in code_in(scenario):
        if code not in _announced:
            _announced.add(code)
            print(f"{scenario.source} runs the Python code {code!r}.", file=sys.stderr, flush=True)
    return scenario


def code_in(scenario: Scenario) -> list[str]:
    absolute = anchored(scenario)
    hardware = absolute.hardware.parts() if absolute.hardware else []
    sensing = [absolute.sensing, *absolute.sensing.prior] if absolute.sensing else []
    parts = *absolute.vehicles.values(), *absolute.density, *hardware, *sensing, absolute.cost
    return [code for part in parts if part and (code := part.code())]


def as_tables(value: Any) -> Any:
    """Python's values as a scenario file would hold them."""
    if isinstance(value, Mapping):
        return {key: as_tables(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [as_tables(item) for item in value]
    if isinstance(value, np.ndarray | np.generic):
        return value.tolist()
    if isinstance(value, os.PathLike):
        return str(Path(value).absolute())
    if hasattr(value, "dynamics") and not callable(value):
        kind = type(value).__name__
        raise InputError(
            f"give the class {kind} itself as `source`, and its arguments as `parameters`"
        )
    return _source_of(value) if callable(value) else value


def _source_of(code: Any) -> str:
    """The name under which another process can load a function or class."""
    module, name = inspect.getmodule(code), getattr(code, "__qualname__", "<object>")
    file = getattr(module, "__file__", None)
    is_script = module is not None and module.__name__ == "__main__"
    # A shell may have a `__file__` that is none, or is left over from a script that it once ran.
    is_in_file = file and Path(file).is_file() and not (is_script and "get_ipython" in vars(module))
    if not (module and file and is_in_file) or _named(module, name) is not code:
        from covey.scenario.snapshots import snapshot  # Late, because every command loads this.

        newer = _named(module, name)
        if type(newer) is type(code) and newer != code:
            cure = "to use the new one, run the cell that passes it again"
            warnings.warn(
                f"{name} has been defined anew, and this is the old one; {cure}", stacklevel=1
            )
        source = snapshot(code)
        _announced.add(source)  # The user has it before their eyes.
        return source
    if is_script and b"__name__" not in Path(file).read_bytes():
        raise InputError(
            f"{file}: every agent imports this script to find {name}; "
            'put the code that runs covey under `if __name__ == "__main__":`'
        )
    in_package = module.__package__ and not module.__name__.startswith(("__main__", MODULE_PREFIX))
    return f"{module.__name__ if in_package else Path(file).absolute()}:{name}"


def _named(holder: object, name: str) -> object:
    for part in name.split("."):
        holder = getattr(holder, part, None)
    return holder

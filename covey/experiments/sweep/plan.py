"""Which runs a sweep is made of, and the name under which each is kept."""

import contextlib
import functools
import hashlib
import importlib.util
import itertools
import json
import math
import numbers
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any, NamedTuple

from covey.checks.doubts import IDLE_SEEDS
from covey.common.errors import InputError
from covey.hardware.emulators.staging import without_hardware
from covey.results.inputs import needed_files
from covey.scenario import Scenario
from covey.scenario.digests import file_digest
from covey.scenario.loading import ScenarioLike, as_tables, code_in, load

RUNS_MAX, _ERRORS_TOLD = 100_000, 3
_ALIKE = (
    "Some settings give the very same run, which is made once. "
    "A sweep has ideal vehicles, so it ignores [rig] and most of [hardware]."
)
_PACKAGES = "agent", "coordinator", "hardware", "protocol"


class Case(NamedTuple):
    values: dict[str, Any]
    """Of the varied keys, as a table's cells."""
    seed: int
    scenario: Scenario | InputError
    name: str
    """Equal only for runs that must come out equal."""


class Plan(NamedTuple):
    title: str
    keys: list[str]
    cases: list[Case]
    doubts: list[str]


def plan_sweep(
    scenario: ScenarioLike,
    vary: Mapping[str, Iterable[Any]],
    seeds: int | Iterable[int],
    fixed: Mapping[str, Any] | None = None,
) -> Plan:
    """`fixed` overrides keys for every run. A combination that is invalid is one failed run."""
    choices, fixed = {key: _listed(key, values) for key, values in vary.items()}, fixed or {}
    if "seed" in choices:
        if not (isinstance(seeds, int) and seeds == 1):
            raise InputError("sweep: seeds are given twice; leave `seed` out of the varied keys")
        seeds = choices.pop("seed")
    count = (
        int(seeds) if isinstance(seeds, numbers.Integral) else len(seeds := _listed("seeds", seeds))
    )
    if not 0 < (runs := count * math.prod(map(len, choices.values()))) <= RUNS_MAX:
        raise InputError(f"sweep: that is {runs:,} runs; ask for 1 to {RUNS_MAX:,}")

    def loaded(changes: Mapping[str, Any]) -> Scenario | InputError:
        try:
            return without_hardware(load(scenario, {**fixed, **changes}))
        except InputError as error:
            return error

    settings = [
        dict(zip(choices, row, strict=True)) for row in itertools.product(*choices.values())
    ]
    first = _first_valid(map(loaded, settings))
    numbered = seeds if isinstance(seeds, list) else range(first.seed, first.seed + count)
    cases = []
    for setting, seed in itertools.product(settings, numbered):
        own = loaded(setting | {"seed": seed})
        name = f"seed-{seed}-{_digest(own)}" if isinstance(own, Scenario) else ""
        cases.append(
            Case({_column(key): _cell(value) for key, value in setting.items()}, seed, own, name)
        )
    valid = [case.scenario for case in cases if isinstance(case.scenario, Scenario)]
    _first_valid(case.scenario for case in cases)
    is_idle = count > 1 and not any(each.uses_seed for each in valid)
    doubts = [IDLE_SEEDS] * is_idle + [_ALIKE] * (
        len({c.name for c in cases if c.name}) < len(valid)
    )
    errors = dict.fromkeys(str(c.scenario) for c in cases if isinstance(c.scenario, InputError))
    doubts += [f"A setting cannot run: {error}" for error in list(errors)[:_ERRORS_TOLD]]
    return Plan(first.source.stem, [*map(_column, choices)], cases, doubts)


def _listed(key: object, values: Any) -> list[Any]:
    is_list = isinstance(values, Iterable) and not isinstance(values, str | bytes | Mapping)
    listed = list(itertools.islice(values, RUNS_MAX + 1)) if is_list else []
    if not (isinstance(key, str) and listed):
        raise InputError(f'sweep: {key!r} needs a list of values, as {{"planner.every": [5, 10]}}')
    return list(as_tables(listed))


def _first_valid(scenarios: Iterable[Scenario | InputError]) -> Scenario:
    """If there is none, a key is probably misspelt, and that is bad input."""
    errors = []
    for each in scenarios:
        if isinstance(each, Scenario):
            return each
        errors.append(each)
    raise errors[0]


def _column(key: str) -> str:
    """The result of a run is called `cost` too."""
    return "[cost]" if key == "cost" else key


def _cell(value: Any) -> Any:
    is_flat = isinstance(value, str | int | float | None)
    return value if is_flat else json.dumps(value, ensure_ascii=False, default=str)


def _digest(scenario: Scenario) -> str:
    """Of the scenario, its files and modules, and covey itself, so that edits are noticed."""
    unmoored = scenario.with_inputs(lambda file: Path(file).name).model_dump_json()
    files = *needed_files(scenario), *filter(None, map(_module_file, code_in(scenario)))
    parts = unmoored, *map(file_digest, files), _own_digest()
    return hashlib.sha256(" ".join(parts).encode(errors="replace")).hexdigest()[:12]


def _module_file(source: str) -> Path | None:
    place = source.rpartition(":")[0]
    with contextlib.suppress(ImportError, ValueError):  # The run will say what is wrong.
        spec = None if place.endswith(".py") else importlib.util.find_spec(place)
        return Path(spec.origin) if spec and spec.origin else None
    return None


@functools.cache
def _own_digest() -> str:
    package = Path(__file__).parents[2]
    beside = [] if (package / _PACKAGES[0]).is_dir() else [package.parent / n for n in _PACKAGES]
    files = (f for top in (package, *beside) for kind in ("*.py", "*.c") for f in top.rglob(kind))
    return "".join(sorted(file_digest(file) for file in files if "_acados" not in file.parts))

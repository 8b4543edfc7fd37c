"""Campaigns: many random fault schedules, and the smallest that still breaks something."""

import itertools
import math
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import Executor
from dataclasses import dataclass
from pathlib import Path

from covey.checks import require_runnable
from covey.scenarios import find_scenario
from covey.sim.harness.schedules import random_faults
from covey.sim.harness.trial import Trial, faults_end, recovery_time, run_trial
from covey.sim.harness.violation import Violation
from covey.workers import executor
from protocol.errors import InputError
from protocol.scenario import Scenario, scenario_to_toml
from protocol.scenario.faults import Fault
from protocol.scenario.paths import anchored

_SHRUNK_MAX = 3


@dataclass(frozen=True)
class Failure:
    seed: int
    violations: tuple[Violation, ...]
    scenario: Scenario
    """Replays it in virtual time. The first few failures are shrunk to the faults that matter."""
    file: Path | None


@dataclass(frozen=True)
class Campaign:
    runs: int
    failures: tuple[Failure, ...]
    least_gap: float


def chaos(
    scenario: Scenario | str | Path,
    runs: int = 20,
    seed: int = 0,
    *,
    cluster: str | None = None,
    out: Path | str | None = None,
    progress: Callable[[int], None] = lambda done: None,
) -> Campaign:
    """Run the scenario under `runs` random fault schedules, on every core or on a Dask cluster.

    Run k has the seed `seed + k`, and its schedule adds to the scenario's own faults. With `out`,
    each failure is saved there as a scenario file.
    """
    scenario = anchored(scenario if isinstance(scenario, Scenario) else find_scenario(scenario))
    require_runnable(scenario)
    if runs < 1 or not 0 <= seed < 2**62:
        raise InputError("a campaign needs at least one run, and a seed that is not negative")
    cases = [chaos_case(scenario, seed + run) for run in range(runs)]
    with executor(cluster) as pool:
        trials: list[Trial] = []
        for trial in pool.map(run_trial, cases):
            trials.append(trial)
            progress(len(trials))
        failed = [
            (case, trial) for case, trial in zip(cases, trials, strict=True) if trial.violations
        ]
        failed[:_SHRUNK_MAX] = [shrink(*failure, pool) for failure in failed[:_SHRUNK_MAX]]
    failures = tuple(
        Failure(case.seed, tuple(trial.violations), case, _save(case, trial, out))
        for case, trial in failed
    )
    return Campaign(runs, failures, min(trial.least_gap for trial in trials))


def chaos_case(scenario: Scenario, seed: int) -> Scenario:
    """The scenario with this seed's faults, and with time to recover from them."""
    faults = scenario.faults + random_faults(scenario, seed)
    case = scenario.model_copy(update={"seed": seed, "faults": faults})
    # Shortening the run would speed up a density that is fitted to it.
    least = scenario.duration * any(term.follows_duration() for term in scenario.density)
    duration = max(least, math.ceil(faults_end(case) + recovery_time(case)))
    return case.model_copy(update={"duration": float(duration)})


def shrink(case: Scenario, trial: Trial, pool: Executor | None = None) -> tuple[Scenario, Trial]:
    """Drop faults for as long as the same kind of violation remains, then cut the run short."""
    kind = trial.violations[0].kind
    while case.faults:
        smaller = [case.model_copy(update={"faults": rest}) for rest in _without_one(case.faults)]
        trials = (pool.map if pool else map)(run_trial, smaller)
        still = (pair for pair in zip(smaller, trials, strict=True) if _first(pair[1], kind))
        if (found := next(still, None)) is None:
            break
        case, trial = found
    violation = _first(trial, kind)
    if violation and kind != "recovery" and not any(t.follows_duration() for t in case.density):
        case = case.model_copy(update={"duration": float(math.ceil(violation.time + 0.5))})
    return case, trial


def _without_one(faults: Sequence[Fault]) -> Iterator[tuple[Fault, ...]]:
    return itertools.combinations(faults, len(faults) - 1)


def _first(trial: Trial, kind: str) -> Violation | None:
    return next((violation for violation in trial.violations if violation.kind == kind), None)


def _save(case: Scenario, trial: Trial, out: Path | str | None) -> Path | None:
    if out is None:
        return None
    stem = f"{case.source.stem}-seed-{case.seed}"
    names = (f"{stem}.toml" if n == 1 else f"{stem}-{n}.toml" for n in itertools.count(1))
    path = next(path for name in names if not (path := Path(out, name)).exists())
    path.parent.mkdir(parents=True, exist_ok=True)
    heading = "".join(f"# {violation}\n" for violation in trial.violations)
    replay = "# Replay it with: covey sim THIS_FILE --fast\n"
    path.write_text(heading + replay + scenario_to_toml(case), encoding="utf-8")
    return path

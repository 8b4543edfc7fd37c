"""Campaigns: many random fault schedules, and the smallest that still breaks something."""

import functools
import itertools
import math
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

from covey.checks.runnable import require_runnable
from covey.common.errors import InputError
from covey.hardware.emulators.staging import without_hardware
from covey.models import build_vehicles
from covey.results.safety.violation import Violation
from covey.scenario import Scenario, scenario_to_toml
from covey.scenario.loading import find_scenario
from covey.scenario.paths import anchored
from covey.sim.harness.recovery import faults_end, recovery_time
from covey.sim.harness.schedules import random_schedule, tracker_faults
from covey.sim.harness.trial import Trial, run_trial
from covey.sim.harness.triggers import Trigger, delayed
from covey.system.runner import Runner, runner

_SHRUNK_MAX = 3


class Case(NamedTuple):
    scenario: Scenario
    aims: tuple[Trigger, ...]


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
    with runner(cluster) as pool:
        trials: list[Trial] = []
        for trial in pool.map(run_case, cases):
            trials.append(trial)
            progress(len(trials))
        failed = [(trial.scenario, trial) for trial in trials if trial.violations]
        failed[:_SHRUNK_MAX] = [shrink(*failure, pool) for failure in failed[:_SHRUNK_MAX]]
    failures = tuple(
        Failure(case.seed, tuple(trial.violations), case, _save(case, trial, out))
        for case, trial in failed
    )
    return Campaign(runs, failures, min(trial.least_gap for trial in trials))


def chaos_case(scenario: Scenario, seed: int) -> Case:
    """The scenario with this seed's faults, and with time to recover from them."""
    faults, aims = random_schedule(scenario, seed)
    faults += tracker_faults(scenario, seed)
    case = scenario.model_copy(update={"seed": seed, "faults": scenario.faults + faults})
    latest = [delayed(fault, aim.latest_s) for aim in aims for fault in aim.faults]
    at_worst = case.model_copy(update={"faults": (*case.faults, *latest)})
    duration = math.ceil(faults_end(at_worst) + recovery_time(at_worst, build_vehicles(scenario)))
    # Shortening the run would speed up a density that is fitted to it.
    least = scenario.duration * _follows_duration(scenario)
    return Case(case.model_copy(update={"duration": float(max(least, duration))}), aims)


def run_case(case: Case) -> Trial:
    return run_trial(case.scenario, case.aims)


def shrink(case: Scenario, trial: Trial, pool: Runner | None = None) -> tuple[Scenario, Trial]:
    """Cut the run short, and drop faults for as long as the same kind of violation remains."""
    kind = trial.violations[0].kind
    rerun = functools.partial(run_trial, judge_recovery=kind == "recovery")
    while True:
        if kind != "recovery" and not _follows_duration(case):
            end = math.ceil(min(v.time for v in trial.violations if v.kind == kind) + 0.5)
            case = case.model_copy(update={"duration": min(float(end), case.duration)})
        smaller = list(_simpler(case))
        trials = (pool.map if pool else map)(rerun, smaller)
        still = (t for t in trials if any(violation.kind == kind for violation in t.violations))
        if (found := next(still, None)) is None:
            return case, trial
        case, trial = found.scenario, found


def replay_flags(scenario: Scenario) -> str:
    return "--fast --tyres" if scenario.hardware else "--fast"


def write_replay(path: Path, case: Scenario, violations: Iterable[Violation]) -> None:
    path.parent.mkdir(parents=True, exist_ok=True)
    heading = "".join(f"# {' '.join(str(violation).split())}\n" for violation in violations)
    replay = f"# Replay it with: covey sim THIS_FILE {replay_flags(case)}\n"
    path.write_text(heading + replay + scenario_to_toml(case), encoding="utf-8")


def _follows_duration(scenario: Scenario) -> bool:
    return any(term.follows_duration() for term in scenario.density)


def _simpler(case: Scenario) -> Iterator[Scenario]:
    """Without half of the faults, then a quarter and so on down to one, and without tyres."""
    faults, size = case.faults, len(case.faults)
    while size:
        size = (size + 1) // 2
        for first in reversed(range(0, len(faults), size)):
            yield case.model_copy(update={"faults": faults[:first] + faults[first + size :]})
        size *= size > 1
    if case.hardware:
        yield without_hardware(case)


def _save(case: Scenario, trial: Trial, out: Path | str | None) -> Path | None:
    if out is None:
        return None
    stem = f"{case.source.stem}-seed-{case.seed}"
    names = (f"{stem}.toml" if n == 1 else f"{stem}-{n}.toml" for n in itertools.count(1))
    path = next(path for name in names if not (path := Path(out, name)).exists())
    write_replay(path, case, trial.violations)
    return path

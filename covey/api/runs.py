"""Runs a scenario from Python, once, for many values, or under random faults."""

import contextlib
import math
import os
import sys
import warnings
from collections.abc import Callable, Iterable, Iterator, Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Any

from covey.api.fleet import Fleet
from covey.api.lines import SteppedLine, VirtualLine
from covey.api.result import Result
from covey.common.arrays import Array
from covey.common.code import file_being_loaded
from covey.common.errors import InputError
from covey.operate.line import NetworkLine
from covey.results.folder import RunFolder
from covey.results.ideal import best_spots
from covey.scenario.loading import ScenarioLike, load
from covey.sim.launcher import ProcessFleet
from covey.sim.runner import Driver, conclude, driving, prepare, run_scenario

if TYPE_CHECKING:
    from covey.sim.harness.chaos import Campaign


def run(
    scenario: ScenarioLike,
    *,
    fast: bool = False,
    out: str | os.PathLike[str] | None = None,
    on_tick: Callable[[Fleet], object] | None = None,
    report: bool = True,
) -> Result:
    """Simulate a scenario: in real time with a process for each agent, or `fast` in virtual time.

    `out` is a new or empty folder; without it the run goes under `runs/`. `on_tick` is called as
    the run goes on, and may steer it. An unsafe run raises nothing: see `Result.safe`. Without
    `report` no page is drawn.
    """
    _refuse_while_loading("run")
    loaded = load(scenario)
    prepare(loaded)
    virtual = VirtualLine(loaded, owns_time=False)
    fleet: Fleet | None = None
    last_tick = -1

    def on_step(driver: Driver) -> None:
        nonlocal fleet, last_tick
        if on_tick is None:
            return
        if fleet is None:
            if isinstance(driver, ProcessFleet):
                line = stack.enter_context(contextlib.closing(NetworkLine(driver.live)))
                fleet = Fleet(loaded, line)
            else:
                virtual.attach(driver)
                fleet = Fleet(loaded, virtual)
        if driver.time() < 0 or not math.isfinite(fleet.time):
            return
        if (tick := math.floor(driver.time() / loaded.tracker.dt)) > last_tick:
            last_tick = tick
            on_tick(fleet)
        if not isinstance(driver, ProcessFleet):
            virtual.deliver()

    with contextlib.ExitStack() as stack:
        folder = None if out is None else Path(out)
        outcome = run_scenario(
            loaded, folder, fast, on_step, virtual.hear, pass_on_interrupt=True, report=report
        )
    return Result._of_own_run(outcome.folder.path)


@contextlib.contextmanager
def start(
    scenario: ScenarioLike,
    *,
    fast: bool = False,
    out: str | os.PathLike[str] | None = None,
    report: bool = True,
) -> Iterator[Fleet]:
    """Simulate a scenario for as long as a `with` block lasts, whatever its `duration`.

    The block begins once the run has. Leaving it ends the run, which `fleet.result` then judges.
    """
    _refuse_while_loading("start")
    loaded = load(scenario)
    prepare(loaded)
    folder = RunFolder.create(loaded, None if out is None else Path(out))
    virtual, fleet, lasted_s = VirtualLine(loaded, owns_time=True), None, 0.0
    try:
        with driving(loaded, folder, fast, virtual.hear, endless=True) as driver:
            while driver.time() < 0:
                driver.step()
            line = SteppedLine(driver) if isinstance(driver, ProcessFleet) else virtual
            with contextlib.closing(line):
                if isinstance(driver, ProcessFleet):
                    assert isinstance(line, SteppedLine)
                    line.wait_for_agents()
                else:
                    virtual.attach(driver)
                try:
                    yield (fleet := Fleet(loaded, line))
                finally:
                    lasted_s = driver.time()
    finally:
        conclude(folder, folder.set_duration(loaded, lasted_s), report)
        if fleet:
            fleet._result = Result._of_own_run(folder.path)


def place(scenario: ScenarioLike, time: float = 0.0) -> Array:
    """(agents, axes): the best spots for the demand at this time. Nobody is driven."""
    if not 0 <= time < math.inf:
        raise InputError(f"place: the time is {time!r}; give seconds from the start of the run")
    return best_spots(load(scenario), time)


def chaos(
    scenario: ScenarioLike,
    runs: int = 20,
    seed: int = 0,
    *,
    cluster: str | None = None,
    out: str | os.PathLike[str] | None = None,
) -> "Campaign":
    """Run a scenario under random schedules of faults, and shrink any that breaks safety."""
    from covey.sim.harness.chaos import chaos as campaign

    _refuse_while_loading("chaos")
    loaded, folder = load(scenario), None if out is None else Path(out)
    prepare(loaded)
    return campaign(loaded, runs, seed, cluster=cluster, out=folder)


def sweep(
    scenario: ScenarioLike,
    vary: Mapping[str, Iterable[Any]] | None = None,
    seeds: int | Iterable[int] = 1,
    *,
    out: str | os.PathLike[str] | None = None,
    cluster: str | None = None,
    workers: int | None = None,
    progress: bool = True,
) -> list[dict[str, Any]]:
    """Run every combination of the values in `vary` with each seed, in virtual time.

    Returns a flat dict for each run. Called again, it repeats no run that `out` already holds.
    """
    from covey.experiments.sweep.plan import plan_sweep
    from covey.experiments.sweep.running import Sweep

    def say(text: str) -> None:
        if progress:
            print(text, file=sys.stderr, flush=True)

    _refuse_while_loading("sweep")
    plan = plan_sweep(scenario, vary or {}, seeds)
    for doubt in plan.doubts:
        warnings.warn(doubt, stacklevel=2)
    return Sweep(plan, None if out is None else Path(out), say).run(cluster, workers)


def _refuse_while_loading(function: str) -> None:
    if file := file_being_loaded():
        raise InputError(
            f"{file}: calls covey.{function} when it is imported, and every agent imports it; "
            'put that call under `if __name__ == "__main__":`'
        )

"""Runs a scenario from Python, once or under random faults."""

import contextlib
import math
import os
from collections.abc import Callable
from pathlib import Path
from typing import TYPE_CHECKING

from covey.api.fleet import Fleet, NetworkLine, VirtualLine
from covey.api.result import Result
from covey.common.code import file_being_loaded
from covey.common.errors import InputError
from covey.scenario.loading import ScenarioLike, load
from covey.sim.launcher import ProcessFleet
from covey.sim.runner import Driver, prepare, run_scenario

if TYPE_CHECKING:
    from covey.sim.harness.chaos import Campaign


def run(
    scenario: ScenarioLike,
    *,
    fast: bool = False,
    out: str | os.PathLike[str] | None = None,
    on_tick: Callable[[Fleet], object] | None = None,
) -> Result:
    """Simulate a scenario: in real time with a process for each agent, or `fast` in virtual time.

    `out` is a new or empty folder; without it the run goes under `runs/`. `on_tick` is called as
    the run goes on, and may steer it. An unsafe run raises nothing: see `Result.safe`.
    """
    _refuse_while_loading("run")
    loaded = load(scenario)
    prepare(loaded)
    virtual = VirtualLine(loaded)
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
                fleet = Fleet(loaded, virtual)
        if driver.time() < 0 or not math.isfinite(fleet.time):
            return
        if (tick := math.floor(driver.time() / loaded.tracker.dt)) > last_tick:
            last_tick = tick
            on_tick(fleet)
        if not isinstance(driver, ProcessFleet):
            virtual.deliver(driver)

    with contextlib.ExitStack() as stack:
        folder = None if out is None else Path(out)
        outcome = run_scenario(loaded, folder, fast, on_step, virtual.hear, pass_on_interrupt=True)
    return Result._of_own_run(outcome.folder.path)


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


def _refuse_while_loading(function: str) -> None:
    if file := file_being_loaded():
        raise InputError(
            f"{file}: calls covey.{function} when it is imported, and every agent imports it; "
            'put that call under `if __name__ == "__main__":`'
        )

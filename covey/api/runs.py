"""Load or build a scenario, run it, and read the results as arrays."""

import contextlib
import json
import math
import os
from collections.abc import Callable
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any

from covey.api.fleet import Fleet, NetworkLine, VirtualLine
from covey.coordinator.coverage.cost import arena_cost
from covey.protocol.common.arrays import Array
from covey.protocol.common.code import file_being_loaded
from covey.protocol.common.errors import InputError
from covey.results.demand import DemandHistory
from covey.results.folder import RunFolder
from covey.results.trace import read_trace
from covey.scenarios import ScenarioLike, announce, load
from covey.sim.launcher import ProcessFleet
from covey.sim.runner import Driver, prepare, run_scenario

if TYPE_CHECKING:
    from covey.sim.harness.chaos import Campaign


class Result:
    """A run's folder, read back. Arrays are the ground truth, with agents ordered as `names`."""

    def __init__(self, folder: str | os.PathLike[str]) -> None:
        self.folder = Path(folder).absolute()
        files = RunFolder(self.folder)
        if not files.summary_file.is_file():
            raise InputError(
                f"{folder}: has no summary.json; give the folder of a run that is over"
            )
        self.scenario = files.scenario()
        self.names = self.scenario.names
        try:
            self.summary: dict[str, Any] = json.loads(files.summary_file.read_bytes())
            """What `summary.json` holds."""
            self.safe: bool = self.summary["safe"]
        except (ValueError, LookupError, TypeError):
            cure = "make it anew with `covey report`"
            raise InputError(f"{files.summary_file}: is damaged; {cure}") from None
        trace = read_trace(files.trace_file, self.scenario)
        self.times: Array = trace.times
        """(ticks,)"""
        self.positions: Array = trace.positions
        """(ticks, agents, axes)"""
        self.headings: Array = trace.headings
        """(ticks, agents). Zero for a vehicle without one."""
        self.speeds: Array = trace.speeds
        """(ticks, agents)"""

    @cached_property
    def costs(self) -> Array:
        """(ticks,) the locational cost H of all vehicles, under the demand of each moment."""
        density = DemandHistory.of(RunFolder(self.folder), announce(self.scenario))
        return arena_cost(density, self.positions, self.times, self.scenario.arena)

    def __repr__(self) -> str:
        figures = (f"{key}={self.summary[key]}" for key in ("safe", "cost", "least_gap"))
        return f"Result({str(self.folder)!r}, {', '.join(figures)})"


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
    return Result(outcome.folder.path)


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

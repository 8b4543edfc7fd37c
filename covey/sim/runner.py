"""Runs a scenario on either driver, and leaves a whole run folder however the run ends."""

import contextlib
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import NamedTuple

import numpy as np

from covey.agent.control.tracker import Tracker, build_tracker
from covey.checks.runnable import require_runnable
from covey.coordinator.demand import build_density
from covey.hardware.sensors.own import sensor_class
from covey.models import build_vehicles
from covey.protocol.log.records import Record
from covey.report import write_report, write_text
from covey.results.folder import RunFolder
from covey.results.summary import Summary, summarise
from covey.results.trace import TraceStore, TraceWriter
from covey.scenario import Scenario
from covey.sim.launcher import ProcessFleet
from covey.sim.logs import FleetLogs
from covey.sim.virtual import Recorder, VirtualFleet
from covey.system.spawn import interruption
from covey.system.workers import core_count

Driver = VirtualFleet | ProcessFleet

_POOL_WORTH_AGENT_S = 60.0  # A shorter run is over before worker processes have paid their way.
_REHEARSED_TICKS_MAX = 2000


class Outcome(NamedTuple):
    folder: RunFolder
    summary: Summary


def prepare(scenario: Scenario) -> list[Tracker]:
    """Check the scenario and build its solvers, which refuses bad input before anything runs."""
    require_runnable(scenario)
    last = scenario.ticks + scenario.planner.horizon + 2 * scenario.planner.every
    ticks = np.unique(np.linspace(0, last, _REHEARSED_TICKS_MAX).round())
    for known in (scenario, scenario.as_told()) if scenario.sensing else (scenario,):
        if known.density:
            build_density(known).rehearse(ticks * scenario.tracker.dt)
    if scenario.sensing and not (scenario.sensing.topic if scenario.is_real else scenario.density):
        sensor_class(scenario)
    vehicles = build_vehicles(scenario)
    kinds = {(vehicle, scenario.tracker_horizon(i)): i for i, vehicle in enumerate(vehicles)}
    return [build_tracker(scenario, index, vehicles[index]) for index in kinds.values()]


def run_scenario(
    scenario: Scenario,
    out: Path | None = None,
    fast: bool = False,
    on_step: Callable[[Driver], None] = lambda driver: None,
    on_record: Recorder = lambda index, record: None,
    pass_on_interrupt: bool = False,
    on_end: Callable[[], None] = lambda: None,
    report: bool = True,
) -> Outcome:
    """`scenario` has been through `prepare`. Ctrl-C ends the run early, and keeps it.

    `on_record` hears the agents of a `fast` run. `on_end` is called before the run is judged.
    """
    folder = RunFolder.create(scenario, out)
    with interruption() as interrupted:
        try:
            with driving(scenario, folder, fast, on_record) as driver:
                while not interrupted.is_set() and driver.step():
                    on_step(driver)
                on_end()
        finally:
            summary = conclude(folder, scenario, report)
    if pass_on_interrupt and interrupted.is_set():
        raise KeyboardInterrupt
    return Outcome(folder, summary)


def conclude(folder: RunFolder, scenario: Scenario, report: bool = True) -> Summary:
    """Write the summary, and the report if it is wanted."""
    folder.trace_file.touch()
    store = TraceStore.read(folder.trace_file, scenario)
    summary = summarise(folder, scenario, store)
    write_text(folder.summary_file, summary.model_dump_json(indent=2) + "\n")
    if report:
        write_report(folder, scenario, summary, store)
    return summary


@contextlib.contextmanager
def driving(
    scenario: Scenario,
    folder: RunFolder,
    fast: bool,
    on_record: Recorder,
    endless: bool = False,
    cores: int | None = None,
) -> Iterator[Driver]:
    """An `endless` run goes on past the scenario's duration."""
    if not fast:
        with contextlib.closing(ProcessFleet(scenario, folder, endless)) as processes:
            yield processes
        return

    def record(index: int, record: Record) -> None:
        logs.write(index, record)
        on_record(index, record)

    is_long = scenario.duration * len(scenario.agents) > _POOL_WORTH_AGENT_S
    workers = cores or (core_count() if is_long else 1)
    with (
        contextlib.closing(
            TraceWriter(folder.trace_file, scenario, build_vehicles(scenario))
        ) as trace,
        contextlib.closing(FleetLogs(scenario, folder)) as logs,
        contextlib.closing(
            VirtualFleet(scenario, record, trace.write, workers, endless=endless)
        ) as fleet,
    ):
        yield fleet

"""Runs a scenario on either driver, and leaves a whole run folder however the run ends."""

import contextlib
from collections.abc import Callable
from pathlib import Path
from typing import NamedTuple

import numpy as np

from agent.tracker import Tracker, build_tracker
from coordinator.densities import build_density
from covey.checks import require_runnable
from covey.processes.spawn import interruption
from covey.reach import reach_of
from covey.report import write_report
from covey.results.folder import RunFolder
from covey.results.summary import Summary, summarise
from covey.results.trace import TraceWriter
from covey.sim.launcher import ProcessFleet
from covey.sim.virtual import Recorder, VirtualFleet
from covey.workers import core_count
from hardware.vehicles import build_fleet
from protocol.log import LogFile
from protocol.records import Record
from protocol.scenario import Scenario

Fleet = VirtualFleet | ProcessFleet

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
    build_density(scenario).rehearse(ticks * scenario.tracker.dt)
    fleet = build_fleet(scenario)
    kinds = {(vehicle, scenario.tracker_horizon(i)): i for i, vehicle in enumerate(fleet)}
    return [build_tracker(scenario, index, fleet[index]) for index in kinds.values()]


def run_scenario(
    scenario: Scenario,
    out: Path | None = None,
    fast: bool = False,
    on_step: Callable[[Fleet], None] = lambda fleet: None,
    on_record: Recorder = lambda index, record: None,
    pass_on_interrupt: bool = False,
) -> Outcome:
    """`scenario` has been through `prepare`. Ctrl-C ends the run early, and keeps it.

    `on_record` hears the agents of a `fast` run.
    """
    folder = RunFolder.create(scenario, out)
    with interruption() as interrupted:
        try:
            with contextlib.ExitStack() as stack:
                fleet = (
                    _virtual(scenario, folder, stack, on_record)
                    if fast
                    else ProcessFleet(scenario, folder)
                )
                stack.callback(fleet.close)
                while not interrupted.is_set() and fleet.step():
                    on_step(fleet)
        finally:
            summary = conclude(folder, scenario)
    if pass_on_interrupt and interrupted.is_set():
        raise KeyboardInterrupt
    return Outcome(folder, summary)


def conclude(folder: RunFolder, scenario: Scenario) -> Summary:
    """Write the summary and the report."""
    folder.trace_file.touch()
    summary = summarise(folder, scenario)
    summary.notes += reach_of(scenario).warnings()
    folder.summary_file.write_text(summary.model_dump_json(indent=2) + "\n", encoding="utf-8")
    write_report(folder, scenario, summary)
    return summary


def _virtual(
    scenario: Scenario, folder: RunFolder, stack: contextlib.ExitStack, on_record: Recorder
) -> VirtualFleet:
    trace = TraceWriter(folder.trace_file, scenario, build_fleet(scenario))
    logs = [LogFile(folder.next_log(name)) for name in scenario.names]
    stack.callback(trace.close)
    for log in logs:
        stack.callback(log.close)

    def record(index: int, record: Record) -> None:
        logs[index].write(record)
        on_record(index, record)

    workers = core_count() if scenario.duration * len(logs) > _POOL_WORTH_AGENT_S else 1
    return VirtualFleet(scenario, record, trace.write, workers)

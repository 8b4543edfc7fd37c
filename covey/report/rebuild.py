"""Judges a run from its gathered files. Real vehicles leave no trace, so their logs stand in."""

import itertools
from dataclasses import replace

import numpy as np
from scipy.cluster.hierarchy import DisjointSet

from covey.common.errors import InputError
from covey.models import Vehicle, build_vehicles
from covey.protocol.log.files import read_logs
from covey.protocol.log.records import StartRecord, TickRecord
from covey.report.gather import ONE_RUN, Gathered
from covey.report.history import DRIVING, History, pause_s_max
from covey.report.planned import planned_run
from covey.report.recorded import recorded_run
from covey.report.run import Run
from covey.results.folder import RunFolder
from covey.results.safety.agreement import pair_of
from covey.results.summary import summarise
from covey.results.trace import TraceStore, trace_row
from covey.scenario import Scenario

_OVERRUN_S = 1.0  # Agents tick on for a moment while a run is being shut down.
_POSES_MAX = 10**9
_BATCH_TICKS = 2048


def rebuild(gathered: Gathered) -> Run:
    """This runs the Python code that the scenario names."""
    folder, scenario, trace_file, notes = gathered
    store = TraceStore.read(trace_file, scenario) if trace_file else None
    if trace_file and store and RunFolder(trace_file.parent).plan_file.is_file():
        return planned_run(folder, scenario, store)
    try:
        vehicles = build_vehicles(scenario)
    except InputError as failure:
        if not (trace_file and store):
            raise
        return recorded_run(folder, scenario, trace_file.parent, store, failure)
    is_truth = bool(store and store.ticks)
    store = store if store and is_truth else _logged_trace(folder, scenario, vehicles)
    summary = summarise(folder, scenario, store, is_truth)
    summary.notes += notes
    run = replace(Run.of(folder, scenario, summary, store, vehicles), ground_truth=is_truth)
    _check_one_run(folder, scenario, run.histories)
    return run


def _check_one_run(folder: RunFolder, scenario: Scenario, histories: list[History]) -> None:
    """Walls and partitions are named by hashes, so two runs of one scenario have none in common."""
    one_run, first_to_obey = DisjointSet(range(len(histories))), dict[str, int]()
    for index, history in enumerate(histories):
        for name in history.partitions:
            one_run.merge(index, first_to_obey.setdefault(name, index))
    # Agents that were never neighbours have nothing in common in one run either.
    pairs = [set(map(pair_of, history.partitions)) for history in histories]
    partners = list(itertools.pairwise(i for i, own in enumerate(pairs) if None in own))
    partners += [
        pair
        for index, own in enumerate(pairs)
        for pair in sorted(filter(None, own))
        if pair[0] == index and pair[1] < len(pairs) and pair in pairs[pair[1]]
    ]
    for pair in partners:
        driving = (histories[i].ticks[histories[i].modes == DRIVING] for i in pair)
        if not one_run.connected(*pair) and len(np.intersect1d(*driving)):
            logs = " and ".join(str(folder.logs(scenario.names[i])[0]) for i in pair)
            raise InputError(f"{logs} are of different runs; {ONE_RUN}")


def _logged_trace(folder: RunFolder, scenario: Scenario, vehicles: list[Vehicle]) -> TraceStore:
    """Where each agent took itself to be, from where the logs begin."""
    store, dt, firsts, last = TraceStore(scenario), scenario.tracker.dt, [], -1
    topics = frozenset({StartRecord.topic, TickRecord.topic})
    for index, (name, vehicle) in enumerate(zip(scenario.names, vehicles, strict=True)):
        rows: dict[int, list[float]] = {}
        tick, has_begun = -1, False
        for record in read_logs(folder.logs(name), topics):
            if isinstance(record, StartRecord) and not has_begun:
                has_begun = True
                firsts.append(max(round(record.time / dt), 0) if record.part else 0)
            if not (isinstance(record, TickRecord) and record.tick >= 0):
                continue
            if record.tick * len(vehicles) > _POSES_MAX:
                raise InputError(
                    f"{scenario.source}: the logs span {record.tick} ticks of {len(vehicles)} "
                    f"agents, and a report holds {_POSES_MAX:,} poses; "
                    "read them with the mcap library"
                )
            goes_on = 0 < (record.tick - tick) * dt <= pause_s_max(dt)
            if rows and (not goes_on or len(rows) == _BATCH_TICKS):
                _put(store, index, rows)
                rows = {tick: rows[tick]} if goes_on else {}
            tick, last = record.tick, max(last, record.tick)
            rows[tick] = trace_row(vehicle, np.array(record.state))
        if rows:
            _put(store, index, rows)
    if (last - scenario.ticks) * dt <= _OVERRUN_S:
        last = min(last, scenario.ticks)
    store.ticks = range(min(min(firsts, default=0), last + 1), last + 1)
    return store


def _put(store: TraceStore, agent: int, rows: dict[int, list[float]]) -> None:
    """With the ticks that it skipped filled in."""
    ticks, table = list(rows), np.array(list(rows.values()))
    table[:, -2] = np.unwrap(table[:, -2])
    every = np.arange(ticks[0], ticks[-1] + 1)
    table = np.column_stack([np.interp(every, ticks, column) for column in table.T])
    table[:, -2] = (table[:, -2] + np.pi) % (2 * np.pi) - np.pi
    store.put(agent, ticks[0], table)

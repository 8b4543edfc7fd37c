"""Judges a run from its gathered files. Real vehicles leave no trace, so their logs stand in."""

import itertools

import numpy as np
from scipy.cluster.hierarchy import DisjointSet

from covey.common.errors import InputError
from covey.models import Vehicle, build_vehicles
from covey.protocol.log.files import read_log
from covey.protocol.log.records import TickRecord
from covey.report.gather import ONE_RUN, Gathered
from covey.report.history import DRIVING, History, read_history, running
from covey.report.measures import known_gaps
from covey.report.planned import planned_run
from covey.report.recorded import recorded_run
from covey.report.run import Run
from covey.results.folder import RunFolder
from covey.results.safety.agreement import pair_of
from covey.results.safety.observer import Observer
from covey.results.safety.violation import Violation
from covey.results.summary import Summary, summarise
from covey.results.trace import Trace, read_trace, trace_of, trace_row
from covey.results.warnings import listed
from covey.scenario import Scenario

_OVERRUN_S = 1.0  # Agents tick on for a moment while a run is being shut down.
_POSES_MAX = 50_000_000


def rebuild(gathered: Gathered) -> Run:
    """This runs the Python code that the scenario names."""
    folder, scenario, trace_file, notes = gathered
    if trace_file and RunFolder(trace_file.parent).plan_file.is_file():
        return planned_run(folder, scenario, read_trace(trace_file, scenario))
    try:
        vehicles = build_vehicles(scenario)
    except InputError as failure:
        return recorded_run(folder, scenario, trace_file, failure)
    histories = [read_history(folder.logs(name)) for name in scenario.names]
    _check_one_run(folder, scenario, histories)
    trace = read_trace(trace_file, scenario) if trace_file else None
    ground_truth = trace is not None and len(trace.times) > 0
    if trace is not None and ground_truth:
        summary = summarise(folder, scenario, trace)
    else:
        trace = _logged_trace(scenario, vehicles, histories)
        summary = _logged_summary(folder, scenario, vehicles, trace)
    summary.notes += notes
    return Run(folder, scenario, vehicles, histories, trace, summary, ground_truth)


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


def _logged_trace(scenario: Scenario, vehicles: list[Vehicle], histories: list[History]) -> Trace:
    """Where each agent took itself to be. NaN while it was not running."""
    dt = scenario.tracker.dt
    last = max((int(history.ticks[-1]) for history in histories if len(history.ticks)), default=-1)
    if (last - scenario.ticks) * dt <= _OVERRUN_S:
        last = min(last, scenario.ticks)
    if last * len(vehicles) > _POSES_MAX:
        raise InputError(
            f"{scenario.source}: the logs span {last} ticks of {len(vehicles)} agents, and a "
            f"report holds {_POSES_MAX:,} poses; read them with the mcap library"
        )
    table = np.full((last + 1, len(vehicles), scenario.arena.dimension + 2), np.nan)
    for index, (vehicle, history) in enumerate(zip(vehicles, histories, strict=True)):
        ticks, _ = running(history, last + 1, dt)
        if len(ticks):
            rows = np.array([trace_row(vehicle, state) for state in history.states])
            rows[:, -2] = np.unwrap(rows[:, -2])
            table[ticks, index] = np.array([np.interp(ticks, history.ticks, c) for c in rows.T]).T
    table[..., -2] = (table[..., -2] + np.pi) % (2 * np.pi) - np.pi
    return trace_of(np.arange(last + 1, dtype=float) * dt, table)


def _logged_summary(
    folder: RunFolder, scenario: Scenario, vehicles: list[Vehicle], trace: Trace
) -> Summary:
    """A vehicle is judged only while its log says where it is."""
    summary = summarise(folder, scenario, _held(scenario, trace))
    violations = _violations(folder, scenario, vehicles, trace)
    gaps = known_gaps(trace.positions, scenario.radii)
    notes = ["There is no ground truth: positions are the agents' own estimates, from their logs."]
    unseen = np.isnan(trace.speeds).sum(axis=0) * scenario.tracker.dt
    if names := [n for n, seconds in zip(scenario.names, unseen, strict=True) if seconds > 0.1]:
        notes.append(
            f"The logs do not place {listed(names)} for up to {unseen.max():.1f} s of the run. "
            "A vehicle that is not placed counts in no gap, and is not judged."
        )
    return summary.model_copy(
        update={
            "safe": not violations,
            "violations": list(map(str, violations)),
            "least_gap": float(np.nanmin(gaps)) if np.isfinite(gaps).any() else None,
            "notes": [*summary.notes, *notes],
        }
    )


def _held(scenario: Scenario, trace: Trace) -> Trace:
    """With each vehicle standing where it was last placed, or else at its start."""
    known = np.isfinite(trace.speeds)
    latest = np.maximum.accumulate(np.where(known, np.arange(len(known))[:, None], 0))
    positions = trace.positions[latest, np.arange(known.shape[1])]
    starts = np.array([agent.start for agent in scenario.agents])
    positions = np.where(np.isnan(positions), starts, positions)
    return Trace(trace.times, positions, np.nan_to_num(trace.headings), np.nan_to_num(trace.speeds))


def _violations(
    folder: RunFolder, scenario: Scenario, vehicles: list[Vehicle], trace: Trace
) -> list[Violation]:
    """The observer's, over each stretch of time in which the same vehicles are placed.

    Footprints are not judged: estimates, with their gaps filled in, are too rough for that.
    """
    observer = Observer(scenario, vehicles)
    for index, name in enumerate(scenario.names):
        for log in folder.logs(name):
            for record in read_log(log, frozenset({TickRecord.topic})):
                observer.record(index, record)
    found = list(observer.log_violations())

    known = np.isfinite(trace.speeds)
    changes = np.flatnonzero((known[1:] != known[:-1]).any(axis=1)) + 1
    for first, after in itertools.pairwise([0, *changes.tolist(), len(known)]):
        if placed := np.flatnonzero(known[first:after].any(axis=0)).tolist():
            some = scenario.model_copy(update={"agents": tuple(scenario.agents[i] for i in placed)})
            times, *columns = (array[first:after] for array in trace)
            stretch = Trace(times, *(column[:, placed] for column in columns))
            found += Observer(some, [vehicles[i] for i in placed]).body_violations(stretch)
    return sorted({violation.text: violation for violation in sorted(found, reverse=True)}.values())

"""Finds one run's files among the folders and logs that a user names. It runs none of its code."""

import contextlib
import filecmp
import itertools
import os
from collections import defaultdict
from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

from covey.common.errors import InputError, unreadable
from covey.protocol.log.files import ForeignLogError, read_log
from covey.protocol.log.records import StartRecord, TickRecord
from covey.results.folder import RunFolder
from covey.results.inputs import find_inputs
from covey.scenario import Scenario, load_scenario
from covey.scenario.fields import AGENTS_MAX
from covey.scenario.files import parse_scenario, parse_toml

_DEPTH_MAX = 3
_LOGS_MAX = 8 * AGENTS_MAX
_OVERLAP_S = 1.0
ONE_RUN = "give the files of one run at a time"


class Gathered(NamedTuple):
    folder: RunFolder
    """Where the results go, and which logs they come from."""
    scenario: Scenario
    trace: Path | None
    notes: list[str]


def gather(paths: Sequence[Path], out: Path | None) -> Gathered:
    """The results go to `out`, or else to the first of the paths."""
    files, notes = [file for path in paths for file in _files(path)], []
    if len(files) > _LOGS_MAX:
        raise InputError(f"{paths[0]}: holds more than {_LOGS_MAX} logs; {ONE_RUN}")
    starts: dict[Path, StartRecord] = {}
    for log in _distinct([file for file in files if file.suffix != ".csv"]):
        try:
            start = next(read_log(log, frozenset({StartRecord.topic})), None)
        except ForeignLogError:
            if log in paths:
                raise
            notes.append(f"{log.name} is not a log of covey's, and was left out.")
            continue
        if isinstance(start, StartRecord):
            starts[log] = start
        else:
            notes.append(f"The log {log.name} ends before its first record.")
    traces = _distinct([file for file in files if file.suffix == ".csv"])
    if len(traces) > 1:
        raise InputError(f"{traces[0]} and {traces[1]} are of different runs; {ONE_RUN}")

    folders = list(
        dict.fromkeys(path if path.is_dir() else path.parent for path in [*paths, *files])
    )
    scenario = _scenario(starts, folders)
    logs: dict[str, list[Path]] = defaultdict(list)
    for log, start in starts.items():
        logs[start.agent].append(log)
    lives = {name: _in_order(found, scenario.tracker.dt) for name, found in logs.items()}
    destination = out or folders[0]
    _check_destination(destination, files)
    return Gathered(RunFolder(destination, lives), scenario, next(iter(traces), None), notes)


def _files(path: Path, depth: int = 0) -> list[Path]:
    """The logs and the trace in a folder or, if it has none, in the folders below it."""
    if not path.is_dir():
        if not path.is_file():
            raise InputError(f"{path}: is no folder and no file; give a run's folder, or its logs")
        return [path]
    try:
        entries = sorted(entry for entry in path.iterdir() if not entry.name.startswith("."))
    except OSError as error:
        raise unreadable(path, error) from None
    files = [e for e in entries if e.is_file() and (e.suffix == ".mcap" or e.name == "trace.csv")]
    if files or depth == _DEPTH_MAX:
        return files
    return [file for entry in entries if entry.is_dir() for file in _files(entry, depth + 1)]


def _distinct(files: list[Path]) -> list[Path]:
    """Without second copies."""
    kept: list[Path] = []
    for file in files:
        if not any(filecmp.cmp(file, other, shallow=False) for other in kept):
            kept.append(file)
    return kept


def _scenario(starts: dict[Path, StartRecord], folders: list[Path]) -> Scenario:
    """The one that the logs hold or, without any log, the folder's."""
    texts = {start.scenario: log for log, start in reversed(starts.items())}
    scenarios = [_parse(text, log) for text, log in texts.items()]
    if not scenarios:
        saved = (RunFolder(path) for path in folders if RunFolder(path).scenario_file.is_file())
        scenarios = [folder.scenario() for folder in itertools.islice(saved, 1)]
    if not scenarios:
        raise InputError(f"{folders[0]}: holds no log of covey's; give a run's folder, or its logs")

    def identity(scenario: Scenario) -> bytes:
        # Each computer keeps the scenario's files in a place of its own.
        return scenario.relocated(lambda file: f"{os.devnull}/{Path(file).name}").fingerprint()

    scenario = max(scenarios, key=lambda scenario: scenario.duration)
    for other in scenarios:
        if identity(other) != identity(scenario):
            raise InputError(f"{other.source} and {scenario.source} ran other scenarios; {ONE_RUN}")
    with contextlib.suppress(InputError):  # Only the folder knows when a caller ended its run.
        saved_one = load_scenario(RunFolder(folders[0]).scenario_file)
        if identity(saved_one) == identity(scenario):
            scenario = scenario.model_copy(update={"duration": saved_one.duration})
    for log, start in starts.items():
        if start.agent not in scenario.names:
            raise InputError(
                f"{log}: its scenario has no agent {start.agent!r}; leave this log out"
            )
    return find_inputs(scenario, folders)


def _parse(text: str, log: Path) -> Scenario:
    try:
        tables = parse_toml(text, log)
    except InputError:
        raise InputError(f"{log}: its scenario is not valid TOML; leave this log out") from None
    return parse_scenario(tables, log)


def _in_order(logs: list[Path], dt: float) -> list[Path]:
    """One agent's lives, which cannot overlap."""
    if len(logs) == 1:
        return logs
    spans = []
    for log in logs:
        ticks = (
            r for r in read_log(log, frozenset({TickRecord.topic})) if isinstance(r, TickRecord)
        )
        first = last = next((record.tick for record in ticks), 0)
        for record in ticks:
            last = record.tick
        spans.append((first, last, log))
    spans.sort()
    for (_, end, one), (begin, after, other) in itertools.pairwise(spans):
        if (min(end, after) - begin) * dt > _OVERLAP_S:
            raise InputError(f"{one} and {other} are one agent's at one time; {ONE_RUN}")
    return [log for *_, log in spans]


def _check_destination(destination: Path, files: list[Path]) -> None:
    """The report of a part of a run must not replace that of the whole, or of another run."""
    if destination.is_dir():
        given = {file.resolve() for file in files}
        for file in _files(destination, _DEPTH_MAX):
            if file.resolve() not in given:
                raise InputError(
                    f"{destination}: also holds {file.name}, so its report is left as it is; "
                    "give the whole folder, or choose a new --out"
                )
    elif destination.exists():
        raise InputError(f"{destination}: is not a folder; choose another --out")

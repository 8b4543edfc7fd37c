"""Runs what a sweep's folder still lacks, and keeps its table up to date.

A run has finished once its folder holds a summary, which is written last and all at once.
"""

import contextlib
import fcntl
import functools
import hashlib
import io
import shutil
import tempfile
import time
import zipfile
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Literal

from pydantic import BaseModel

from covey.common.code import describe_failure
from covey.common.errors import InputError, RunError, unwritable
from covey.experiments.sweep.figure import save_figure
from covey.experiments.sweep.plan import Plan
from covey.experiments.sweep.table import Row, row_of, table_text
from covey.formats.remarks import counted
from covey.report import replacing, write_text
from covey.results.folder import RunFolder
from covey.results.summary import Summary
from covey.scenario import Scenario
from covey.sim.runner import conclude, driving, prepare
from covey.system.runner import runner

_TABLE_EVERY_S = 5.0


class Marker(BaseModel):
    """`sweep.json`, which tells a sweep's folder from any other."""

    format: Literal[1] = 1
    keys: list[str]


class Sweep:
    def __init__(self, plan: Plan, out: Path | None, say: Callable[[str], None]) -> None:
        """Without `out` the folder is named after the plan, so that the same plan resumes."""
        names = repr([(case.values, case.name) for case in plan.cases]).encode()
        usual = Path("runs", f"{plan.title}-sweep-{hashlib.sha256(names).hexdigest()[:8]}")
        self.folder, self._plan, self._say = out or usual, plan, say
        self._outcomes: dict[str, Summary | str] = {}

    def run(self, cluster: str | None = None, workers: int | None = None) -> list[Row]:
        if workers is not None and (cluster is not None or not workers >= 1):
            raise InputError(
                "sweep: give at least one worker, and no number of them with a cluster"
            )
        wanted = {c.name: c.scenario for c in self._plan.cases if isinstance(c.scenario, Scenario)}
        with self._claimed():
            self._outcomes = {name: found for name in wanted if (found := self._summary(name))}
            missing = {name: each for name, each in wanted.items() if name not in self._outcomes}
            already = f", of which {len(self._outcomes)} had finished" * bool(self._outcomes)
            runs = counted(len(wanted), "run")
            self._say(f"Sweeping {self._plan.title} in {self.folder}: {runs}{already}.")
            try:
                if missing:
                    self._run_all(missing, cluster, workers)
            finally:
                rows = self._write_table()
            for name in ("figure.png", "figure.pdf"):
                with replacing(self.folder / name) as draft:
                    save_figure(self._plan.title, self._plan.keys, rows, draft)
        return rows

    def _run_all(self, runs: dict[str, Scenario], cluster: str | None, workers: int | None) -> None:
        names, total, written_at = list(runs), len(runs) + len(self._outcomes), 0.0
        tasks = [
            functools.partial(_run_into, self._run_folder(name).path.absolute(), scenario)
            if cluster is None
            else functools.partial(_run_elsewhere, scenario)
            for name, scenario in runs.items()
        ]
        with runner(cluster, workers) as pool:
            for number, outcome in pool.outcomes(tasks):
                name = names[number]
                if isinstance(outcome, bytes):
                    _unpack(outcome, self._run_folder(name).path)
                self._outcomes[name] = self._summary(name) or _cause(outcome)
                failure = self._outcomes[name]
                failed = f" {name} failed: {failure}" * isinstance(failure, str)
                self._say(f"Done: {len(self._outcomes)} of {total}.{failed}")
                if time.monotonic() > written_at + _TABLE_EVERY_S:
                    self._write_table()
                    written_at = time.monotonic()

    def _write_table(self) -> list[Row]:
        rows = [
            row_of(case, self._outcomes[case.name] if case.name else _cause(case.scenario))
            for case in self._plan.cases
            if case.name in self._outcomes or not case.name
        ]
        write_text(self.folder / "table.csv", table_text(self._plan.keys, rows))
        return rows

    def _run_folder(self, name: str) -> RunFolder:
        return RunFolder(self.folder / "runs" / name)

    def _summary(self, name: str) -> Summary | None:
        try:
            return Summary.model_validate_json(self._run_folder(name).summary_file.read_bytes())
        except (OSError, ValueError):
            return None

    @contextlib.contextmanager
    def _claimed(self) -> Iterator[None]:
        marker, ours = self.folder / "sweep.json", Marker(keys=self._plan.keys)
        cure = "is left as it is; choose a new --out"
        try:
            self.folder.mkdir(parents=True, exist_ok=True)
            if not any(self.folder.iterdir()):
                marker.write_text(ours.model_dump_json(indent=2) + "\n", "utf-8")
            theirs = Marker.model_validate_json(marker.read_bytes())
        except (FileNotFoundError, FileExistsError, ValueError):
            raise InputError(f"{self.folder}: is not a sweep's folder, and {cure}") from None
        except OSError as error:
            raise InputError(f"{self.folder}: {error.strerror}; choose another --out") from None
        if set(theirs.keys) != set(ours.keys):
            varied = ", ".join(theirs.keys) or "seeds alone"
            raise InputError(f"{self.folder}: holds a sweep of {varied}, and {cure}")
        with marker.open("r+b") as file:
            try:
                fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
            except BlockingIOError:
                raise InputError(f"{self.folder}: another sweep is running in it") from None
            yield


def _run_into(path: Path, scenario: Scenario) -> None:
    prepare(scenario)
    shutil.rmtree(path, ignore_errors=True)  # What an interrupted attempt has left.
    folder = RunFolder.create(scenario, path)
    with driving(scenario, folder, True, lambda index, record: None, cores=1) as driver:
        while driver.step():
            pass
    conclude(folder, scenario, report=False)


def _run_elsewhere(scenario: Scenario) -> bytes:
    """A cluster's worker may share no disk with us, so it sends the folder back."""
    packed = io.BytesIO()
    with tempfile.TemporaryDirectory() as scratch, zipfile.ZipFile(packed, "w") as archive:
        _run_into(path := Path(scratch, "run"), scenario)
        for file in sorted(path.rglob("*")):
            archive.write(file, file.relative_to(path))
    return packed.getvalue()


def _unpack(packed: bytes, path: Path) -> None:
    draft = path.with_name(f".draft-{path.name}")
    try:
        for old in (draft, path):
            shutil.rmtree(old, ignore_errors=True)
        zipfile.ZipFile(io.BytesIO(packed)).extractall(draft)
        draft.rename(path)
    except OSError as error:
        raise unwritable(path, error) from None


def _cause(error: object) -> str:
    if isinstance(error, InputError | RunError):
        return " ".join(str(error).split())
    return describe_failure(error) if isinstance(error, Exception) else "its summary is missing"

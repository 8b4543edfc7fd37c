"""A finished run, read back from its folder."""

import contextlib
import json
import math
import os
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from covey.common.arrays import Array
from covey.common.errors import InputError
from covey.coordinator.coverage.cost import arena_cost
from covey.protocol.log.files import read_logs
from covey.protocol.log.records import EstimateRecord, SampleRecord
from covey.results.coverage import late_coverage
from covey.results.demand import DemandHistory
from covey.results.folder import RunFolder
from covey.results.learning import Believed
from covey.results.summary import Summary
from covey.results.trace import Trace, read_trace
from covey.scenario.loading import announce

_READ_AT_ONCE_BYTES = 2**25


class Result:
    """A run's folder, read back. Arrays are the ground truth, with agents ordered as `names`.

    Opening or showing a folder runs none of the Python code in it. Only `costs` does.
    """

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
            self._summary = Summary.model_validate(self.summary)
        except ValueError:
            cure = "make it anew with `covey report`"
            raise InputError(f"{files.summary_file}: is damaged; {cure}") from None
        self.safe: bool = self._summary.safe
        self._may_run_code = False
        with contextlib.suppress(OSError):
            if files.trace_file.stat().st_size > _READ_AT_ONCE_BYTES:
                return
        self._trace = read_trace(files.trace_file, self.scenario)

    @cached_property
    def _trace(self) -> Trace:
        """A long run's is read only when it is asked for."""
        return read_trace(RunFolder(self.folder).trace_file, self.scenario)

    @cached_property
    def times(self) -> Array:
        """(ticks,)"""
        return self._trace.times

    @cached_property
    def positions(self) -> Array:
        """(ticks, agents, axes)"""
        return self._trace.positions

    @cached_property
    def headings(self) -> Array:
        """(ticks, agents). Zero for a vehicle without one."""
        return self._trace.headings

    @cached_property
    def speeds(self) -> Array:
        """(ticks, agents)"""
        return self._trace.speeds

    @classmethod
    def _of_own_run(cls, folder: Path) -> "Result":
        """The user has just run its code, so it may run again without a word."""
        result = cls(folder)
        result._may_run_code = True
        return result

    @property
    def warnings(self) -> list[str]:
        """What the user should know besides whether the run was safe, in plain sentences."""
        return list(self._summary.warnings)

    @property
    def cost_over_ideal(self) -> float | None:
        """In the last third of the run. 1 is as good as agents that jump to the best spots."""
        if "cost_over_ideal" in self.summary:
            return self._summary.cost_over_ideal
        return self._recomputed_ratio if self._can_have_demand() else None

    @cached_property
    def costs(self) -> Array:
        """(ticks,) the locational cost H of all vehicles, under the demand of each moment."""
        if not self._can_have_demand():
            announce(self.scenario)
            self._may_run_code = True
        return arena_cost(self._demand, self.positions, self.times, self.scenario)

    @cached_property
    def samples(self) -> dict[str, Array]:
        """For each agent, rows of time, place and value. The value is NaN if it was not used."""
        files, columns, samples = RunFolder(self.folder), self.scenario.arena.dimension + 2, {}
        for name in self.names:
            logged = read_logs(files.logs(name), frozenset({SampleRecord.topic}))
            records = (record for record in logged if isinstance(record, SampleRecord))
            rows = sorted([r.time, *r.position, math.nan if r.flaw else r.value] for r in records)
            samples[name] = np.array(rows, float).reshape(-1, columns)
        return samples

    def estimate(self, points: ArrayLike, time: float | None = None) -> Array:
        """The demand that the fleet had learned by this time, or by the end, at each point."""
        if not self.scenario.sensing:
            raise InputError("there is no estimate, since the scenario has no [sensing] table")
        places = np.array(points, float).reshape(-1, self.scenario.arena.dimension)
        return self._believed.values(places, self._summary.duration if time is None else time)

    @cached_property
    def _believed(self) -> Believed:
        files, topics = RunFolder(self.folder), frozenset({EstimateRecord.topic})
        logged = (record for name in self.names for record in read_logs(files.logs(name), topics))
        records = (record for record in logged if isinstance(record, EstimateRecord))
        if any(term.code() for term in self.scenario.as_told().density):
            announce(self.scenario)
        return Believed(self.scenario, records)

    def __repr__(self) -> str:
        figures = {key: self.summary.get(key) for key in ("cost", "cost_over_ideal", "least_gap")}
        shown = [f"{key}={value:.4g}" for key, value in figures.items() if value is not None]
        shown += [f"warnings={self.warnings}"] * bool(self.warnings)
        return f"Result({', '.join([repr(str(self.folder)), f'safe={self.safe}', *shown])})"

    def _repr_png_(self) -> bytes:
        """What a notebook shows."""
        from covey.report.glance import glance

        try:
            demand = self._demand if self._can_have_demand() else None
        except InputError:
            demand = None
        summary = self._summary.model_copy(update={"cost_over_ideal": self.cost_over_ideal})
        return glance(self.scenario, self._trace, summary, demand)

    def _can_have_demand(self) -> bool:
        """Without running code that the user has not asked for."""
        parts = *self.scenario.density, self.scenario.cost
        return self._may_run_code or not any(part.code() for part in parts if part)

    @cached_property
    def _demand(self) -> DemandHistory:
        return DemandHistory.of(RunFolder(self.folder), self.scenario)

    @cached_property
    def _recomputed_ratio(self) -> float | None:
        """For a folder whose summary is older than the figure."""
        agents = self._summary.agents
        alive = [name in agents and agents[name].alive for name in self.names]
        counted = alive if any(agent.ticks for agent in agents.values()) else None
        try:
            return late_coverage(self._demand, self.scenario, self._trace, counted).over_ideal
        except InputError:
            return None

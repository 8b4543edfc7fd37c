"""A running fleet as a Python program sees it: where it is, and a way to change its demand."""

import asyncio
import contextlib
import math
import os
import threading
import time
import warnings
from collections.abc import Coroutine, Iterator, Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any, Protocol, TypeVar

import numpy as np

from covey.common.arrays import Array
from covey.common.errors import InputError, RunError
from covey.models import build_vehicles
from covey.operate.operator import Operator, by_cause, demand_message
from covey.operate.running import LiveFleet, simulations
from covey.protocol.log.records import Record, StartRecord, TickRecord
from covey.protocol.network.addresses import AddressBook
from covey.protocol.wire.messages import SetDemand
from covey.scenario import Scenario
from covey.scenario.densities import LiveTerm
from covey.scenario.live import parse_live_terms
from covey.scenario.loading import ScenarioLike, as_tables, load

if TYPE_CHECKING:
    from covey.sim.virtual import VirtualFleet

T = TypeVar("T")

_PATIENCE_S = 3.0
_STRAGGLER_S = 0.3


class OperatorLine(Protocol):
    """How a `Fleet` reaches its agents."""

    def time(self) -> float: ...

    def positions(self) -> Array: ...

    def send(self, terms: Sequence[LiveTerm]) -> None: ...


class Fleet:
    """A running fleet. `covey.run` passes one to `on_tick`, and `covey.connect` gives one."""

    def __init__(self, scenario: Scenario, line: OperatorLine) -> None:
        self.scenario, self._line = scenario, line

    @property
    def time(self) -> float:
        """Seconds of the run, as the agents last reported. NaN until they agree on a start."""
        return self._line.time()

    @property
    def positions(self) -> Array:
        """(agents, axes) as each agent last reported its own. NaN for one that has not."""
        return self._line.positions()

    def set_demand(self, *terms: Mapping[str, Any]) -> None:
        """Replace the density by the sum of these terms, which have the keys of `[[density]]`.

        It returns at once. The density is repeated until each agent has it, or there is a newer.
        """
        self._line.send(parse_live_terms(as_tables(terms), self.scenario.arena.dimension))


class VirtualLine:
    """To the virtual driver, whose records stand in for heartbeats."""

    def __init__(self, scenario: Scenario) -> None:
        self._time = math.nan
        self._positions = np.full((len(scenario.agents), scenario.arena.dimension), np.nan)
        self._demand: SetDemand | None = None
        self._undelivered = False

    def time(self) -> float:
        return self._time

    def positions(self) -> Array:
        return self._positions.copy()

    def send(self, terms: Sequence[LiveTerm]) -> None:
        self._demand = demand_message(self._demand.serial + 1 if self._demand else 1, terms)
        self._undelivered = True

    def hear(self, index: int, record: Record) -> None:
        if isinstance(record, TickRecord):
            self._time, self._positions[index] = np.fmax(self._time, record.time), record.position
        self._undelivered |= isinstance(record, StartRecord)

    def deliver(self, driver: "VirtualFleet") -> None:
        if self._demand and self._undelivered:
            self._undelivered = False
            driver.instruct(self._demand)


class NetworkLine:
    """To agent processes. The operator has a thread of its own, so the caller needs no asyncio."""

    def __init__(self, live: LiveFleet) -> None:
        self._names, self._dimension = live.scenario.names, live.scenario.arena.dimension
        self._axes = [vehicle.position for vehicle in build_vehicles(live.scenario)]
        self._operator = Operator(live.addresses)
        self._sending: asyncio.Task[list[str]] | None = None
        self._loop = asyncio.new_event_loop()
        self._thread = threading.Thread(target=self._loop.run_forever, name="operator", daemon=True)
        self._thread.start()
        try:
            self._call(self._operator.__aenter__())
        except BaseException:
            self._end_loop()
            raise

    def time(self) -> float:
        beats = self._operator.latest.copy().values()
        return max((b.sent + b.shift for b in beats if b.shift is not None), default=math.nan)

    def positions(self) -> Array:
        positions = np.full((len(self._axes), self._dimension), np.nan)
        for index, beat in self._operator.latest.copy().items():
            if beat.state is not None and len(beat.state) > max(self._axes[index]):
                positions[index] = np.array(beat.state)[self._axes[index]]
        return positions

    def send(self, terms: Sequence[LiveTerm]) -> None:
        demand_message(0, terms)  # So that the caller hears of a density that is too large.
        self._call(self._send(terms))

    def wait_for_agents(self) -> bool:
        """Return whether any is there. Once they cease to appear, the rest are not waited for."""
        heard, deadline = 0, time.monotonic() + _PATIENCE_S
        while heard < len(self._names) and time.monotonic() < deadline:
            time.sleep(0.02)
            if len(self._operator.latest) > heard:
                heard, deadline = len(self._operator.latest), time.monotonic() + _STRAGGLER_S
        return heard > 0

    def explain(self, names: Sequence[str]) -> str:
        """A line for each cause that keeps some of these agents from answering."""
        return "".join(f"\n  {line}" for line in by_cause(self._operator.causes(names)))

    def flush(self) -> list[str]:
        """Return the agents that have not acknowledged the last density."""
        return self._call(self._flush())

    def close(self) -> None:
        self._call(self._close())
        self._end_loop()

    async def _send(self, terms: Sequence[LiveTerm]) -> None:
        if self._sending:
            self._sending.cancel()
        self._sending = asyncio.create_task(self._operator.set_demand(terms, _PATIENCE_S))

    async def _flush(self) -> list[str]:
        return await self._sending if self._sending else []

    async def _close(self) -> None:
        if self._sending:
            self._sending.cancel()
        await self._operator.__aexit__()
        await asyncio.sleep(0)  # Lets the cancelled tasks end.

    def _call(self, work: Coroutine[Any, Any, T]) -> T:
        return asyncio.run_coroutine_threadsafe(work, self._loop).result()

    def _end_loop(self) -> None:
        self._loop.call_soon_threadsafe(self._loop.stop)
        self._thread.join()
        self._loop.close()


@contextlib.contextmanager
def connect(fleet: ScenarioLike | None = None, *, open_network: bool = False) -> Iterator[Fleet]:
    """Join a running fleet as its operator, in a `with` block.

    `fleet` is a scenario with the agents' addresses, or the folder of a simulation that runs in
    real time. Without it, that is the one simulation which this user is running.
    """
    live = _find(fleet, open_network)
    with contextlib.closing(NetworkLine(live)) as line:
        if not line.wait_for_agents():
            raise RunError(f"no agent answers{line.explain(live.scenario.names)}")
        yield Fleet(live.scenario, line)
        if missing := line.flush():
            text = f"{', '.join(missing)} did not acknowledge the demand{line.explain(missing)}"
            warnings.warn(text, stacklevel=3)


def _find(fleet: ScenarioLike | None, open_network: bool) -> LiveFleet:
    if isinstance(fleet, str | os.PathLike) and Path(fleet).is_dir():
        found = simulations(Path(fleet))
    elif fleet is not None:
        scenario = load(fleet)
        if any(agent.address for agent in scenario.agents):
            return LiveFleet(scenario, AddressBook.of(scenario, open_network), None)
        found = simulations(scenario)
    else:
        found = simulations(None)
    if len(found) > 1:
        folders = ", ".join(str(live.run) for live in found)
        raise InputError(f"several simulations are running; give the folder of one: {folders}")
    return found[0]._replace(scenario=load(found[0].scenario))

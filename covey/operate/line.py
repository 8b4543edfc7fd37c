"""The operator, for a program without asyncio."""

import asyncio
import copy
import functools
import math
import threading
import time
from collections.abc import Coroutine, Sequence
from typing import Any, TypeVar

import numpy as np

from covey.common.arrays import Array
from covey.common.errors import RunError
from covey.coordinator.consensus.directives import Directives
from covey.hardware.interfaces.people import PeopleReport
from covey.models import build_vehicles
from covey.operate.dispatch import Status
from covey.operate.operator import Operator, by_cause, demand_message
from covey.operate.running import LiveFleet
from covey.protocol.wire.messages import Goal, Zone
from covey.scenario.densities import LiveTerm

T = TypeVar("T")

_PATIENCE_S, _ACKNOWLEDGE_S = 3.0, 1.0
_STRAGGLER_S = 0.3


class NetworkLine:
    """To agent processes. The operator has a thread of its own, so the caller needs no asyncio."""

    def __init__(self, live: LiveFleet) -> None:
        self._names, self._dimension = live.scenario.names, live.scenario.arena.dimension
        self._vehicles = build_vehicles(live.scenario)
        self._axes = [vehicle.position for vehicle in self._vehicles]
        self._fingerprint = functools.cache(live.scenario.fingerprint)
        self._operator = Operator(live.addresses)
        self._sending: asyncio.Task[list[str]] | None = None
        self._has_caught_up, self._last_status = False, list[Status]()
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

    def clock(self) -> float:
        return time.monotonic()

    def positions(self) -> Array:
        positions = np.full((len(self._axes), self._dimension), np.nan)
        for index, beat in self._operator.latest.copy().items():
            if beat.state is not None and len(beat.state) > max(self._axes[index]):
                positions[index] = np.array(beat.state)[self._axes[index]]
        return positions

    def set_demand(self, terms: Sequence[LiveTerm]) -> None:
        demand_message(0, terms)  # So that the caller hears of a density that is too large.
        self._call(self._send(terms))

    def run_for(self, seconds: float) -> None:
        time.sleep(seconds)

    def status(self) -> list[Status]:
        return self._last_status or self._call(self._status())

    def held(self) -> Directives:
        return self._call(self._held())

    def say(self, entry: Goal | Zone, patience: float = _ACKNOWLEDGE_S) -> list[str]:
        return self._call(self._say(entry, patience))

    def set_stop(self, stopped: bool) -> list[str]:
        return self._call(self._operator.set_stop(stopped, _PATIENCE_S))

    def set_people(self, report: PeopleReport) -> None:
        self._call(self._set_people(report, time.monotonic()))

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

    async def _status(self) -> list[Status]:
        if not self._has_caught_up:
            await self._held()
        status, now = self._operator.dispatch.status, time.monotonic()
        return [status(index, vehicle, now) for index, vehicle in enumerate(self._vehicles)]

    async def _held(self) -> Directives:
        await self._operator.catch_up(0.0 if self._has_caught_up else _ACKNOWLEDGE_S)
        self._has_caught_up = True
        return copy.deepcopy(self._operator.dispatch.held)

    async def _say(self, entry: Goal | Zone, patience: float) -> list[str]:
        if isinstance(entry, Goal):
            self._operator.dispatch.require_same(self._fingerprint())
        self._operator.say(entry)
        return await self._operator.catch_up(patience)

    async def _set_people(self, report: PeopleReport, called_at: float) -> None:
        age_s = report.age_s + time.monotonic() - called_at
        self._operator.set_people(report._replace(age_s=age_s))

    async def _send(self, terms: Sequence[LiveTerm]) -> None:
        if self._sending:
            self._sending.cancel()
        self._sending = asyncio.create_task(self._operator.set_demand(terms, _PATIENCE_S))

    async def _flush(self) -> list[str]:
        return await self._sending if self._sending else []

    async def _close(self) -> None:
        if self._sending:
            self._sending.cancel()
        self._has_caught_up = True
        self._last_status = await self._status()
        await self._operator.__aexit__()
        await asyncio.sleep(0)  # Lets the cancelled tasks end.

    def _call(self, work: Coroutine[Any, Any, T]) -> T:
        if self._loop.is_closed():
            work.close()
            raise RunError("the line to the fleet is closed; use it inside its `with` block")
        return asyncio.run_coroutine_threadsafe(work, self._loop).result()

    def _end_loop(self) -> None:
        self._loop.call_soon_threadsafe(self._loop.stop)
        self._thread.join()
        self._loop.close()

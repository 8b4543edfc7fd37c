"""What the page can do to a fleet. An order, once given, no longer needs the browser."""

import asyncio
import math
from collections.abc import Coroutine, Mapping
from typing import Annotated, Any

import numpy as np
from pydantic import Field

from covey.checks.instructions import InstructionCheck
from covey.common.arrays import Array
from covey.common.errors import InputError
from covey.common.table import Table
from covey.operate.operator import Operator, demand_message
from covey.protocol.wire.messages import Goal
from covey.scenario import Scenario
from covey.scenario.densities import GaussianTerm, GridTerm, LiveTerm, UniformTerm
from covey.scenario.fields import Number, Point
from covey.scenario.live import parse_instruction

_LIFT_PATIENCE_S, _CATCH_UP_S = 3.0, 0.5
_DEMAND_PATIENCE_S = 0.06  # The operator goes on repeating it to those that lack it.


class Peak(Table):
    mean: Point
    sigma: Annotated[Number, Field(ge=1e-3)]


class Controls:
    def __init__(self, scenario: Scenario, operator: Operator) -> None:
        self._scenario, self._operator = scenario, operator
        self._latching: asyncio.Task[Any] | None = None
        self._steering: asyncio.Task[None] | None = None
        self._wanted: tuple[LiveTerm, ...] | None = None
        self._stopping, self._check = False, InstructionCheck(scenario)
        live = (GaussianTerm, UniformTerm, GridTerm)
        own = tuple(term for term in scenario.density if isinstance(term, live))
        self.restorable = (
            own if len(own) == len(scenario.density) and not scenario.sensing else None
        )
        """The scenario's density, if it can be sent over the network."""

    @property
    def stopping(self) -> bool:
        """Whether a stop is being repeated to agents that have not acknowledged it."""
        return self._stopping and self._latching is not None and not self._latching.done()

    def stop(self) -> None:
        if not self.stopping:
            self._latch(self._operator.set_stop(True, math.inf))
        self._stopping = True

    def lift(self) -> None:
        if self._scenario.hardware:
            raise InputError("real vehicles are started with `covey arm`, which checks each first")
        self._latch(self._operator.set_stop(False, _LIFT_PATIENCE_S))
        self._stopping = False

    def withdraw(self) -> None:
        """Cease to repeat a stop, which would overrule any lift. It holds wherever it has come."""
        if self._latching:
            self._latching.cancel()

    def steer(self, peak: Peak) -> str:
        """Returns a note, if the peak may not be where it was meant."""
        arena = self._scenario.arena
        if len(peak.mean) != arena.dimension:
            raise InputError(f"mean: the arena is {arena.dimension}-D; give as many coordinates")
        normals, offsets = arena.walls()
        if (normals @ peak.mean - offsets).max() > arena.longer_side_m:
            raise InputError("mean: is far outside the arena; give a point in it")
        self._demand((GaussianTerm(kind="gaussian", mean=peak.mean, sigma=peak.sigma),))
        if arena.demand_area.holds(np.array(peak.mean)):
            return ""
        return "The peak lies beyond a wall. Only the part of it that reaches the floor counts."

    def restore(self) -> None:
        if self.restorable is None:
            raise InputError("the scenario's density names files or code; restart the agents")
        demand_message(0, self.restorable)
        self._demand(self.restorable)

    async def instruct(self, kind: str, keys: Mapping[str, Any], positions: Array) -> list[str]:
        """Send, release, close or open. Returns the warnings."""
        instruction, operator = parse_instruction(kind, keys), self._operator
        await operator.catch_up(_CATCH_UP_S)
        entry, warnings = self._check.check(instruction, operator.dispatch.held, positions)
        if isinstance(entry, Goal):
            operator.dispatch.require_same(self._scenario.fingerprint())
        operator.say(entry)
        return warnings

    def close(self) -> None:
        for task in filter(None, (self._latching, self._steering)):
            task.cancel()

    def _latch(self, order: Coroutine[Any, Any, Any]) -> None:
        self.withdraw()
        self._latching = asyncio.create_task(order)

    def _demand(self, terms: tuple[LiveTerm, ...]) -> None:
        self._wanted = terms
        if self._steering is None or self._steering.done():
            self._steering = asyncio.create_task(self._send_demands())

    async def _send_demands(self) -> None:
        """However fast the pointer moves, only its latest place is sent."""
        while self._wanted is not None:
            terms, self._wanted = self._wanted, None
            await self._operator.set_demand(terms, _DEMAND_PATIENCE_S)

"""The guardian's logic: pass the agent's commands on, and brake when they stop coming."""

import math
from typing import NamedTuple

from covey.protocol.wire.messages import CommandWithStop, unpack

GRACE_TICKS = 0.5
"""How late an order may be, and so how long the command before it may overrun."""


class Step(NamedTuple):
    inputs: list[float]
    state: list[float]
    time: float
    heading: float


class Guardian:
    """Every order ends in a stop, so a silent agent needs no detecting: its order plays out."""

    def __init__(self, dt: float) -> None:
        self._dt = dt
        self._order: CommandWithStop | None = None
        self._issued_at = 0.0
        self.next_at = math.inf
        """When the car needs its next command, even if no order comes."""

    def accept(self, order: CommandWithStop, now: float, age: float = 0.0) -> bool:
        """Whether it takes the order, which was checked for a state of `age` seconds ago."""
        values = len(order.steps) // 8
        if not values or values % (order.states + order.inputs):
            return False
        # Refuse a late order: the vehicle has begun the last order's stop, and this one assumes it
        # has not. A late order that is only a stop is taken, once that stop has ended.
        if age > GRACE_TICKS * self._dt and (order.drives or not self.is_done(now)):
            return False
        # Refuse an order made without a fresh pose, as the last order already holds a stop. An
        # agent that has stalled may think a standing vehicle still moves, and brake it backwards.
        if order.blind and self._order is not None:
            return False
        self._order, self._issued_at, self.next_at = order, now - age, now
        return True

    def is_done(self, now: float) -> bool:
        """Whether the vehicle has been brought to rest."""
        order = self._order
        return order is None or self._step(order, now) >= len(self._rows(order))

    def command(self, now: float) -> Step | None:
        order = self._order
        if order is None:
            return None
        step, rows = self._step(order, now), self._rows(order)
        self.next_at = self._issued_at + order.hold + step * self._dt
        row = rows[min(step, len(rows) - 1)]
        time = order.time + now - self._issued_at
        return Step(row[order.states :], row[: order.states], time, order.heading)

    def _step(self, order: CommandWithStop, now: float) -> int:
        overrun = now - self._issued_at - order.hold + 1e-9
        return 0 if overrun < 0 else 1 + int(overrun / self._dt)

    def _rows(self, order: CommandWithStop) -> list[list[float]]:
        rows: list[list[float]] = (
            unpack(order.steps).reshape(-1, order.states + order.inputs).tolist()
        )
        return rows

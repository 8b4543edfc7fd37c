"""The guardian's logic: pass the agent's commands on, and brake when they stop coming."""

import math
from typing import NamedTuple

from protocol.messages import Order, unpack


class Command(NamedTuple):
    inputs: list[float]
    state: list[float]
    time: float


class Guardian:
    """Every order ends in a stop, so a silent agent needs no detecting: its order plays out."""

    def __init__(self, dt: float) -> None:
        self._dt = dt
        self._order: Order | None = None
        self._received_at = 0.0
        self.next_at = math.inf
        """When the car needs its next command, even if no order comes."""

    def accept(self, order: Order, now: float) -> None:
        values = len(order.steps) // 8
        if values and values % (order.states + order.inputs) == 0:
            self._order, self._received_at, self.next_at = order, now, now

    def is_done(self, now: float) -> bool:
        """Whether the vehicle has been brought to rest."""
        order = self._order
        return order is None or self._step(order, now) >= len(self._rows(order))

    def command(self, now: float) -> Command | None:
        order = self._order
        if order is None:
            return None
        step, rows = self._step(order, now), self._rows(order)
        self.next_at = self._received_at + order.hold + step * self._dt
        row = rows[min(step, len(rows) - 1)]
        time = order.time + now - self._received_at
        return Command(row[order.states :], row[: order.states], time)

    def _step(self, order: Order, now: float) -> int:
        overrun = now - self._received_at - order.hold + 1e-9
        return 0 if overrun < 0 else 1 + int(overrun / self._dt)

    def _rows(self, order: Order) -> list[list[float]]:
        rows: list[list[float]] = (
            unpack(order.steps).reshape(-1, order.states + order.inputs).tolist()
        )
        return rows

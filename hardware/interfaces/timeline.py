"""What a vehicle is told and when: the rows of the orders that its guardian has accepted.

The guardian plays it, the agent predicts along it, and the estimators read it. Its times are those
at which rows are sent, on the monotonic clock that agent and guardian share.
"""

import bisect
import functools
import itertools
import math
import operator
import struct
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

from covey.protocol.wire.messages import Order, OrderName

_HISTORY_TICKS = 16  # Before the pose on which an order rests. Estimators may be this far behind.
_SAME_TICKS = 1e-6
_begins = operator.itemgetter(0)


class Row(NamedTuple):
    begins: float
    state: Sequence[float]
    """As expected when the row takes effect."""
    inputs: Sequence[float]


_as_row: Callable[[Any], Row] = functools.partial(tuple.__new__, Row)


class Timeline(NamedTuple):
    """Each row stands until the next. The last is at rest, and stands for good."""

    rows: tuple[Row, ...] = ()
    head: OrderName | None = None
    """The latest of its orders."""
    settled_until: float = math.inf
    """From here on it rests on an agent's guess at what its guardian has accepted."""

    @property
    def rests_from(self) -> float:
        return self.rows[-1].begins if self.rows else -math.inf

    def then(self, order: Order, dt: float) -> "Timeline":
        """The order replaces all that was to follow its start."""
        first = max(self.index_at(order.since - _HISTORY_TICKS * dt), 0)
        kept = self.rows[first : self.index_at(order.start - _SAME_TICKS * dt) + 1]
        # The guardian does this at every tick, so no Python runs for each row.
        states = struct.iter_unpack(f"<{order.states}d{8 * order.inputs}x", order.steps)
        inputs = struct.iter_unpack(f"<{8 * order.states}x{order.inputs}d", order.steps)
        begins = map(operator.add, itertools.repeat(order.start), itertools.count(0.0, dt))
        added = map(_as_row, zip(begins, states, inputs, strict=False))
        return Timeline((*kept, *added), order.name)

    def index_at(self, time: float) -> int:
        """Of the row that stands at this time. It is -1 before the first."""
        return bisect.bisect_right(self.rows, time, key=_begins) - 1

    def row_at(self, time: float) -> Row | None:
        index = self.index_at(time)
        return self.rows[index] if index >= 0 else None

    def during(self, first: float, last: float) -> tuple[Row, ...]:
        """The rows that stand at some time between these two."""
        return self.rows[max(self.index_at(first), 0) : self.index_at(last) + 1]

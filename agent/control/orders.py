"""The agent's side of the exchange with its guardian: which of its orders are being played.

An order may be lost or come late, and so may the report of that. Meanwhile the agent takes it that
every order is accepted which still can be. A wrong guess costs an order but no safety, since each
order names the one on which it rests, and the guardian refuses it if that is not being played.
"""

import math
from typing import NamedTuple

from covey.agent.control.lead import Lead
from covey.agent.reasons import Objection, Reason, because
from covey.common.arrays import Array
from covey.hardware.interfaces.timeline import Timeline
from covey.protocol.wire.messages import GuardianReport, Order, OrderName, pack

_OPEN_MAX = 64
# Each tick adds one to a debt, and each accepted order takes off this much. So a vehicle stands
# once fewer than a third of its orders get through.
_WORTH_TICKS, _DEBT_TICKS_MAX = 3, 8


class _Open(NamedTuple):
    """An order whose fate is not known yet."""

    order: Order
    timeline: Timeline
    """If it is accepted."""
    is_too_late: bool = False


class OrderBook:
    """Times are on the clock that is shared with the guardian."""

    def __init__(self, incarnation: int, states: int, dt: float) -> None:
        self._incarnation, self._states, self._dt = incarnation, states, dt
        self._serial = self._refusals = 0
        self._open: dict[OrderName, _Open] = {}
        self._confirmed = Timeline()
        self._reported_at, self._started_at = -math.inf, math.inf
        self._debt_ticks = 0.0
        self.lead = Lead(dt)
        self.timeline = Timeline()
        """What the vehicle has played and will play, as far as we can tell."""

    def objection(self) -> Objection | None:
        is_late = self._debt_ticks > _DEBT_TICKS_MAX
        return because(Reason.LATE_ORDERS) if is_late else None

    def take_refusals(self) -> int:
        """How many orders have turned out not to be played, since the last call."""
        refusals, self._refusals = self._refusals, 0
        return refusals

    def issue(self, steps: Array, start: float, since: float, time: float) -> Order | None:
        """`steps` were worked out along `timeline`, from a pose that is no older than `since`."""
        ticks, self._started_at = max(start - self._started_at, 0.0) / self._dt, start
        self._debt_ticks = min(self._debt_ticks + ticks, 2 * _DEBT_TICKS_MAX)
        if len(self._open) >= _OPEN_MAX:
            return None  # Its guardian has long been silent, and the last order holds a stop.
        self._serial += 1
        order = Order(
            name=OrderName(self._incarnation, self._serial),
            after=self.timeline.head,
            since=since,
            start=start,
            time=time,
            states=self._states,
            inputs=steps.shape[1] - self._states,
            steps=pack(steps),
        )
        self.lead.issued(order.name)
        self._open[order.name] = _Open(order, self.timeline.then(order, self._dt))
        self._guess()
        return order

    def pause(self) -> None:
        """This tick issues no order, which is no sign of lateness."""
        self._started_at = math.inf

    def sent(self, order: Order, now: float) -> None:
        if now >= order.start and (entry := self._open.get(order.name)):
            self._open[order.name] = entry._replace(is_too_late=True)
            self._guess()

    def hear(self, report: GuardianReport) -> None:
        if report.time < self._reported_at:
            return  # It has been overtaken.
        self._reported_at, arrival, accepted = report.time, report.arrival, self._confirm(report)
        self._debt_ticks = max(self._debt_ticks - _WORTH_TICKS * accepted, 0.0)
        if arrival:
            self.lead.arrived(arrival)
        for name, entry in list(self._open.items()):
            if entry.order.start <= report.time or (arrival and name == arrival.name):
                del self._open[name]
                self._refusals += 1
        self._guess()

    def _confirm(self, report: GuardianReport) -> int:
        """An accepted order shows that all on which it rests were accepted. Return their number."""
        name, accepted = report.accepted, 0
        if name != self._confirmed.head:
            # If it is not ours, it is of a former life or there is none. We then start from rest.
            self._confirmed = self._open[name].timeline if name in self._open else Timeline()
        while name in self._open:
            name, accepted = self._open.pop(name).order.after, accepted + 1
        return accepted

    def _guess(self) -> None:
        timeline, settled_until = self._confirmed, math.inf
        for entry in self._open.values():
            if not entry.is_too_late and entry.order.after == timeline.head:
                timeline, settled_until = entry.timeline, min(settled_until, entry.order.start)
        self.timeline = timeline._replace(settled_until=settled_until)

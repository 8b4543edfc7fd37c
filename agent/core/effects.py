"""Everything that the core wants done. Its driver does it."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import NamedTuple

from covey.agent.control.sweep import Ground
from covey.agent.planning import PlanJob
from covey.protocol.log.records import Record, TickRecord
from covey.protocol.wire.messages import Message, Order


class Outgoing(NamedTuple):
    message: Message
    receivers: tuple[int, ...] | None
    """The agents that get a copy each. None: whichever operators listen."""


@dataclass
class Effects:
    order: Order | None = None
    """For the guardian, before anything else."""
    ground: Ground | None = None
    """What the safety filter has checked for the order, if it drives. The harness audits that."""
    messages: list[Outgoing] = field(default_factory=list)
    job: PlanJob | None = None
    """For the planner. No other follows until its result has been handed in."""
    records: list[Record] = field(default_factory=list)
    tick: Callable[..., TickRecord] | None = None
    """Makes the tick's record, given `tick_ms`. A driver may leave that for later."""

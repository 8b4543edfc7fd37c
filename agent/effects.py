"""Everything that the core wants done. Its driver does it."""

from dataclasses import dataclass, field
from typing import NamedTuple

from agent.planner import PlanJob
from protocol.messages import Message, Order
from protocol.records import Record


class Letter(NamedTuple):
    message: Message
    receivers: tuple[int, ...] | None
    """The agents that get a copy each. None: whichever operators listen."""


@dataclass
class Effects:
    order: Order | None = None
    """For the guardian, before anything else."""
    messages: list[Letter] = field(default_factory=list)
    job: PlanJob | None = None
    """For the planner. No other follows until its result has been handed in."""
    records: list[Record] = field(default_factory=list)

"""Everything that the core wants done. Its driver does it."""

from dataclasses import dataclass, field

from agent.planner import PlanJob
from protocol.messages import Order, PeerMessage
from protocol.records import Record


@dataclass
class Effects:
    order: Order | None = None
    """For the guardian, before anything else."""
    messages: list[PeerMessage] = field(default_factory=list)
    """For every peer."""
    job: PlanJob | None = None
    """For the planner. No other follows until its result has been handed in."""
    records: list[Record] = field(default_factory=list)

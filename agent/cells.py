"""The partitions that an agent is bound by, tick by tick."""

import numpy as np

from coordinator.partition import OUT_OF_REACH_M, Partition, Planes
from coordinator.vote import Vote
from protocol.messages import Proposal


class CellBook:
    def __init__(self, vote: Vote) -> None:
        self._vote = vote
        self.partitions: dict[Proposal, Partition] = {}
        self._outgoing: dict[Proposal, int] = {}

    def replace(self, proposals: list[Proposal], switch: int) -> None:
        """These partitions bind until `switch`, when a committed one takes over."""
        self._outgoing |= dict.fromkeys(proposals, switch)

    def prune(self, tick: int) -> None:
        self._outgoing = {p: until for p, until in self._outgoing.items() if until > tick}
        needed = {*self._outgoing, *self._vote.promised, self._vote.held}
        self.partitions = {p: cells for p, cells in self.partitions.items() if p in needed}

    def obeyed(self, tick: int) -> list[Proposal]:
        return [p for p, until in self._spans() if p.switch <= tick < until]

    def planes(self, first: int, count: int) -> Planes | None:
        """The intersection of all the cells that bind at each of these ticks."""
        ticks, cells = np.arange(first, first + count), []
        for proposal, until in self._spans():
            if proposal.switch < first + count and until > first:
                planes = self.partitions[proposal].planes(ticks)
                planes.room[(ticks < proposal.switch) | (ticks >= until)] = OUT_OF_REACH_M
                cells.append(planes)
        return Planes.intersection(cells) if cells else None

    def _spans(self) -> list[tuple[Proposal, float]]:
        return [*self._outgoing.items(), *((p, np.inf) for p in self._vote.binding())]

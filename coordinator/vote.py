"""The leaderless two-phase vote on partitions.

A partition is committed once all its members have voted YES, and each agent finds that out for
itself. Until it does, a YES voter obeys the proposal as well as the partition it holds. So every
member obeys the latest committed partition, whatever messages were lost. No timeout enters this.
"""

from collections.abc import Hashable
from typing import NamedTuple

from protocol.messages import PROMISES_MAX, Ballot, Proposal

NEVER = -(2**47)
Voter = Hashable  # One life of one agent: a restarted agent cannot speak for its former self.


class Decision(NamedTuple):
    proposal: Proposal
    committed: bool


class Vote:
    def __init__(self, me: Voter) -> None:
        self._me = me
        self.held: Proposal | None = None
        self.promised: dict[Proposal, frozenset[Voter]] = {}
        self.closed = NEVER
        self._ballots: dict[Voter, Ballot] = {}
        self._awaited: dict[Proposal, set[Voter]] = {}
        self._refused: set[Proposal] = set()

    def ballot(self) -> Ballot:
        return Ballot(self.held, tuple(self.promised), self.closed)

    def binding(self) -> list[Proposal]:
        """The partitions to obey, each from its switch on. This is the in-doubt rule."""
        return [*filter(None, [self.held]), *self.promised]

    def may_promise(self, switch: int, voters: frozenset[Voter]) -> bool:
        # An agent in doubt votes NO. But doubt caused by a dead voter never ends, so the
        # survivors may go on among themselves, obeying both until their own vote commits.
        return (
            switch > self.closed
            and voters not in self.promised.values()
            and len(self.promised) < PROMISES_MAX
        )

    def promise(self, proposal: Proposal, voters: frozenset[Voter]) -> None:
        """Vote YES."""
        if not self.may_promise(proposal.switch, voters) or self._me not in voters:
            raise ValueError(f"a YES for {proposal} would break the vote's rules")
        self.promised[proposal], self.closed = voters, proposal.switch
        self._awaited[proposal] = set(voters - {self._me})
        for voter, ballot in self._ballots.items():
            self._count(proposal, voter, ballot)

    def refuse(self, switch: int) -> None:
        """Vote NO."""
        self.closed = max(self.closed, switch)

    def hear(self, voter: Voter, ballot: Ballot) -> bool:
        """Return whether there is now something to decide."""
        self._ballots[voter] = ballot
        for proposal in self.promised:
            self._count(proposal, voter, ballot)
        return bool(self._refused) or not all(self._awaited.values())

    def forget(self, voter: Voter) -> None:
        self._ballots.pop(voter, None)

    def decide(self) -> list[Decision]:
        """Settle every promise that the ballots heard so far can settle."""
        decisions = [
            Decision(proposal, proposal not in self._refused)
            for proposal, awaited in self._awaited.items()
            if proposal in self._refused or not awaited
        ]
        for proposal, committed in decisions:
            self.held = proposal if committed else self.held
            settled = [p for p in self.promised if p == proposal or (committed and p < proposal)]
            self._drop(settled)
        return decisions

    def left_out(self, ballot: Ballot) -> bool:
        """Whether this ballot shows a newer partition that was committed without us."""
        binding = self.binding()
        return (
            ballot.held is not None
            and bool(binding)
            and ballot.held not in binding
            and ballot.held.switch >= binding[0].switch
        )

    def leave(self) -> None:
        """Give up every partition. Only for an agent that has stopped driving."""
        self.held = None
        self._drop(list(self.promised))

    def _drop(self, proposals: list[Proposal]) -> None:
        for proposal in proposals:
            del self.promised[proposal], self._awaited[proposal]
            self._refused.discard(proposal)

    def _count(self, proposal: Proposal, voter: Voter, ballot: Ballot) -> None:
        if voter not in self.promised[proposal]:
            return
        if ballot.held == proposal:
            self._awaited[proposal].clear()
        elif proposal in ballot.promised:
            self._awaited[proposal].discard(voter)
        elif _has_refused(ballot, proposal):
            self._refused.add(proposal)


def _has_refused(ballot: Ballot, proposal: Proposal) -> bool:
    # A voter that holds something newer may have committed this one on its way there.
    moved_on = ballot.held is not None and ballot.held.switch > proposal.switch
    return ballot.closed >= proposal.switch and not moved_on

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

    def refuse(self, switch: int) -> None:
        """Vote NO."""
        self.closed = max(self.closed, switch)

    def hear(self, voter: Voter, ballot: Ballot) -> None:
        self._ballots[voter] = ballot

    def forget(self, voter: Voter) -> None:
        self._ballots.pop(voter, None)

    def decide(self) -> list[Decision]:
        """Settle every promise that the ballots heard so far can settle."""
        decisions = []
        for proposal in list(self.promised):
            outcome = self._outcome(proposal)
            if outcome is None:
                continue
            decisions.append(Decision(proposal, outcome))
            del self.promised[proposal]
            if outcome:
                self.held = proposal
                self.promised = {p: v for p, v in self.promised.items() if p > proposal}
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
        self.held, self.promised = None, {}

    def _outcome(self, proposal: Proposal) -> bool | None:
        all_yes = True
        for voter in self.promised[proposal] - {self._me}:
            ballot = self._ballots.get(voter)
            if ballot is not None and ballot.held == proposal:
                return True
            if ballot is None or proposal not in ballot.promised:
                all_yes = False
                if ballot is not None and _has_refused(ballot, proposal):
                    return False
        return True if all_yes else None


def _has_refused(ballot: Ballot, proposal: Proposal) -> bool:
    # A voter that holds something newer may have committed this one on its way there.
    moved_on = ballot.held is not None and ballot.held.switch > proposal.switch
    return ballot.closed >= proposal.switch and not moved_on

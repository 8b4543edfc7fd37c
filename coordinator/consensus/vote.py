"""The two-phase vote of one pair of agents on the wall between them.

A wall is committed once both have voted YES, and each finds that out for itself. Until it does, a
YES voter obeys the old wall and the new, and casts no other YES. So two agents that both hold a
wall always obey a common one, whatever was lost, repeated or overtaken. No timeout enters this.

A round is numbered by the agent's own count of its plans, which no clock can take back.
"""

from typing import Literal

from covey.protocol.wire.messages import PairBallot, PlanPair


class PairVote:
    def __init__(self, incarnation: int) -> None:
        self.incarnation = incarnation
        self.partner: int | None = None
        """The incarnation of the peer with which we vote."""
        self.held: PlanPair | None = None
        self.promised: PlanPair | None = None
        self.closed = 0
        self.theirs: PairBallot | None = None
        self._challenge = 0
        self._answer: tuple[int, int] | None = None

    def ballot(self) -> PairBallot:
        return PairBallot(
            self.partner, self._challenge, self._answer, self.held, self.promised, self.closed
        )

    def binding(self) -> list[PlanPair]:
        """The walls to obey. This is the in-doubt rule."""
        return [*filter(None, (self.held, self.promised))]

    def shares_a_wall(self) -> bool:
        """By the peer's last ballot. It may not, after either has dropped one."""
        theirs = (self.theirs.held, self.theirs.promised) if self.theirs else ()
        return any(plans.mirrored() in theirs for plans in self.binding())

    def hear(self, incarnation: int, ballot: PairBallot) -> Literal["known", "new", "unproven"]:
        """Take in a ballot, and say what its sender is. A new partner ends the old one's walls."""
        self._answer, is_new = (incarnation, ballot.challenge), incarnation != self.partner
        if is_new:
            # Our challenge changes with each partner. Whoever answers it was alive after that
            # partner was, so is a later incarnation. That orders them without any clock or disk.
            if ballot.answer != (self.incarnation, self._challenge):
                return "unproven"
            self.partner, self._challenge = incarnation, self._challenge + 1
            self.held = self.promised = self.theirs = None
        if ballot.partner == self.incarnation:  # Otherwise its votes are for our former self.
            self.theirs = ballot
        return "new" if is_new else "known"

    def may_promise(self, plans: PlanPair) -> bool:
        return self.partner is not None and self.promised is None and plans.own > self.closed

    def promise(self, plans: PlanPair) -> None:
        """Vote YES."""
        if not self.may_promise(plans):
            raise ValueError(f"a YES for {plans} would break the vote's rules")
        self.promised, self.closed = plans, plans.own

    def refuse(self, own: int) -> None:
        """Vote NO on this plan of ours, and on all before it."""
        self.closed = max(self.closed, own)

    def decide(self) -> bool | None:
        """Settle the open promise if the peer's ballot can. Return whether it is committed."""
        plans, theirs = self.promised, self.theirs
        if plans is None or theirs is None:
            return None
        if plans.mirrored() in (theirs.held, theirs.promised):
            self.held, self.promised = plans, None
            return True
        if theirs.closed >= plans.other:
            self.promised = None
            return False
        if theirs.promised:  # Two different promises would wait for each other for ever.
            self.refuse(theirs.promised.other)
        return None

    def drop(self) -> None:
        """Give up the wall and the open promise. What is closed stays closed."""
        self.held = self.promised = None

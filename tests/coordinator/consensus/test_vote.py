"""The real vote of a pair, in every order of events up to a bound."""

from functools import cache
from typing import NamedTuple

import pytest

from covey.coordinator.consensus.vote import PairVote
from covey.protocol.wire.messages import PlanPair
from tests.mutants import mutate

FIELDS = tuple(vars(PairVote(0)))


class Side(NamedTuple):
    vote: tuple
    under_way: tuple | None = None
    """An earlier ballot, which may arrive at any time, more than once, or never."""
    yes: frozenset = frozenset()
    """Each YES of any of its lives: own incarnation, the partner's, and the round."""


def frozen(vote):
    return tuple(vars(vote).values())


def thawed(values):
    vote = PairVote.__new__(PairVote)
    vars(vote).update(zip(FIELDS, values, strict=True))
    return vote


def exchange(votes, times=1):
    for _ in range(times):
        for me, peer in (votes, votes[::-1]):
            me.hear(peer.incarnation, peer.ballot())
            me.decide()


def acquainted():
    votes = PairVote(1), PairVote(1)
    exchange(votes, 3)
    return votes


def heard(values, message):
    vote = thawed(values)
    before = vote.partner or 0
    vote.hear(*message)
    assert (vote.partner or 0) >= before, "an earlier incarnation came back"
    vote.decide()
    return frozen(vote)


def own_moves(me, budget, rounds):
    """What one side can do next, other than to hear, and what is then left of the budget."""
    restarts, drops, delays = budget
    for number in range(1, rounds + 1):
        vote, plans = thawed(me.vote), PlanPair(number, number)
        if vote.may_promise(plans):
            vote.promise(plans)
            yes = me.yes | {(vote.incarnation, vote.partner, number)}
            yield me._replace(vote=frozen(vote), yes=yes), budget
        vote = thawed(me.vote)
        vote.refuse(number)
        yield me._replace(vote=frozen(vote)), budget
    vote = thawed(me.vote)
    if delays:
        held_back = me._replace(under_way=(vote.incarnation, vote.ballot()))
        yield held_back, (restarts, drops, delays - 1)
    if restarts:
        reborn = me._replace(vote=frozen(PairVote(vote.incarnation + 1)))
        yield reborn, (restarts - 1, drops, delays)
    if drops and vote.binding():
        vote.drop()
        yield me._replace(vote=frozen(vote)), (restarts, drops - 1, delays)


def check_walls(states):
    a, b = map(thawed, states)
    if a.held and b.held and (a.partner == b.incarnation or b.partner == a.incarnation):
        assert (a.partner, b.partner) == (b.incarnation, a.incarnation), "a former life's wall"
        assert set(a.binding()) & set(b.binding()), "no common wall"


def check_progress(states, rounds):
    """Once the network heals, every doubt ends and the next round commits."""
    votes, plans = [thawed(state) for state in states], PlanPair(rounds + 1, rounds + 1)
    exchange(votes, 4)
    for _ in range(2):  # A promise that its peer has yet to vote on ends with the next vote.
        for vote in votes:
            if vote.may_promise(plans):
                vote.promise(plans)
        exchange(votes, 2)
    assert all(vote.held == plans for vote in votes), "the vote is stuck"


class Numbering(dict):
    """Gives each value a number, which is far quicker to hash and compare."""

    def __init__(self):
        self.values_by_number = []

    def __missing__(self, value):
        self[value] = len(self.values_by_number)
        self.values_by_number.append(value)
        return self[value]


def explore(rounds, restarts, drops, delays):
    """Return the number of states. `delays` is how many ballots may be held back in all.

    Many states share few sides, so each step of a side is worked out once. The caches end with the
    call, since the next may explore a mutant.
    """
    numbers = Numbering()
    values = numbers.values_by_number

    @cache
    def outside(me):
        """Its vote, the ballots that may arrive from it, the YES that it relies on, and its own."""
        side, vote = values[me], thawed(values[me].vote)
        messages = filter(None, [(vote.incarnation, vote.ballot()), side.under_way])
        relied_on = vote.held and (vote.partner, vote.incarnation, vote.held.own)
        return numbers[side.vote], [numbers[m] for m in messages], relied_on, side.yes

    @cache
    def after_hearing(me, message):
        return numbers[values[me]._replace(vote=heard(values[me].vote, values[message]))]

    @cache
    def after_moving(me, budget):
        return [(numbers[side], left) for side, left in own_moves(values[me], budget, rounds)]

    @cache
    def check_votes(a, b):
        check_walls((values[a], values[b]))
        check_progress((values[a], values[b]), rounds)

    first = (*(numbers[Side(frozen(vote))] for vote in acquainted()), (restarts, drops, delays))
    seen, queue = {first}, [first]
    for a, b, budget in queue:
        check_votes(outside(a)[0], outside(b)[0])
        for me, peer in ((a, b), (b, a)):
            relied_on, (_, messages, _, yes) = outside(me)[2], outside(peer)
            assert not relied_on or relied_on in yes, "a lone commit"
            after = [(after_hearing(me, message), budget) for message in messages]
            for side, left in after + after_moving(me, budget):
                # The two agents run the same code, so a state stands for its mirror image too.
                if (state := (side, peer, left)) not in seen and (peer, side, left) not in seen:
                    seen.add(state)
                    queue.append(state)
    return len(seen)


QUICK = [(2, 0, 1, 1), (1, 1, 1, 1)]


@pytest.mark.parametrize("bounds", QUICK)
def test_a_pair_always_shares_a_wall_and_can_always_go_on(bounds):
    assert explore(*bounds) > 1000


@pytest.mark.slow
@pytest.mark.parametrize("bounds", [(3, 0, 2, 1), (2, 1, 1, 1), (1, 2, 0, 1)])
def test_the_same_with_more_rounds_restarts_and_drops(bounds):
    assert explore(*bounds) > 100_000


def test_promises_that_cross_do_not_wait_for_each_other():
    """After a leap of the clock, a later plan can be for an earlier switch."""
    a, b = votes = acquainted()
    a.promise(PlanPair(1, 2))
    b.promise(PlanPair(1, 2))
    exchange(votes, 2)
    assert not (a.promised and b.promised) and not (a.held or b.held)


RULES = {
    "obey an open promise": ("binding", "(self.held, self.promised)", "(self.held,)"),
    "obey the old wall in doubt": (
        "binding",
        "(self.held, self.promised)",
        "(self.promised or self.held,)",
    ),
    "one open promise": ("may_promise", "and self.promised is None", ""),
    "no YES after NO": ("may_promise", "and plans.own > self.closed", ""),
    "a YES closes its round": ("promise", "= plans, plans.own", "= plans, self.closed"),
    "closed stays closed": ("refuse", "max(self.closed, own)", "own"),
    "a drop reopens nothing": ("drop", "self.held =", "self.closed = 0; self.held ="),
    "commit on the peer's YES": ("decide", "in (theirs.held, theirs.promised)", ""),
    "commit on the peer's commit": ("decide", "theirs.held, theirs.promised", "theirs.promised,"),
    "abort only on a NO": ("decide", "theirs.closed >= plans.other", "True"),
    "abort on a NO": ("decide", "theirs.closed >= plans.other", "False"),
    "crossed promises end": ("decide", "if theirs.promised:", "if False:"),
    "prove a new incarnation": ("hear", 'return "unproven"', "pass"),
    "a new challenge each time": ("hear", "self._challenge + 1", "self._challenge"),
    "a restart ends the walls": ("hear", "self.held = self.promised = self", "self"),
    "ignore votes for a former life": ("hear", "ballot.partner == self.incarnation", "True"),
}


@pytest.mark.slow
@pytest.mark.parametrize("rule", RULES)
def test_every_rule_is_needed(rule, monkeypatch):
    mutate(monkeypatch, PairVote, *RULES[rule])
    with pytest.raises(AssertionError):
        test_promises_that_cross_do_not_wait_for_each_other()
        for bounds in [*QUICK, (3, 0, 1, 1)]:
            explore(*bounds)

"""The vote, by example and by exploring every order in which things can happen."""

import itertools

import pytest

from coordinator.vote import Decision, Vote
from protocol.messages import Proposal

EVERYONE = frozenset(range(3))
FIRST, SECOND = Proposal(5, b"a"), Proposal(10, b"a")


def fleet():
    return [Vote(agent) for agent in sorted(EVERYONE)]


def tell(votes, sender, receiver):
    votes[receiver].hear(sender, votes[sender].ballot())
    return votes[receiver].decide()


def test_all_yes_commits_and_one_missing_vote_leaves_doubt():
    votes = fleet()
    for vote in votes:
        vote.promise(FIRST, EVERYONE)
    assert tell(votes, 1, 0) == []
    assert tell(votes, 2, 0) == [Decision(FIRST, True)]
    assert votes[1].binding() == [FIRST] and votes[1].held is None
    assert not votes[1].may_promise(SECOND.switch, EVERYONE)
    assert tell(votes, 0, 1) == [Decision(FIRST, True)]  # Learned without hearing agent 2.


@pytest.mark.parametrize("dissent", ["no", "another digest"])
def test_any_dissent_aborts(dissent):
    votes = fleet()
    votes[0].promise(FIRST, EVERYONE)
    if dissent == "no":
        votes[1].refuse(FIRST.switch)
    else:
        votes[1].promise(Proposal(FIRST.switch, b"b"), EVERYONE)
    assert tell(votes, 1, 0) == [Decision(FIRST, False)]
    assert votes[0].binding() == []


def test_a_restarted_agent_cannot_take_back_its_former_yes():
    vote, reborn = Vote(0), Vote("1 again")
    vote.promise(FIRST, frozenset({0, 1}))
    reborn.refuse(FIRST.switch)
    vote.hear("1 again", reborn.ballot())
    assert vote.decide() == []


def test_survivors_get_past_the_doubt_that_a_dead_voter_left():
    votes, survivors = fleet(), frozenset({0, 1})
    for agent in survivors:
        votes[agent].promise(FIRST, EVERYONE)
        votes[agent].promise(SECOND, survivors)
    assert votes[0].binding() == [FIRST, SECOND]
    assert tell(votes, 1, 0) == [Decision(SECOND, True)]
    assert votes[0].binding() == [SECOND]
    votes[2].promise(FIRST, EVERYONE)
    assert votes[2].left_out(votes[0].ballot())


def clone(vote):
    twin = object.__new__(type(vote))
    twin.__dict__ = {
        name: value.copy() if isinstance(value, dict | set) else value
        for name, value in vars(vote).items()
    }
    twin._awaited = {proposal: set(voters) for proposal, voters in vote._awaited.items()}
    return twin


def identity(vote):
    """All that the vote's future depends on."""
    awaited = tuple((proposal, frozenset(voters)) for proposal, voters in vote._awaited.items())
    # A stored ballot is only ever counted against a later promise, for which it is stale or not.
    useful = frozenset(item for item in vote._ballots.items() if item[1].closed > vote.closed)
    return vote.ballot(), awaited, useful


def explore(kind, digests):
    """Every state of three agents over two rounds. Yields each state's votes.

    A ballot, once sent, may arrive at any later time, any number of times, or never. That is every
    pattern of loss, duplication and reordering.
    """
    start = Proposal(0, b"start")
    votes = [kind(agent) for agent in sorted(EVERYONE)]
    for vote in votes:
        vote.held, vote.closed = start, start.switch
    known = {identity(vote) + (agent,): vote for agent, vote in enumerate(votes)}  # noqa: RUF005
    outcomes = {}

    def after(key, action):
        if (key, action) not in outcomes:
            vote = clone(known[key])
            getattr(vote, action[0])(*action[1:])
            vote.decide()
            outcomes[key, action] = (*identity(vote), key[-1])
            known.setdefault(outcomes[key, action], vote)
        return outcomes[key, action]

    first = (tuple(known), tuple(frozenset() for _ in votes))
    seen, waiting = {first}, [first]
    while waiting:
        keys, sent = waiting.pop()
        yield [known[key] for key in keys]
        for agent, key in enumerate(keys):
            vote = known[key]
            actions = [
                ("hear", peer, ballot) for peer in EVERYONE - {agent} for ballot in sent[peer]
            ]
            if (switch := vote.closed + 1) <= 2:
                actions.append(("refuse", switch))
                if vote.may_promise(switch, EVERYONE):
                    actions += [("promise", Proposal(switch, d), EVERYONE) for d in digests[agent]]
            for action in actions:
                changed = after(key, action)
                state = (
                    (*keys[:agent], changed, *keys[agent + 1 :]),
                    (*sent[:agent], sent[agent] | {changed[0]}, *sent[agent + 1 :])
                    if changed[0] != key[0]
                    else sent,
                )
                if state not in seen:
                    seen.add(state)
                    waiting.append(state)


def is_split(votes):
    """Whether, at some tick, two agents would obey no common partition."""
    pairs = itertools.combinations(votes, 2)
    return any(not set(one.binding()) & set(other.binding()) for one, other in pairs)


@pytest.mark.parametrize(
    "digests",
    [
        pytest.param([[b"a"]] * 3, id="one plan set"),
        pytest.param(
            [[b"a", b"b"], [b"a"], [b"a"]], id="one agent may see another", marks=pytest.mark.slow
        ),
    ],
)
def test_no_order_of_events_splits_three_agents_over_two_rounds(digests):
    endings = set()
    for votes in explore(Vote, digests):
        assert not is_split(votes)
        if all(vote.closed == 2 and not vote.promised for vote in votes):
            assert len({vote.held for vote in votes}) == 1
            endings.add(votes[0].held.switch)
    assert endings == {0, 1, 2}


def test_the_exploration_finds_the_split_when_the_in_doubt_rule_is_removed():
    class Reckless(Vote):
        def binding(self):
            return [self.held]

    assert any(map(is_split, explore(Reckless, [[b"a"]] * 3)))

"""The real walls and leases of a pair, in every order of ticks, votes and heartbeats to a bound.

Both agents run the same code, so only one direction is judged: the first agent's filter relies on
the rows of the second. Every order drives for as long as it may, and any may be the last played.

Leads and clocks are not part of a state. They limit how far the two agents' ticks can be apart, and
each order relies on all that a `WallLease` would grant it at any of them.
"""

import copy
import math
from collections import deque
from functools import cache
from itertools import product
from types import SimpleNamespace
from typing import NamedTuple

import pytest

from covey.agent.control import leases
from covey.agent.control.leases import WallLease
from covey.coordinator.consensus import pair as pair_module
from covey.coordinator.consensus.contact import Contact
from covey.coordinator.consensus.pair import NOTICE_TICKS, SKEW_TICKS_MAX, Pair, Published
from covey.coordinator.consensus.vote import PairVote
from covey.protocol.wire.messages import DRIVE_TICKS, LEAD_TICKS_MAX, PairBallot
from tests.mutants import mutate

# A tick lasts one second here.
LEADS = (0.01, 0.5, *range(1, LEAD_TICKS_MAX + 1))
AGES, GAPS, SLEW = (0, 1, 3, 7), (0, 0.5), 0.1
SKEWS = (0, SKEW_TICKS_MAX - SLEW, SKEW_TICKS_MAX + 0.5)  # The last must be refused.
LAG_TICKS = math.ceil(LEAD_TICKS_MAX + SKEW_TICKS_MAX) - 1
"""By how much an order can start before one that the other agent has already issued."""
OPENING_ROUNDS = 2

UNCHECKED_ROW = "a wall binds a row that was not checked against it"
BROKEN_LEASE = "a row keeps to none of the walls that were relied on"
NARROW_WINDOW = "a row that overlaps the checked time is outside the window"


class ViolationError(Exception):
    pass


class NumberedWall:
    """Its number stands for its plane, so `far_planes` tells which walls it lists."""

    def __init__(self, number, start):
        self.number, self.start = number, start

    def far_plane(self, tick):
        return self.number


numbered_wall = cache(NumberedWall)


class PairWithoutGeometry(Pair):
    def wall_for(self, own):
        return numbered_wall(own.serial, own.switch)


class Beat(NamedTuple):
    ballot: PairBallot
    pledged: int | None
    follows_notice: bool


class Agent(NamedTuple):
    pair: Pair
    """Never changed, and the same object wherever it is equal."""
    tick: int = 0
    """At which its latest order starts."""
    notice_tick: int | None = None
    unheard: tuple[tuple[Beat, int], ...] = ()
    """Each thing that it has had to say since it was last heard, and from which tick."""


class World(NamedTuple):
    agents: tuple[Agent, Agent]
    lease: tuple[int | None, bool] = (None, False)
    """As the first agent last heard it, and whether that was sent after the notice."""
    relied: frozenset = frozenset()
    """Ticks, each with walls of which an order of the first agent counts on at least one."""
    rows: frozenset = frozenset()
    """Ticks, each with the walls that a row of the second agent was checked against."""


class Bound(NamedTuple):
    ticks: int
    """How far each agent gets beyond the opening."""
    switches: tuple[int, ...] = ()
    """Of each round that may be voted on, in ticks after the opening."""
    votes_within: float = math.inf
    """Until how many ticks after the opening a vote may be cast."""
    commits_within: float = math.inf
    """Likewise. An agent that has not committed by then stays in doubt."""
    notice_within: int = 0
    """Each agent may give notice once, in so many ticks after the opening."""
    apart: int = LAG_TICKS + 1
    """How far one may get ahead. Beyond the default, the other has stalled and must skip ticks."""
    skips: int = 0
    """How many more ticks may be left out before any order."""


def hashable(value):
    if isinstance(value, Contact):  # The model leaves it as it is.
        return None
    if isinstance(value, PairVote):
        return tuple(vars(value).values())
    if isinstance(value, dict):
        return tuple(value.items())
    return tuple(value) if isinstance(value, list) else value


def clone(original):
    twin = object.__new__(type(original))
    for name, value in vars(original).items():
        is_mutable = isinstance(value, dict | list | PairVote)
        setattr(twin, name, copy.copy(value) if is_mutable else value)
    return twin


@cache
def weakest(entries, more, after=-math.inf):
    """Of two entries for a tick, the one with fewer walls breaks an invariant first."""
    kept = [(tick, walls) for tick, walls in entries | more if tick > after]
    return frozenset(
        (tick, walls) for tick, walls in kept if not any(t == tick and w < walls for t, w in kept)
    )


class Model:
    """The steps call a `Pair` in the order in which `AgentCore` does."""

    def __init__(self):
        self._pairs = {}
        # For each model anew, since a mutant gives other answers.
        for name in ("ticked", "heard", "voted", "beat", "walls_at", "windows", "reliance"):
            setattr(self, name, cache(getattr(self, name)))
        self.check_rows, self.check_lease = cache(self.check_rows), cache(self.check_lease)

    def shared(self, pair):
        theirs = pair.vote.theirs.promised
        if theirs is None or theirs.other <= pair.vote.closed:
            # No commit can come before a heartbeat sets this anew, so it only multiplies states.
            pair.reached_tick = 0
        return self._pairs.setdefault(tuple(map(hashable, vars(pair).values())), pair)

    def ticked(self, before, tick, gives_notice):
        pair = clone(before)
        pair.count_tick(tick)
        has_dropped = before.notice_ticks and not pair.notice_ticks
        if gives_notice:
            pair.give_notice()
        event = "drops" if has_dropped else "gives notice" if gives_notice else "orders"
        return self.shared(pair), event

    def heard(self, before, tick, ballot, peer_tick):
        pair = clone(before)
        pair.hear(1, ballot, math.inf)
        pair.reached_tick = peer_tick
        event = {None: "hears", True: "commits", False: "aborts"}[pair.decide(tick)]
        return self.shared(pair), event

    def voted(self, before, tick, serial, switch, is_yes):
        pair = clone(before)
        pair.plans[switch] = SimpleNamespace(serial=serial, incarnation=1, covers=True)
        if (own := pair.motion([Published(serial, switch, None)])) is None:
            return None
        if is_yes:
            pair.promise(own, tick)
        else:
            pair.vote.refuse(serial)
        pair.decide(tick)
        pair.plans.clear()
        return self.shared(pair)

    def beat(self, pair, follows_notice):
        return Beat(pair.vote.ballot(), pair.leased_from, follows_notice)

    def walls_at(self, pair, tick):
        """As `OwnCell` picks them."""
        return frozenset(s.wall.number for s in pair.spans(tick) if s.begin <= tick < s.until)

    def windows(self, tick, pledged, leased_from, withdrawn_by, shares_a_wall):
        """The first and last ticks that a `WallLease` may ask for, the widest first."""
        windows, clock = set(), SimpleNamespace(shift=0.0)
        pair = SimpleNamespace(
            peer=1,
            contact=SimpleNamespace(latest=SimpleNamespace(pledged=pledged)),
            vote=SimpleNamespace(shares_a_wall=lambda: shares_a_wall),
            leased_from=leased_from,
            spans=lambda since: (),
        )
        for skew, lead, age, gap in product(SKEWS, LEADS, AGES, GAPS):
            now, ahead = tick - lead, lead + DRIVE_TICKS + gap
            # The lease is as fresh as can be: asked for and given just before it was withdrawn.
            pair.contact.reached_at = min(now, withdrawn_by + skew)
            clock.skew = lambda *_, skew=skew: (0.0, skew)
            lease = leases.lease_from(pair, clock, 1.0, gap, now)
            if window := lease and lease.window(age, ahead):
                first, last = window[0], math.ceil(window[1])
                # A row is played from the tick before its own, until at most a gap after that.
                earlier_ends, later_begins = first - 1 + gap + skew + SLEW, last - skew - SLEW
                if earlier_ends > now - age + 1e-9 or later_begins < now + ahead - 1e-9:
                    raise ViolationError(NARROW_WINDOW)
                windows.add((first, last))
        return sorted(windows, key=lambda window: (window[0], -window[1]))

    def reliance(self, pair, tick, pledged, withdrawn_by):
        relied = {}
        shares = pair.vote.shares_a_wall()
        for first, last in self.windows(tick, pledged, pair.leased_from, withdrawn_by, shares):
            if first in relied and last in relied:
                continue
            if listed := leases.far_planes(pair.spans(first), first, last):
                for end in range(first, last + 1):
                    relied[end] = frozenset(wall for at, wall in listed if at == end)
        return frozenset(relied.items())

    def check_rows(self, pair, rows):
        for tick, walls in rows:
            logged = {s.wall.number for s in pair.spans(tick) if s.name in pair.obeyed(tick)}
            if not self.walls_at(pair, tick) | logged <= walls:
                raise ViolationError(f"{UNCHECKED_ROW}, at tick {tick}")

    def check_lease(self, relied, rows):
        for tick, walls in relied:
            if any(end == tick and not walls & checked for end, checked in rows):
                raise ViolationError(f"{BROKEN_LEASE}, at tick {tick}")

    def changed(self, agent, pair, tick, notice_tick):
        beat, unheard = self.beat(pair, notice_tick is not None), agent.unheard
        if beat != self.beat(agent.pair, agent.notice_tick is not None):
            unheard = (*unheard, (beat, tick))
        return Agent(pair, tick, notice_tick, unheard)

    def order(self, world, who, tick, gives_notice=False):
        (first, second), lease, relied, rows = world
        agent = world.agents[who]
        pair, event = self.ticked(agent.pair, tick, gives_notice)
        agent = self.changed(agent, pair, tick, tick if gives_notice else agent.notice_tick)
        if who == 0:
            pledged, follows_notice = lease
            is_standing = follows_notice or second.notice_tick is None
            more = self.reliance(
                pair, tick, pledged, math.inf if is_standing else second.notice_tick
            )
            self.check_lease(more, rows)
            # Rows that are still to be issued end later than this.
            relied = weakest(relied, more, second.tick + 1)
            return World((agent, second), lease, relied, rows), "relies" if more else event
        ends = range(tick + 1, tick + DRIVE_TICKS + 1)
        more = frozenset((end, self.walls_at(pair, end)) for end in ends)
        self.check_lease(relied, more)
        relied = weakest(relied, frozenset(), tick + 1)
        return World((first, agent), lease, relied, weakest(rows, more)), event

    def hear(self, world, who, index, peer_tick):
        """Heartbeats before this one are lost, or refused for coming after it."""
        agent, peer = world.agents[who], world.agents[1 - who]
        beat = peer.unheard[index][0]
        pair, event = self.heard(agent.pair, agent.tick, beat.ballot, peer_tick)
        agent = self.changed(agent, pair, agent.tick, agent.notice_tick)
        peer = Agent(*peer[:3], peer.unheard[index + 1 :])
        if who == 0:
            return World((agent, peer), beat[1:], *world[2:]), event
        return World((peer, agent), *world[1:]), event

    def vote(self, world, who, serial, switch, is_yes=True):
        agent, peer = world.agents[who], world.agents[1 - who]
        if (pair := self.voted(agent.pair, agent.tick, serial, switch, is_yes)) is None:
            return None, None
        agent = self.changed(agent, pair, agent.tick, agent.notice_tick)
        world = World((peer, agent) if who else (agent, peer), *world[1:])
        return world, "votes YES" if is_yes else "votes NO"

    def steps(self, world, bound, opened):
        for who in (0, 1):
            agent, peer = world.agents[who], world.agents[1 - who]
            earliest = max(agent.tick + 1, peer.tick - LAG_TICKS)
            latest = min(earliest + bound.skips, peer.tick + bound.apart, opened + bound.ticks)
            for tick in range(earliest, latest + 1):
                yield self.order, who, tick
                if agent.notice_tick is None and tick <= opened + bound.notice_within:
                    yield self.order, who, tick, True
            for index, (_, since) in enumerate(peer.unheard):
                # It was repeated at every tick until there was something else to say.
                until = peer.unheard[index + 1][1] if index + 1 < len(peer.unheard) else peer.tick
                for tick in range(since, until + 1):
                    yield self.hear, who, index, tick
            if agent.tick <= opened + bound.votes_within:
                for serial, switch in enumerate(bound.switches, start=OPENING_ROUNDS + 1):
                    yield self.vote, who, serial, opened + switch, True
                    yield self.vote, who, serial, opened + switch, False

    def explore(self, opening, bound):
        """Return the number of states and the kinds of event, or raise with the shortest trace."""
        start = opening(self)
        opened = max(agent.tick for agent in start.agents)
        came_from, queue, events = {start: None}, deque([start]), set()
        while queue:
            world = queue.popleft()
            for step in self.steps(world, bound, opened):
                try:
                    after, event = step[0](world, *step[1:])
                    if (
                        event == "commits"
                        and world.agents[step[1]].tick > opened + bound.commits_within
                    ):
                        continue
                    events.add(event)
                    if after is not None and after not in came_from:
                        self.check_rows(after.agents[1].pair, after.rows)
                        came_from[after] = world, step
                        queue.append(after)
                except ViolationError as error:
                    raise ViolationError(f"{error}:\n{trace(came_from, world, step)}") from None
        return len(came_from), events

    def run(self, world, ticks):
        """Ticks in step, with no heartbeat."""
        for _, who in product(range(ticks), (0, 1)):
            world, _ = self.order(world, who, world.agents[who].tick + 1)
        return world

    def exchange(self, world):
        for who in (0, 1, 0, 1):
            if (peer := world.agents[1 - who]).unheard:
                world, _ = self.hear(world, who, len(peer.unheard) - 1, peer.tick)
        return world


def trace(came_from, world, step):
    link, lines = (world, step), []
    while link:
        world, (action, who, *arguments) = link
        lines.append(f"agent {who} at tick {world.agents[who].tick}: {action.__name__} {arguments}")
        link = came_from[world]
    return "\n".join(reversed(lines))


def no_wall(model):
    pairs = [PairWithoutGeometry(me, 1 - me, 1, 0.0, False) for me in (0, 1)]
    for _, me in product(range(3), (0, 1)):
        pairs[me].hear(1, pairs[1 - me].vote.ballot(), math.inf)
    return model.run(World(tuple(Agent(model.shared(pair)) for pair in pairs)), 1)


def a_wall(model):
    world = no_wall(model)
    for who in (0, 1):
        world, _ = model.vote(world, who, 1, 0)
    return model.run(model.exchange(world), 2 * LAG_TICKS + 2)


def in_doubt(model):
    world = a_wall(model)
    for who in (0, 1):
        world, _ = model.vote(world, who, 2, 0)
    return world


def notice_ending(who, before):
    """One agent's walls go at its next tick, and nothing has been heard since before its notice."""

    def opening(model):
        world = before(model)
        tick = world.agents[who].tick + 1
        world, _ = model.order(world, who, tick, gives_notice=True)
        world, _ = model.order(world, 1 - who, tick)
        return model.run(world, NOTICE_TICKS - 1)

    return opening


VOTED, DROPPED = {"commits", "aborts"}, {"drops"}
QUICK = {
    "first wall": (no_wall, Bound(6, (0,), votes_within=0, apart=2), VOTED),
    "change": (a_wall, Bound(3, (0,)), VOTED),
    "later switch": (a_wall, Bound(6, (7,), votes_within=0, apart=1), VOTED),
    "drop": (a_wall, Bound(NOTICE_TICKS + 2, notice_within=1), DROPPED),
}
AFTER_A_DROP = Bound(7, (0,), votes_within=1, apart=1)
SLOW = {
    "first wall, at any lead": (no_wall, Bound(7, (0,), votes_within=1), VOTED),
    "change, to its end": (a_wall, Bound(6, (0,), votes_within=3), VOTED),
    "later switch, at any lead": (a_wall, Bound(8, (7,), votes_within=1), VOTED),
    "two changes": (a_wall, Bound(3, (0, 0), votes_within=1, apart=1), VOTED),
    "change, with stalls": (a_wall, Bound(6, (0,), votes_within=1, apart=6, skips=1), VOTED),
    "old wall forgotten": (in_doubt, Bound(20, apart=1, commits_within=2), {"commits"}),
    "drop, with stalls": (a_wall, Bound(NOTICE_TICKS + 2, notice_within=1, apart=5), DROPPED),
    "drop in doubt": (
        in_doubt,
        Bound(NOTICE_TICKS + 2, notice_within=1, apart=1, commits_within=1),
        DROPPED | {"commits"},
    ),
} | {
    f"{whose} drop{when}, new wall": (notice_ending(who, before), AFTER_A_DROP, VOTED | DROPPED)
    for who, whose in enumerate(("own", "peer's"))
    for when, before in (("", a_wall), (" in doubt", in_doubt))
}
CASES = QUICK | SLOW


@pytest.mark.parametrize(
    "case", [*QUICK, *(pytest.param(case, marks=pytest.mark.slow) for case in SLOW)]
)
def test_rows_keep_to_their_walls_and_leases_hold(case):
    opening, bound, expected = CASES[case]
    states, events = Model().explore(opening, bound)
    print(f"{states} states")
    assert events >= {"relies", *expected}


def assert_caught(case, violation):
    with pytest.raises(ViolationError, match=violation):
        Model().explore(*CASES[case][:2])


@pytest.mark.parametrize(
    ("owner", "name", "old", "new", "case", "violation"),
    [
        (Pair, "promise", "tick + DRIVE_TICKS + 1", "tick + 2", "change", UNCHECKED_ROW),
        (Pair, "obeyed", "if span.begin <= tick", "", "change", UNCHECKED_ROW),
        (Pair, "decide", "max(tick, self.reached_tick)", "tick", "change", BROKEN_LEASE),
        (Pair, "decide", "max(new.wall.start,", "max(0,", "later switch", BROKEN_LEASE),
        (Pair, "decide", "takeover if self", "tick if self", "first wall", BROKEN_LEASE),
        (Pair, "give_notice", "= None,", "= self.leased_from,", "drop", BROKEN_LEASE),
        (leases, "lease_from", "> WALL_LEASE_TICKS * dt", "> math.inf", "drop", BROKEN_LEASE),
        (leases, "lease_from", "> SKEW_TICKS_MAX", "> math.inf", "change", BROKEN_LEASE),
        (WallLease, "window", "+ self.skew", "", "change", NARROW_WINDOW),
        (leases, "lease_from", "skew + gap_s / dt", "skew", "change", NARROW_WINDOW),
        (leases, "lease_from", ", pair.leased_from)", ", 0)", "own drop, new wall", BROKEN_LEASE),
        (leases, "lease_from", "(beat.pledged,", "(0,", "peer's drop, new wall", BROKEN_LEASE),
        pytest.param(
            *(Pair, "decide", "not self.notice_ticks", "True", "drop in doubt", BROKEN_LEASE),
            marks=pytest.mark.slow,
        ),
    ],
    ids=[
        "a YES binds two ticks on",
        "a wall is logged before it binds",
        "takeover ignores the peer's tick",
        "takeover ignores the switch",
        "a lease begins at the commit",
        "notice leaves the lease standing",
        "a lease never ages",
        "any skew will do",
        "the window ignores the skew",
        "the window ignores the gap",
        "the window begins before our lease",
        "the window begins before the peer's lease",
        "a commit during notice renews the lease",
    ],
)
def test_each_rule_is_needed(monkeypatch, owner, name, old, new, case, violation):
    mutate(monkeypatch, owner, name, old, new)
    assert_caught(case, violation)


@pytest.mark.parametrize(
    ("module", "constant", "change", "case"),
    [
        (pair_module, "_TAKEOVER_TICKS", -1, "change"),
        # Notice has one tick to spare, which a longer lease would use up as well.
        (pair_module, "NOTICE_TICKS", -2, "drop"),
        (leases, "WALL_LEASE_TICKS", 2, "drop"),
        (pair_module, "HISTORY_TICKS", -5, "old wall forgotten"),
    ],
    ids=["shorter takeover", "shorter notice", "longer lease", "shorter history"],
)
def test_each_wait_is_needed(monkeypatch, module, constant, change, case):
    monkeypatch.setattr(module, constant, getattr(module, constant) + change)
    assert_caught(case, BROKEN_LEASE)

"""Moves between peaks: whose turn it is to search, and which proposal to follow.

Nobody is in charge. Agents search in turns, and send what they find with their next plan. Each then
follows the best proposal that names it. One that is lost or overruled costs coverage, never safety.

In a large fleet the neighbourhoods overlap, and two proposals could send two agents to one place.
So there the turns are far enough apart for each proposal to show, and nobody searches beside an
assignment. Those who are named pass a proposal on, so the one made at the start can name everyone.
"""

from collections import deque

import numpy as np

from covey.agent.planning.assignment import Assignment, GoalTrack
from covey.common.arrays import Array
from covey.coordinator.geometry.neighbours import NEAREST
from covey.protocol.wire.messages import MOVE_AGENTS_MAX, Move, PeerPlan, unpack
from covey.scenario import Scenario

_TURNS = 16  # Rounds from one of an agent's searches to its next.
_QUIET_ROUNDS = 3  # After a proposal, until everyone's plans show it.
_JOURNEYS_MAX = 3
_SLOTS_MAX, _SLOT_ROUNDS = 48, 2  # About as many as are neighbours of an agent's neighbours.


class Moves:
    def __init__(self, scenario: Scenario, me: int) -> None:
        planner, count = scenario.planner, len(scenario.agents)
        self._me, self._every, self._horizon = me, planner.every, planner.horizon
        self._periodic, self._dimension = planner.mode == "periodic", scenario.arena.dimension
        self.is_local = count > NEAREST[self._dimension] + 1
        """Whether some agents may be no neighbours."""
        self._turn, self._slots = me * _TURNS // count, min(count, _SLOTS_MAX)
        self._may_open = self.is_local and count <= MOVE_AGENTS_MAX
        self._heard_at = self._searched_at = self._began_at = self._ends_at = -(2**47)
        self._searched_for: object = None
        self._followed: deque[Move] = deque(maxlen=4)
        self._found: Move | None = None

    def propose(self, move: Move) -> None:
        self._found = move

    def take_proposal(self) -> Move | None:
        """Our own, or one to pass on, for the plan that is about to be published."""
        move, self._found = self._found, None
        return move

    def assignment(self, plans: list[PeerPlan], switch: int) -> Assignment | None:
        """From the latest plans, ours among them."""
        fresh = max(self._heard_at + 1, switch - _QUIET_ROUNDS * self._every)
        offers = [(p.move, p.sender, p.switch) for p in plans if p.move and p.switch >= fresh]
        if not offers:
            return None
        self._heard_at = max(heard_at for _, _, heard_at in offers)
        move, sender, _ = max(offers, key=lambda offer: (offer[0].gain, offer[1]))
        if self._me not in move.agents or move in self._followed:
            return None
        self._followed.append(move)
        self._began_at, self._ends_at = switch, switch + move.journey
        if self.is_local and sender != self._me:
            self._found = move
        expires = switch + _JOURNEYS_MAX * move.journey + self._horizon
        return Assignment(
            GoalTrack(switch, self._goal(move, self._me, switch), self._periodic), expires
        )

    def goal_of(self, agent: int, switch: int) -> Array | None:
        """Where the move under way sends an agent, for each step of a plan."""
        if switch >= self._ends_at or agent not in self._followed[-1].agents:
            return None
        return self._goal(self._followed[-1], agent, switch)

    def new_goals(self, switch: int) -> dict[int, Array]:
        """Those that the others have just taken on, and that their walls do not show yet."""
        if switch >= self._began_at + (_QUIET_ROUNDS - 1) * self._every:
            return {}
        move = self._followed[-1]
        return {
            agent: self._goal(move, agent, switch) for agent in move.agents if agent != self._me
        }

    def opens(self, switch: int, first_seen: int) -> bool:
        """Whether to search for the whole of a large fleet. The first does, once, as all stand."""
        may_open, self._may_open = self._may_open, False
        return may_open and switch <= 0 and first_seen == self._me

    def is_due(self, switch: int, group: tuple[int, ...], demand: object, is_busy: bool) -> bool:
        """In turn. When the group or the demand has changed, its first agent goes at once."""
        is_settling = switch - self._heard_at < _QUIET_ROUNDS * self._every
        if is_settling or not 2 <= len(group) <= MOVE_AGENTS_MAX:
            return False
        if self.is_local:
            slot = (switch // self._every - _SLOT_ROUNDS * self._me) % (_SLOT_ROUNDS * self._slots)
            return slot == 0 and switch > 0 and not is_busy
        turn, last = (
            (at // self._every - self._turn) // _TURNS for at in (switch, self._searched_at)
        )
        is_first = self._searched_for is None
        is_news = (group, demand) != self._searched_for and self._me == group[0]
        is_rested = switch - self._searched_at >= _QUIET_ROUNDS * self._every
        is_due = (is_news and is_rested) or (turn > last and not is_first)
        if is_due or is_first:
            self._searched_at, self._searched_for = switch, (group, demand)
        return is_due

    def _goal(self, move: Move, agent: int, switch: int) -> Array:
        places = unpack(move.places).reshape(len(move.ticks), len(move.agents), self._dimension)
        ticks, period = switch + np.arange(self._horizon), self._horizon if self._periodic else None
        axes = places[:, move.agents.index(agent)].T
        return np.column_stack([np.interp(ticks, move.ticks, axis, period=period) for axis in axes])

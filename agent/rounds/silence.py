"""When a neighbour that does not answer has left its work to us, and when we should leave it ours.

Silence does not tell a dead agent from a cut link, so both sides may try to take over. The smaller
side therefore stands, and waits longer. This decides only who covers: the safety filter keeps them
apart.
"""

import math
from dataclasses import dataclass

from covey.agent.world.snapshot import World
from covey.common.arrays import Array

# How long a silent vehicle must rest before its work is taken, in units of `safety.lease`.
_REST, _REST_IF_OUTNUMBERED = 0.2, 2.0
_MOVED_RADII = 0.5


@dataclass
class _Rest:
    position: Array
    since: float
    patience: float = 1.0
    is_idle: bool = False


class Silence:
    def __init__(self, me: int, lease_s: float, radii_m: list[float]) -> None:
        self._me, self._lease_s, self._radii_m = me, lease_s, radii_m
        self._rests: dict[int, _Rest] = {}
        self.idle: set[int] = set()
        """Silent, and seen at rest for long enough."""
        self.restless: list[int] = []
        """The other silent ones."""
        self.is_outnumbered = False
        """By the restless. On a tie, the side of the first in the scenario counts as larger."""

    def watch(self, silent: list[int], answering: list[int], world: World, wary: bool) -> None:
        """An agent is `wary` before the start, when the others may just be slow to come up."""
        self._rests = {agent: self._rest_of(agent, world) for agent in silent}
        others = [agent for agent in silent if not self._rests[agent].is_idle]
        ours = [self._me, *answering]
        self.is_outnumbered = bool(others) and (len(others), min(ours)) > (len(ours), min(others))
        rest_s = self._lease_s * (_REST_IF_OUTNUMBERED if wary or self.is_outnumbered else _REST)
        for agent in others:
            rest = self._rests[agent]
            rest.is_idle = world.now - rest.since >= rest_s * rest.patience
        self.idle = {agent for agent in silent if self._rests[agent].is_idle}
        self.restless = [agent for agent in silent if agent not in self.idle]

    def _rest_of(self, agent: int, world: World) -> _Rest:
        position = world.positions[agent]
        rest = self._rests.get(agent) or _Rest(position, world.now)
        if math.dist(position, rest.position) > _MOVED_RADII * self._radii_m[agent]:
            # It is alive after all. Without a longer wait each time, both sides would take turns.
            return _Rest(position, world.now, rest.patience * (2 if rest.is_idle else 1))
        is_lost = world.ages[agent] > world.bodies.reaction_s
        if is_lost and not rest.is_idle and not world.is_hidden_at_rest(agent):
            rest.since = world.now
        return rest

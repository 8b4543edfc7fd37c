"""The room that plans leave a neighbour whose poses keep coming late.

The safety filter counts on no wall of such a neighbour, and keeps clear of all that it can have
become. A plan that went nearer would be braked again and again.
"""

import statistics
from collections import deque

from covey.agent.rounds.situation import Situation
from covey.agent.world.reachable import Growth
from covey.agent.world.snapshot import World

_ROUNDS = 5  # Poses have to be late in most of these, so that one gap changes nothing.


class Latecomers:
    def __init__(self) -> None:
        self._recent: deque[dict[int, float]] = deque(maxlen=_ROUNDS)

    def room_m(self, situation: Situation) -> dict[int, float]:
        """For each, how much further apart the two plans should be. Call it once for each solve."""
        world = situation.world
        late = [peer for peer in world.lost if peer in situation.voters and peer in world.errors_m]
        spans_m = {peer: _span_m(world, peer) for peer in late}
        self._recent.append(spans_m)
        peers = {peer for spans_m in self._recent for peer in spans_m}
        return {p: statistics.median(each.get(p, 0.0) for each in self._recent) for p in peers}


def _span_m(world: World, peer: int) -> float:
    sets = world.sets([peer], world.bodies.command_s)
    drift_m = world.bodies.drift_m([peer], sets.stops_m).item()
    return Growth(*sets.growths[0].tolist()).span_m + drift_m

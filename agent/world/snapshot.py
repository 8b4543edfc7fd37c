"""The world at one tick: where each track was last known to be, and what it can have become.

A vehicle that we do not see may still see itself, so its set grows for as long as it goes unseen.
Only frames that lack its body altogether show that it is blind too, and so has braked.
"""

import math
from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from covey.agent.world.bodies import Bodies
from covey.agent.world.reachable import Growth, ReachableSets
from covey.common.arrays import Array, dot


class Stopped(NamedTuple):
    """A vehicle that came to rest while the cameras did not show it."""

    seen_at: float
    driven_s: float
    """How long it may have driven on after it was seen."""
    crept_m: float
    """How far it may have gone in later gaps between frames."""
    until: float
    """When it was last known to be at rest."""
    is_wary: bool
    """Whether it has been blind for so long that a glimpse of itself would not start it."""


class World(NamedTuple):
    """A track is named by its row in `bodies`. Times are on the agent's own clock."""

    bodies: Bodies
    now: float
    states: Array
    ages: Array
    """For how long each set has been growing. Infinite for a track that was never seen."""
    frame_ages: Array
    """The same by the pose feed alone, without what agents have said of themselves."""
    errors_m: Mapping[int, float]
    """Of the tracks that rest on their agent's word."""
    lost: Sequence[int]
    """Neither seen nor heard for longer than the reaction time."""
    stopped: Mapping[int, Stopped]
    absent: frozenset[int]
    """Out of the arena by an operator's word, and not in view."""
    forgotten: frozenset[int]
    """Those that may have been carried anywhere since their last pose."""

    @property
    def positions(self) -> Array:
        return self.states.take(self.bodies.columns)

    def is_in_view(self, track: int) -> bool:
        return self.frame_ages.item(track) <= self.bodies.reaction_s

    def never_seen(self) -> list[int]:
        return [track for track in self.lost if self.ages[track] == math.inf]

    def is_hidden_at_rest(self, track: int) -> bool:
        stopped = self.stopped.get(track)
        return stopped is not None and self.now - stopped.until <= self.bodies.reaction_s

    def doubts_m(self) -> Array:
        """How far each lost track may be from its position."""
        doubts = np.zeros(len(self.ages))
        for track in self.lost:
            if self.ages[track] < math.inf:
                doubts[track] = Growth(*self.sets([track], 0.0).growths[0]).span_m
            else:
                doubts[track] = math.inf
        return doubts

    def span_m(self, ahead_s: float) -> float:
        """The furthest that any set goes, unless its track is lost."""
        return self.bodies.span_m(ahead_s) + max(self.errors_m.values(), default=0.0)

    def near(self, point: Array, radius_m: float, ahead_s: float) -> list[int]:
        """Every track that has been seen, and whose set may come this near to the point."""
        offsets = self.positions - point
        near = dot(offsets, offsets) <= (self.span_m(ahead_s) + radius_m) ** 2
        if self.lost:
            near[self.lost] = np.isfinite(self.ages[self.lost])
        tracks: list[int] = near.nonzero()[0].tolist()
        return tracks

    def sets(self, tracks: Sequence[int], ahead_s: float | Array | None) -> ReachableSets:
        """All that their footprints can have been, up to `ahead_s` from now. None: as seen."""
        axes, growths = [], []
        aheads = ahead_s.tolist() if isinstance(ahead_s, np.ndarray) else [ahead_s] * len(tracks)
        for track, ahead in zip(tracks, aheads, strict=True):
            bound, axis, speed = self.bodies.motion(track, self.states)
            seconds = 0.0 if ahead is None else max(self.ages.item(track) + ahead, 0.0)
            extra_m = self.errors_m.get(track, 0.0)
            if ahead is not None and (stopped := self.stopped.get(track)):
                # It may have been seen again, in a frame that has not reached us yet.
                restart = bound.growth(0.0, self.now - stopped.until + ahead)
                seconds, extra_m = stopped.driven_s, extra_m + stopped.crept_m + restart.span_m
            growth = bound.growth(speed, seconds)
            axes.append(axis)
            growths.append((*growth[:-1], growth.radius_m + extra_m))
        return ReachableSets(self.positions[tracks], np.array(axes), np.array(growths))

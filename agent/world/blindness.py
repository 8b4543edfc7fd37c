"""A vehicle that has long been blind does not drive off on a glimpse of itself.

Its peers count on that. Otherwise each short gap in their frames could have hidden a start, and
the ground that they leave to a lost vehicle would grow for ever.
"""

import math

from covey.agent.reasons import Objection, Reason, because

LONG_BLIND_S = 1.0
GLIMPSE_S = 0.25


class Blindness:
    def __init__(self, reaction_s: float) -> None:
        self._reaction_s = reaction_s
        self._seen_at = self._seen_since = -math.inf
        self._is_wary = True

    def watch(self, seen_at: float) -> None:
        """Call on every tick, with the time of the latest pose.

        The times of the ticks would not do: a stall could hide a blind spell between two glimpses.
        """
        if not seen_at > self._seen_at:
            return
        gap_s, self._seen_at = seen_at - self._seen_at, seen_at
        if gap_s > self._reaction_s * (1 + 1e-6):
            self._seen_since = seen_at
        self._is_wary |= gap_s > LONG_BLIND_S
        self._is_wary &= seen_at - self._seen_since <= GLIMPSE_S + self._reaction_s

    def objection(self) -> Objection | None:
        return because(Reason.JUST_SEEN) if self._is_wary else None

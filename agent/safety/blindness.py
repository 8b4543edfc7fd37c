"""A vehicle that has long been blind does not drive off on a glimpse of itself.

Its peers count on that. Otherwise each short gap in their frames could have hidden a start, and
the ground that they leave to a lost vehicle would grow for ever.
"""

import math

LONG_BLIND_S = 1.0
GLIMPSE_S = 0.25


class Blindness:
    def __init__(self, reaction_s: float) -> None:
        self._reaction_s = reaction_s
        self._seen_at = self._seen_since = -math.inf
        self._is_wary = True

    def watch(self, is_seen: bool, now: float) -> None:
        """Call on every tick. A pose counts as seen for the reaction time."""
        if not is_seen:
            self._seen_since = math.inf
            return
        self._is_wary |= now - self._seen_at > LONG_BLIND_S
        is_unbroken = now - self._seen_at <= self._reaction_s
        self._seen_at, self._seen_since = now, min(self._seen_since, now) if is_unbroken else now
        self._is_wary &= now - self._seen_since <= GLIMPSE_S + self._reaction_s

    def objection(self) -> str | None:
        return "it has only just been seen" if self._is_wary else None

"""Whether an agent's computer keeps up. If it does not, the vehicle should drive more slowly.

Late orders rest on old poses, so the safety filter needs more room for them, and each run of missed
ticks begins a stop. At a lower speed both cost far less.
"""

import math

_SLOW_PACE = 0.6
_MEMORY_TICKS = 90
_SKIPPED_SHARE_MAX, _LEAD_TICKS_MAX = 0.1, 1.85  # A lead is two ticks at the most.
_STALL_TICKS = 3  # A longer stall counts as this many, since one says little of the next ticks.
_CALM_TICKS = 150


class Load:
    def __init__(self, dt: float) -> None:
        self._dt, self._skipped_share, self._lead_ticks, self._calm_ticks = dt, 0.0, 0.0, math.inf

    @property
    def pace(self) -> float:
        """The share of its top speed that plans should keep within."""
        return _SLOW_PACE if self._calm_ticks < _CALM_TICKS else 1.0

    def note(self, skipped: int, lead_s: float) -> None:
        """Call once a tick, with the ticks skipped since the last, and how early it began."""
        self._skipped_share += (min(skipped, _STALL_TICKS) - self._skipped_share) / _MEMORY_TICKS
        self._lead_ticks += (lead_s / self._dt - self._lead_ticks) / _MEMORY_TICKS
        is_behind = self._skipped_share > _SKIPPED_SHARE_MAX or self._lead_ticks > _LEAD_TICKS_MAX
        self._calm_ticks = 0 if is_behind else self._calm_ticks + 1

"""Puts the server's timestamps on the local clock."""

import math

_DRIFT_MAX = 5e-4  # Seconds per second: five times what two poor quartz clocks do.
_REORDER_S = 0.1


class SourceClock:
    """Takes the quickest frame so far to have come without delay, and dates the others from it.

    So frames that arrive in bursts keep their spacing, and a backlog shows as age.
    """

    def __init__(self) -> None:
        self._offset = math.inf
        self._stamp = self._arrival = -math.inf
        self._reconnected = False

    def reconnected(self) -> None:
        self._reconnected = True

    def local(self, stamp: float | None, arrival: float) -> float | None:
        """When the frame would have arrived at the soonest. None if a newer one has come."""
        if stamp is None or not math.isfinite(stamp) or stamp == self._stamp:
            return arrival
        if self._stamp - _REORDER_S < stamp < self._stamp:
            return None
        silence = arrival - self._arrival
        # A new connection alone is no reason to start afresh: that would hide a standing lag.
        restarted = stamp < self._stamp or (self._reconnected and stamp < silence)
        allowed = math.inf if restarted else self._offset + _DRIFT_MAX * silence
        self._offset = min(allowed, arrival - stamp)
        self._stamp, self._arrival, self._reconnected = stamp, arrival, False
        return stamp + self._offset

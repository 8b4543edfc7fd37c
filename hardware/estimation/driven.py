"""The agent's own car, whose commands are known.

They take the lag out of its speed estimate. They also expose a marker, an axis or a motor that is
the wrong way round, with which feedback would drive the car away and braking would speed it up.
"""

import math

from covey.hardware.estimation.track import Track
from covey.hardware.interfaces.timeline import Timeline

_HOLD_TICKS = 1.4  # A row that stands for longer ends the last order, and the car then coasts.
_SETTLING_S = 0.1  # For this long the filter still shows what the car did meanwhile.
_WINDOW_S = (0.1, 0.5)
_CREDIT_M = (-0.3, 2.0)


class _Contrary:
    """Notices that a quantity changes against its commands.

    That takes two windows in a row, and one more for each of up to `trust_max` that agreed.
    """

    def __init__(self, asked_min: float, trust_max: int) -> None:
        self._asked_min, self._trust_max = asked_min, trust_max
        self._asked = self._got = self._span = 0.0
        self._trust = 0

    def add(self, span: float, asked: float, got: float) -> bool:
        self._span += span
        self._asked += asked
        self._got += got
        telling = abs(self._asked) > self._asked_min and self._span > _WINDOW_S[0]
        if telling:
            against = self._got / self._asked < -0.4
            self._trust = self._trust - 1 if against else min(self._trust + 1, self._trust_max)
        if telling or self._span > _WINDOW_S[1]:
            self.forget()
        return self._trust <= -2

    def forget(self) -> None:
        self._asked = self._got = self._span = 0.0

    def clear_doubt(self) -> None:
        self.forget()
        self._trust = max(self._trust, 0)


class Driven:
    def __init__(self, wheelbase: float, dt: float, delay_s: float) -> None:
        self.timeline = Timeline()
        self.track: Track | None = None
        """The filter that knows the commands."""
        self.fault: str | None = None
        """It stays, unless excused: the cure is in the scenario or on the car."""
        self._faultless_at = -math.inf
        self._wheelbase_m, self._hold_s, self._delay_s = wheelbase, _HOLD_TICKS * dt, delay_s
        self._unknown_at = -math.inf
        # A body can come back flipped from any occlusion. Steering that once was right stays so,
        # and in a skid it only seems wrong.
        self._speeding = _Contrary(asked_min=0.15, trust_max=0)
        self._turning = _Contrary(asked_min=0.25, trust_max=20)
        self._credit_m = 0.0
        self._forward = self._heading = 0.0

    def excuse(self, since: float) -> None:
        """No command has reached the car since then, so it was not its fault that it disobeyed."""
        if self._faultless_at >= since:
            self.fault, self._credit_m = None, max(self._credit_m, 0.0)
            self._speeding.clear_doubt()
            self._turning.clear_doubt()

    def follow(self, plain: Track) -> None:
        """Take the sighting that `plain`, which knows no commands, has just taken."""
        if self.track is None or plain.updates == 0:
            self.track = Track(plain.time, plain.seen)
        else:
            span = plain.time - self.track.time
            asked = self._asked(self.track.time, plain.time)
            self.track.update(plain.time, plain.seen, asked[0] if asked else None)
            if asked is None:
                self._unknown_at = plain.time
                self._speeding.forget()
            elif plain.time - self._unknown_at > _SETTLING_S:
                self._judge(plain, span, *asked)
        self._forward, self._heading = plain.forward, plain.heading
        if self.fault is None:
            self._faultless_at = plain.time

    def _asked(self, start: float, end: float) -> tuple[float, float] | None:
        """The change of speed that was asked for, and the last steering angle, if that is sure."""
        start, end = start - self._delay_s, end - self._delay_s
        rows = self.timeline.during(start, end)
        if not rows or rows[0].begins > start or end > self.timeline.settled_until:
            return None
        change = 0.0
        for row in reversed(rows):
            if end - row.begins > self._hold_s:
                return None
            change, end = change + row.inputs[1] * (end - max(row.begins, start)), row.begins
        return change, rows[-1].inputs[0]

    def _judge(self, plain: Track, span: float, change: float, steering: float) -> None:
        if self._speeding.add(span, change, plain.forward - self._forward):
            self.fault = (
                "speeds up against its throttle; its body's x axis points backwards "
                "(set `marker_heading`), or its motor is reversed"
            )
        turn = plain.forward * math.tan(steering) / self._wheelbase_m * span
        if self._turning.add(span, turn, plain.heading - self._heading):
            self.fault = "turns against its steering; the room is mirrored, or its servo reversed"
        # Driving true earns credit, so that a push is not taken for a wrong axis.
        if abs(plain.sideways) < 0.08 + 0.5 * abs(plain.forward):
            earned = 0.0 if plain.still else abs(plain.forward) * span
            self._credit_m = min(self._credit_m + earned, _CREDIT_M[1])
        elif change or steering:
            self._credit_m -= 3 * abs(plain.sideways) * span
        if self._credit_m < _CREDIT_M[0]:
            self.fault = (
                "moves sideways to its heading; check `marker_heading`, `hardware.mocap.up`, "
                "and that the room is not mirrored"
            )

"""A Kalman filter for one car: pose in, pose and velocity out.

The velocity is kept in the car's frame and turns with it, so a steady corner is tracked without
lag. Both axes share one covariance, and the heading has its own: two 2×2 filters in plain floats,
which take a few microseconds a frame.
"""

import math

from covey.hardware.estimation.arena_pose import ArenaPose

_POSITION_NOISE_M = 0.001
_HEADING_NOISE_RAD = 0.01
_ACCEL_NOISE_UNKNOWN = 0.05  # m²/s³, for a car whose commands are not known.
_ACCEL_NOISE_KNOWN = 0.01
_TURN_NOISE = 20.0  # rad²/s³
_STILL_NOISES, _STILL_S = 5, 0.25
PREDICTION_S_MAX = 0.3


class _Covariance:
    """Of a value and its rate, where noise drives the rate."""

    def __init__(self, noise: float, rate: float) -> None:
        self._noise = self._value = noise**2
        self._cross, self._rate = 0.0, rate**2

    def gains(self, span: float, drive: float) -> tuple[float, float]:
        """Move on by `span` and take a measurement. Returns the gains of value and rate."""
        value = self._value + span * (2 * self._cross + span * (self._rate + drive * span / 3))
        cross = self._cross + span * (self._rate + drive * span / 2)
        value_gain, rate_gain = value / (value + self._noise), cross / (value + self._noise)
        self._value, self._cross = (1 - value_gain) * value, (1 - value_gain) * cross
        self._rate += drive * span - rate_gain * cross
        return value_gain, rate_gain


class Track:
    def __init__(self, time: float, seen: ArenaPose, noise_m: float = 0.0) -> None:
        noise_m = max(noise_m, _POSITION_NOISE_M)
        self.time, self.seen = time, seen
        self.x, self.y, self.heading = seen[:3]
        self.forward = self.sideways = self.turn_rate = 0.0
        self.height, self.climb = seen.height, 0.0
        self.updates, self._still_m = 0, _STILL_NOISES * noise_m
        self._position = _Covariance(noise_m, rate=2.0)
        self._angle = _Covariance(_HEADING_NOISE_RAD, rate=5.0)
        self._anchor, self._anchor_time = seen, time

    @property
    def still(self) -> bool:
        """Whether the car has kept its place for so long that any speed is noise."""
        return self.time - self._anchor_time > _STILL_S

    def predict(self, time: float) -> tuple[float, float, float]:
        span = min(max(time - self.time, 0.0), PREDICTION_S_MAX)
        return self._moved(span, self.forward)

    def miss(self, time: float, seen: ArenaPose) -> float:
        """How far a sighting lies from where the car should be."""
        x, y, _ = self.predict(time)
        return math.hypot(seen.x - x, seen.y - y)

    def update(self, time: float, seen: ArenaPose, speed_change: float | None) -> None:
        """`speed_change` is what the car's commands have asked for since the last update."""
        span, change = max(time - self.time, 0.0), speed_change or 0.0
        x, y, heading = self._moved(span, self.forward + change / 2)
        drive = _ACCEL_NOISE_UNKNOWN if speed_change is None else _ACCEL_NOISE_KNOWN

        gain, rate_gain = self._angle.gains(span, _TURN_NOISE)
        error = math.remainder(seen.heading - heading, math.tau)
        self.heading = heading + gain * error
        self.turn_rate += rate_gain * error

        gain, rate_gain = self._position.gains(span, drive)
        error_x, error_y = seen.x - x, seen.y - y
        cos, sin = math.cos(self.heading), math.sin(self.heading)
        self.x, self.y = x + gain * error_x, y + gain * error_y
        self.forward += change + rate_gain * (cos * error_x + sin * error_y)
        self.sideways += rate_gain * (cos * error_y - sin * error_x)
        error_up = seen.height - (self.height + span * self.climb)
        self.height += span * self.climb + gain * error_up
        self.climb += rate_gain * error_up

        self.time, self.seen = time, seen
        self.updates += 1
        if math.hypot(self.x - self._anchor.x, self.y - self._anchor.y) > self._still_m:
            self._anchor, self._anchor_time = ArenaPose(self.x, self.y, self.heading), time

    def _moved(self, span: float, forward: float) -> tuple[float, float, float]:
        middle = self.heading + self.turn_rate * span / 2
        cos, sin = math.cos(middle), math.sin(middle)
        return (
            self.x + span * (cos * forward - sin * self.sideways),
            self.y + span * (sin * forward + cos * self.sideways),
            self.heading + self.turn_rate * span,
        )

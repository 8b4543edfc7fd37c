"""A car that is driven by its throttle. Its speed has to be measured."""

import math

from covey.hardware.estimation.arena_pose import ArenaPose
from covey.hardware.estimation.body import GAP_S, UPDATES_MIN, Body, State
from covey.hardware.estimation.driven import Driven
from covey.hardware.estimation.track import Track
from covey.hardware.interfaces.timeline import Timeline
from covey.scenario import Scenario

_SHOVE_M_S = 3.0  # What a hand or a knock may add.


class Car(Body):
    def __init__(self, scenario: Scenario, index: int) -> None:
        assert scenario.hardware
        spec = scenario.bicycle(index)
        speed_max = max(map(abs, spec.speed)) + _SHOVE_M_S
        super().__init__(4, speed_max, GAP_S, scenario.hardware.mocap.error)
        self._yaw_lag, self._dt = scenario.car_of(index).yaw_lag, scenario.tracker.dt
        self._delay_s = scenario.hardware.command_delay
        self.driven: Driven | None = None
        self._wheelbase = spec.rear_length + spec.front_length
        self._slip_max = spec.rear_length / self._wheelbase * math.tan(max(map(abs, spec.steer)))

    def commanded(self, timeline: Timeline) -> None:
        if timeline.rows and not self.driven:
            self.driven, self.is_commanded = Driven(self._wheelbase, self._dt, self._delay_s), True
        if self.driven:
            self.driven.timeline = timeline

    def excuse(self, since: float) -> None:
        if self.driven:
            self.driven.excuse(since)

    def _is_frozen(self, time: float, seen: ArenaPose) -> bool:
        """Cameras have noise, so a moving car that stops to the last bit is a frozen pose."""
        return self.track is not None and seen == self.track.seen and abs(self.track.forward) > 0.15

    def _followed(self, track: Track) -> None:
        if self.driven:
            self.driven.follow(track)

    def _disobedience(self) -> str | None:
        return self.driven.fault if self.driven else None

    def _estimate(self, plain: Track) -> State:
        track, noise = plain, 0.08
        if self.driven and self.driven.track and self.driven.track.updates >= UPDATES_MIN:
            track, noise = self.driven.track, 0.03
        # The model's speed lies along heading plus slip, and the slip goes with the steering.
        sideways = min(abs(track.sideways), self._slip_max * abs(track.forward))
        speed = math.copysign(math.hypot(track.forward, sideways), track.forward)
        heading = plain.heading + math.remainder(track.heading - plain.heading, math.tau)
        # The model's car stops turning as its wheels straighten. The real one swings on this far.
        heading += self._yaw_lag * abs(speed) * track.turn_rate
        return track.x, track.y, heading, 0.0 if plain.still and abs(speed) < noise else speed

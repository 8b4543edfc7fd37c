"""Decides which sightings to believe, and keeps every car's state.

A sighting that is not believed is no measurement: the car's last state keeps ageing, and age is
what stops cars. Behind that, the filter goes on following a car whose body is flipped or carries
another's name, so it knows the car again when the fault ends.
"""

import math
from collections.abc import Sequence

from covey.hardware.estimation.driven import Driven
from covey.hardware.estimation.sighting import Sighting
from covey.hardware.estimation.track import PREDICTION_S_MAX, Track
from covey.protocol.scenario import Scenario
from covey.protocol.scenario.vehicles import BicycleSpec

State = tuple[float, float, float, float]

_GAP_S = 0.1  # After a longer gap the filter starts afresh.
_SAME_PLACE_M = 0.05
_ACCEL_MAX = 12.0  # m/s², more than tyres give.
_SHOVE_MAX = 3.0  # m/s that a hand or a knock may add.
_TURN_RATE_MAX = 10.0  # rad/s
_HEIGHT_MAX, _TILT_MAX = 0.25, 0.4
_UPDATES_MIN = 3  # Before that the speed is a guess.
_FALSE_SHARE_S, _FALSE_SHARE_MAX = 0.3, 0.25


class Car:
    def __init__(self, spec: BicycleSpec, yaw_lag: float) -> None:
        self._yaw_lag = yaw_lag
        self.state: State = (0.0, 0.0, 0.0, 0.0)
        self.time = -math.inf
        """When `state` was true."""
        self.doubt: str | None = None
        """Why the last frame did not refresh the state."""
        self.gaps = self.rejected = 0
        self.track: Track | None = None
        self.driven: Driven | None = None
        self.wheelbase = spec.rear_length + spec.front_length
        steering = max(map(abs, spec.steer))
        self._slip_max = spec.rear_length / self.wheelbase * math.tan(steering)
        self._speed_max = max(map(abs, spec.speed)) + _SHOVE_MAX
        self._twist: float | None = None
        self._outlier: Sighting | None = None
        self._surprised = False
        self._false_share, self._judged, self._rejection = 0.0, -math.inf, ""

    def expects(self, time: float, seen: Sighting) -> bool:
        if self.track is None:
            return False
        gap = max(time - self.track.time, 0.0)
        if gap > _GAP_S:
            return _distance(seen, self.track.seen) < _SAME_PLACE_M
        speed_error = self._speed_max if self.track.updates < _UPDATES_MIN else 0.3
        return self.track.miss(time, seen) < 0.02 + gap * (speed_error + gap * _ACCEL_MAX / 2)

    def repeats(self, seen: Sighting) -> bool:
        """Cameras have noise, so a moving car that stops to the last bit is a frozen pose."""
        return self.track is not None and seen == self.track.seen and abs(self.track.forward) > 0.15

    def follow(self, time: float, seen: Sighting) -> None:
        """Filter a sighting of this car, without believing it yet."""
        assert self.track
        gap = max(time - self.track.time, 0.0)
        heading = self.track.seen.heading if gap > _GAP_S else self.track.predict(time)[2]
        error = math.remainder(seen.heading - heading, math.tau)
        limit = min(0.3 + _TURN_RATE_MAX * gap, 2.5)
        if abs(error) < limit or (gap > 1.0 and self._twist is None):
            self._twist = None
        else:
            if self._twist is None or abs(math.remainder(error - self._twist, math.tau)) > limit:
                self._twist = error
            seen = seen._replace(heading=seen.heading - self._twist)
        if gap > _GAP_S:
            self._restart(time, seen)
        else:
            self.track.update(time, seen, None)
            self._took()

    def believe(self, time: float) -> None:
        if self._twist is not None:
            degrees = abs(math.degrees(math.remainder(self._twist, math.tau)))
            self.reject(time, f"turned by {degrees:.0f}° at once; make its markers less symmetric")
            return
        assert self.track
        self._count_sighting(time, is_false=False)
        if self.driven and self.driven.fault:
            # The sign of the speed is in doubt, and braking with the wrong one would speed it up.
            self.state, self.doubt = (*self.state[:3], 0.0), self.driven.fault
        elif self._false_share > _FALSE_SHARE_MAX:
            self.doubt = self._rejection
        elif self.track.updates >= _UPDATES_MIN:
            self.state, self.time, self.doubt = self._estimate(self.track), self.track.time, None

    def find_again(self, time: float, seen: Sighting) -> None:
        """Deal with a sighting that no car expects."""
        if self.track is not None:
            gap, jump = max(time - self.track.time, 0.0), _distance(seen, self.track.seen)
            # Waiting must not make a false pose reachable, so it is followed while it lasts.
            is_same_outlier = (
                self._outlier is not None and _distance(seen, self._outlier) < 2 * _SAME_PLACE_M
            )
            if is_same_outlier or jump > 0.03 + self._speed_max * gap:
                self._outlier = seen
                cure = "look for reflections, or start covey again if it really is there"
                self.reject(time, f"jumped by {jump:.2f} m; {cure}")
                return
            if gap <= _GAP_S and not self._surprised:
                self._surprised = True  # Once is an outlier. Twice is a knock.
                self.reject(time, "jitters; check its markers and the calibration")
                return
        self._twist = None
        self._restart(time, seen)

    def reject(self, time: float, reason: str) -> None:
        self.rejected += 1
        self.doubt = self._rejection = reason
        self._count_sighting(time, is_false=True)

    def _count_sighting(self, time: float, is_false: bool) -> None:
        """Keep the recent share of false sightings. When it is high, none can be trusted."""
        span, self._judged = min(max(time - self._judged, 0.0), 0.02), time
        self._false_share += (is_false - self._false_share) * span / _FALSE_SHARE_S

    def _restart(self, time: float, seen: Sighting) -> None:
        if self.track:  # The heading never jumps by a whole turn.
            turn = math.remainder(seen.heading - self.track.heading, math.tau)
            seen = seen._replace(heading=self.track.heading + turn)
        self.track = Track(time, seen)
        self._took()

    def _took(self) -> None:
        assert self.track
        self._outlier, self._surprised = None, False
        if self.driven:
            self.driven.follow(self.track)

    def _estimate(self, plain: Track) -> State:
        track, noise = plain, 0.08
        if self.driven and self.driven.track and self.driven.track.updates >= _UPDATES_MIN:
            track, noise = self.driven.track, 0.03
        # The model's speed lies along heading plus slip, and the slip goes with the steering.
        sideways = min(abs(track.sideways), self._slip_max * abs(track.forward))
        speed = math.copysign(math.hypot(track.forward, sideways), track.forward)
        heading = plain.heading + math.remainder(track.heading - plain.heading, math.tau)
        # The model's car stops turning as its wheels straighten. The real one swings on this far.
        heading += self._yaw_lag * abs(speed) * track.turn_rate
        return track.x, track.y, heading, 0.0 if plain.still and abs(speed) < noise else speed


class Estimator:
    def __init__(self, scenario: Scenario, indices: Sequence[int]) -> None:
        assert scenario.hardware
        self._dt = scenario.tracker.dt
        self.names = [scenario.names[index] for index in indices]
        self.cars = [
            Car(scenario.bicycle(index), scenario.hardware.cars[name].yaw_lag)
            for index, name in zip(indices, self.names, strict=True)
        ]

    def commanded(self, index: int, inputs: Sequence[float], time: float) -> None:
        """Tell the estimator of a command, and of the time at which it reaches the wheels."""
        car = self.cars[index]
        car.driven = car.driven or Driven(car.wheelbase, self._dt)
        car.driven.commanded(time, float(inputs[0]), float(inputs[1]))

    def update(self, time: float, sightings: Sequence[Sighting | None]) -> None:
        """Take one frame, which shows the cars as they were at `time`."""
        strays: dict[int, Sighting] = {}
        unclaimed = set(range(len(self.cars)))
        for index, (car, seen) in enumerate(zip(self.cars, sightings, strict=True)):
            if seen is None:
                car.gaps += 1
                car.doubt = "is not seen; uncover its markers, or move it into the cameras' view"
            elif abs(seen.height) > _HEIGHT_MAX or seen.tilt > _TILT_MAX:
                car.rejected += 1
                car.doubt = (
                    f"is {seen.height:.2f} m above the floor and tilts by "
                    f"{math.degrees(seen.tilt):.0f}°; if it stands on its wheels, "
                    "check `up`, `units` and `origin` in `hardware.mocap`"
                )
            elif car.repeats(seen):
                car.rejected += 1
                car.doubt = "is frozen: the server repeats its last pose"
            elif car.expects(time, seen):
                car.follow(time, seen)
                car.believe(time)
                unclaimed.remove(index)
            else:
                strays[index] = seen
        owners = {index: self._owner(time, index, strays, unclaimed) for index in strays}
        for index, owner in owners.items():
            if owner is None:
                self.cars[index].find_again(time, strays[index])
                continue
            self.cars[owner].follow(time, strays[index])
            reason = f"is mistaken for {self.names[owner]}; make their marker patterns differ more"
            self.cars[index].reject(time, reason)

    def _owner(
        self, time: float, index: int, strays: dict[int, Sighting], unclaimed: set[int]
    ) -> int | None:
        """The other car that a stray sighting really shows, if any."""
        car, seen = self.cars[index], strays[index]
        for owner in sorted(unclaimed - {index}):
            other = self.cars[owner]
            if car.track is None or other.track is None:
                continue
            gap = time - other.track.time
            if gap <= _GAP_S and other.expects(time, seen):
                return owner
            # After a gap one car may well be where another was. Only an exchange is suspect.
            if owner in strays:
                crossed = other.track.miss(time, seen) + car.track.miss(time, strays[owner])
                straight = car.track.miss(time, seen) + other.track.miss(time, strays[owner])
                if crossed < (straight / 2 if gap < PREDICTION_S_MAX else 2 * _SAME_PLACE_M):
                    return owner
        return None


def _distance(a: Sighting, b: Sighting) -> float:
    return math.hypot(a.x - b.x, a.y - b.y)

"""Decides which sightings of one vehicle to believe.

A sighting that is not believed is no measurement: the car's last state keeps ageing, and age is
what stops cars. Behind that, the filter goes on following a car whose body is flipped or carries
another's name, so it knows the car again when the fault ends.
"""

import math
from abc import ABC, abstractmethod

from covey.hardware.estimation.arena_pose import ArenaPose
from covey.hardware.estimation.track import Track
from covey.hardware.interfaces.timeline import Timeline

State = tuple[float, ...]

GAP_S = 0.1
SAME_PLACE_M = 0.05
UPDATES_MIN = 3  # Before that the speed is a guess.
_ACCEL_M_S2_MAX = 12.0  # More than tyres give.
_TURN_RAD_S_MAX = 10.0
_HEIGHT_M_MAX, _TILT_RAD_MAX = 0.25, 0.4
_FALSE_SHARE_S, _FALSE_SHARE_MAX = 0.3, 0.25


class Body(ABC):
    frozen = "is frozen: the server repeats its last pose"
    is_grounded = True
    """Whether it must be level and on the floor."""

    def __init__(self, states: int, speed_max: float, gap_s: float, error_m: float) -> None:
        """`states` is the length of the model's state.

        `speed_max` includes what a hand or a knock may add. `error_m` is how far a measured
        position may be wrong.
        """
        self.state: State = (0.0,) * states
        self.time = -math.inf
        """When `state` was true."""
        self.doubt: str | None = None
        """Why the last frame did not refresh the state."""
        self.sightings = self.gaps = self.rejected = 0
        self.track: Track | None = None
        self.heading = 0.0
        """As last believed."""
        self.is_commanded = False
        self.veto: str | None = None
        """Why no sighting can be believed, however it looks."""
        self.gap_s = gap_s
        """After a longer gap the filter starts afresh."""
        self._speed_m_s_max, self._error_m = speed_max, error_m
        self._twist: float | None = None
        self._outlier: ArenaPose | None = None
        self._surprised = False
        self._false_share, self._judged, self._rejection = 0.0, -math.inf, ""

    @abstractmethod
    def commanded(self, timeline: Timeline) -> None:
        """Learn what the vehicle is told. Each timeline replaces the last."""

    @abstractmethod
    def excuse(self, since: float) -> None:
        """No command has reached it since then, so it was not its fault that it disobeyed."""

    @abstractmethod
    def _is_frozen(self, time: float, seen: ArenaPose) -> bool: ...

    @abstractmethod
    def _followed(self, track: Track) -> None:
        """The filter has taken a sighting."""

    @abstractmethod
    def _disobedience(self) -> str | None: ...

    @abstractmethod
    def _estimate(self, track: Track) -> State: ...

    def screened(self, time: float, seen: ArenaPose | None) -> ArenaPose | None:
        """The sighting, unless it cannot be a measurement at all."""
        self.sightings += 1
        if seen is None:
            self.gaps += 1
            self.doubt = "is not seen; uncover its markers, or move it into the cameras' view"
        elif self.veto:
            self.rejected += 1
            self.doubt = self.veto
        elif self.is_grounded and (abs(seen.height) > _HEIGHT_M_MAX or seen.tilt > _TILT_RAD_MAX):
            self.rejected += 1
            self.doubt = (
                f"is {seen.height:.2f} m above the floor and tilts by "
                f"{math.degrees(seen.tilt):.0f}°; if it stands on its wheels, "
                "check `up`, `units` and `origin` in `hardware.mocap`"
            )
        elif self._is_frozen(time, seen):
            self.rejected += 1
            self.doubt = self.frozen
        else:
            return seen
        return None

    def expects(self, time: float, seen: ArenaPose) -> bool:
        if self.track is None:
            return False
        gap = max(time - self.track.time, 0.0)
        if gap > self.gap_s:
            return self._distance(seen, self.track.seen) < SAME_PLACE_M + 2 * self._error_m
        speed_error = self._speed_m_s_max if self.track.updates < UPDATES_MIN else 0.3
        allowed = 0.02 + gap * (speed_error + gap * _ACCEL_M_S2_MAX / 2) + 2 * self._error_m
        climbed = (
            0.0
            if self.is_grounded
            else abs(seen.height - self.track.height - gap * self.track.climb)
        )
        if max(self.track.miss(time, seen), climbed) < allowed:
            return True
        # The filter overshoots a localiser's jump, so the next may lie further from it than that.
        way_m = min(gap * self._speed_m_s_max, self._error_m)
        return self._distance(seen, self.track.seen) < 2 * self._error_m + way_m

    def follow(self, time: float, seen: ArenaPose) -> None:
        """Filter a sighting of this car, without believing it yet."""
        assert self.track
        gap = max(time - self.track.time, 0.0)
        heading = self.track.seen.heading if gap > self.gap_s else self.track.predict(time)[2]
        error = math.remainder(seen.heading - heading, math.tau)
        limit = min(0.3 + _TURN_RAD_S_MAX * gap, 2.5)
        if abs(error) < limit or (gap > 1.0 and self._twist is None):
            self._twist = None
        else:
            if self._twist is None or abs(math.remainder(error - self._twist, math.tau)) > limit:
                self._twist = error
            seen = seen._replace(heading=seen.heading - self._twist)
        if gap > self.gap_s:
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
        if fault := self._disobedience():
            # The sign of the speed is in doubt, and braking with the wrong one would speed it up.
            placed = 3 if self.is_grounded else len(self.state) // 2
            self.state = (*self.state[:placed], *(0.0 for _ in self.state[placed:]))
            self.doubt = fault
        elif self._false_share > _FALSE_SHARE_MAX:
            self.doubt = self._rejection
        elif self.track.updates >= UPDATES_MIN:
            self.state, self.time, self.doubt = self._estimate(self.track), self.track.time, None
            self.heading = self.track.heading

    def find_again(self, time: float, seen: ArenaPose) -> None:
        """Deal with a sighting that no car expects."""
        if self.track is not None:
            gap, jump = max(time - self.track.time, 0.0), self._distance(seen, self.track.seen)
            # Waiting must not make a false pose reachable, so it is followed while it lasts.
            is_same_outlier = (
                self._outlier is not None and self._distance(seen, self._outlier) < 2 * SAME_PLACE_M
            )
            if is_same_outlier or jump > 0.03 + self._speed_m_s_max * gap + 2 * self._error_m:
                self._outlier = seen
                cure = (
                    "look for reflections, or at its localiser and `error`; if it really is there"
                )
                cure += ", start covey again"
                self.reject(time, f"jumped by {jump:.2f} m; {cure}")
                return
            if gap <= self.gap_s and not self._surprised:
                self._surprised = True  # Once is an outlier. Twice is a knock.
                self.reject(time, "jitters; check its markers and the calibration")
                return
        self.place(time, seen)

    def place(self, time: float, seen: ArenaPose) -> None:
        """Follow it from here, wherever it was before."""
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

    def _restart(self, time: float, seen: ArenaPose) -> None:
        if self.track:  # The heading never jumps by a whole turn.
            turn = math.remainder(seen.heading - self.track.heading, math.tau)
            seen = seen._replace(heading=self.track.heading + turn)
        self.track = Track(time, seen, self._error_m / 3)
        self._took()

    def _took(self) -> None:
        assert self.track
        self._outlier, self._surprised = None, False
        self._followed(self.track)

    def _distance(self, a: ArenaPose, b: ArenaPose) -> float:
        return math.hypot(a.x - b.x, a.y - b.y, 0.0 if self.is_grounded else a.height - b.height)

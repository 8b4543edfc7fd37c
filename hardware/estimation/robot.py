"""A vehicle that is told speeds: a differential drive, a drone, or a car with its own speed loop.

Another agent's robot is estimated from its poses alone. For the agent's own, the state is the point
`speed_lag` seconds ahead of it, with the commanded speed (`speed_loop.py` says why). That robot is
also checked for whether it moves and turns as it is told.
"""

import cmath
import math
from collections import deque

from covey.hardware.estimation.arena_pose import ArenaPose
from covey.hardware.estimation.body import GAP_S, Body, State
from covey.hardware.estimation.speed_loop import SpeedLoop, Told
from covey.hardware.estimation.track import Track
from covey.hardware.interfaces.timeline import Row, Timeline
from covey.hardware.links.speeds import turn_rate_of
from covey.scenario import Scenario
from covey.scenario.devices import RosLink
from covey.scenario.vehicles import (
    BicycleSpec,
    DoubleIntegratorSpec,
    DrivableSpec,
    UnicycleSpec,
)

_SHOVE_M_S = 1.0  # What a hand or a knock may add.
_NOISE_M_S = 0.08
_MOVING = 0.15  # Of the top speed.
_CREEP = 0.075  # Of the top speed: a dead band, or a drone's drift.
_JUDGED_S = 0.5  # The time constant with which missed turns are forgotten.
_SLACK_M, _SLACK_RAD = 0.02, 0.25
# How long disobedience is reported. It exceeds `arming.FAULT_S`, so the robot must be armed again.
_FAULT_S = 1.5


class Robot(Body):
    frozen = (
        "is frozen: its pose repeats, though it should be moving; check its motors and the pose's "
        "source, and then nudge it or start covey again"
    )

    def __init__(self, scenario: Scenario, index: int) -> None:
        spec, hardware = scenario.vehicle_of(index), scenario.hardware
        assert hardware and isinstance(spec, DrivableSpec)
        self._spec, self._axes = spec, scenario.arena.dimension
        self.is_grounded = not isinstance(spec, DoubleIntegratorSpec)
        self._top_m_s = max(map(abs, spec.speed)) * math.sqrt(1 if self.is_grounded else self._axes)
        gap_s = max(GAP_S, scenario.safety.reaction_time)
        super().__init__(2 * self._axes, self._top_m_s + _SHOVE_M_S, gap_s, hardware.mocap.error)
        self._lag_s = scenario.car_of(index).speed_lag
        self._deceleration = min(map(abs, spec.accel)) if spec.speed[0] < 0 else -spec.accel[0]
        speeds = 1 if self.is_grounded else self._axes
        self._loop = SpeedLoop(
            speeds, self._lag_s, hardware.command_delay, scenario.tracker.dt, self._asked_by
        )
        link = scenario.car_of(index).link
        # Where a command may be turned by the heading, a flipped body must not be believed.
        in_world_axes = isinstance(link, RosLink) and link.axes == "world"
        self._ignores_heading = in_world_axes and not self.is_grounded
        self._raw: tuple[float, ArenaPose] | None = None
        self._steps = deque([(0.0, 0.0)] * 3, maxlen=3)
        """The speed and the duration of the last steps from pose to pose."""
        self._has_frozen = False
        self._before: tuple[float, ArenaPose] | None = None
        self._miss, self._missed_rad = [0.0, 0.0, 0.0], 0.0
        self._asked_rad = 0.0
        self._fault: tuple[float, str] = (-math.inf, "")

    def commanded(self, timeline: Timeline) -> None:
        self._loop.timeline = timeline
        # Until an order of ours is accepted, the robot may be playing one of a former agent.
        self.is_commanded |= (
            bool(timeline.rows) and timeline.rows[0].begins < timeline.settled_until
        )
        if self.is_commanded and self.time > -math.inf and not self._disobedience():
            # The speed is the one that was told, and an order may have turned out to be refused.
            speeds = self._loop.commanded(self.time)[0]
            self.state = (*self.state[: -len(speeds)], *speeds)

    def _asked_by(self, row: Row) -> Told:
        spec, state, inputs = self._spec, row.state, row.inputs
        if isinstance(spec, UnicycleSpec):
            return Told(state[3:], inputs[1:], inputs[0])
        if isinstance(spec, BicycleSpec):
            return Told(state[3:], inputs[1:], turn_rate_of(spec, inputs[0], state[3]))
        return Told(state[self._axes :], inputs, 0.0)

    def excuse(self, since: float) -> None:
        """Does nothing: a robot's fault for disobeying ends by itself, after `_FAULT_S`."""

    def screened(self, time: float, seen: ArenaPose | None) -> ArenaPose | None:
        seen = super().screened(time, seen)
        return seen._replace(heading=0.0) if seen and self._ignores_heading else seen

    def _is_frozen(self, time: float, seen: ArenaPose) -> bool:
        """Whether the source is repeating an old pose.

        Odometry repeats itself at rest, so a repeat counts only if the robot was fast just before
        or has been told to move. It then counts as frozen until a different position comes. The
        heading is left out, since an IMU's noise goes on when the wheels' count does not.
        """
        self._loop.advance_to(time)
        last_at, last = self._raw or (-math.inf, None)
        span, self._raw = max(time - last_at, 1e-3), (time, seen)
        way_m, (speeds, spans) = self._distance(seen, last or seen), zip(*self._steps, strict=True)
        self._steps.append((way_m / span, span))
        if way_m or last is None:
            self._has_frozen = False
            return False
        # The median, since one fast step alone is a localiser's jump.
        stoppable_m_s = 3 * self._deceleration * max(span, *spans)
        was_fast = sorted(speeds)[1] > max(_MOVING * self._top_m_s, stoppable_m_s)
        # A robot that lags less than it declares stands before its model does.
        told_m_s = min(math.hypot(*self._loop.speeds), math.hypot(*self._loop.commanded(time)[0]))
        should_move = told_m_s > max(_MOVING * self._top_m_s, _NOISE_M_S / 2)
        self._has_frozen |= was_fast or (should_move and self._loop.is_sure(time))
        return self._has_frozen

    def _followed(self, track: Track) -> None:
        before, self._before = self._before, (track.time, track.seen)
        if self.is_commanded and before and track.updates and self._loop.is_sure(track.time):
            self._judge_way(track, track.time - before[0], before[1])
            self._judge_turn(track, track.time - before[0], before[1])
        else:
            self._miss = [0.0, 0.0, 0.0]

    def _judge_way(self, track: Track, span: float, before: ArenaPose) -> None:
        """Sum the way that it misses, and forgive half of what it was told.

        The errors of successive poses cancel in the sum, so they never make up more than twice
        `error`. A true miss is not forgotten with time, so it outgrows any `error` in the end.
        """
        seen = track.seen
        moved = (
            seen.x - before.x,
            seen.y - before.y,
            (seen.height - before.height) * (self._axes - 2),
        )
        velocity = self._velocity(track.heading)
        misses = zip(self._miss, moved, velocity, strict=True)
        summed = [miss + way - speed * span for miss, way, speed in misses]
        forgiven_m = self._forgiven_m_s(math.hypot(*velocity)) * span
        kept = max(1 - forgiven_m / (math.hypot(*summed) + 1e-12), 0.0)
        self._miss = [kept * miss for miss in summed]
        if math.hypot(*self._miss) > _SLACK_M + self._lag_s * self._top_m_s / 2 + 2 * self._error_m:
            cure = "check that its motors are on, `marker_heading`, and that nobody else drives it"
            self._fault = track.time, f"does not move as it is told; {cure}"
            self._miss = [0.0, 0.0, 0.0]

    def _forgiven_m_s(self, told_m_s: float) -> float:
        creep_m_s = _CREEP * self._top_m_s
        if not self.is_grounded:
            return told_m_s / 2 + creep_m_s
        # Nothing at rest, or a blocked robot's short attempts would never add up.
        scrub_m_s = abs(self._loop.turn_rate) * self._spec.radius / 4
        return max(told_m_s / 2, min(told_m_s, creep_m_s)) + scrub_m_s

    def _judge_turn(self, track: Track, span: float, before: ArenaPose) -> None:
        seen, kept = track.seen, math.exp(-span / _JUDGED_S)
        turned, asked = (
            math.remainder(seen.heading - before.heading, math.tau),
            self._loop.turn_rate * span,
        )
        self._missed_rad = kept * self._missed_rad + turned - asked
        self._asked_rad = kept * self._asked_rad + abs(asked)
        if self.is_grounded and abs(self._missed_rad) > _SLACK_RAD + 0.75 * self._asked_rad:
            self._fault = track.time, "does not turn as it is told; check that no axis is mirrored"

    def _disobedience(self) -> str | None:
        assert self.track
        return self._fault[1] if self.track.time - self._fault[0] < _FAULT_S else None

    def _velocity(self, heading: float) -> tuple[float, ...]:
        """What the speed loop should have reached, along three axes."""
        if not self.is_grounded:
            return (*self._loop.speeds, 0.0)[:3]
        spec = self._spec
        sideways = self._loop.turn_rate * spec.rear_length if isinstance(spec, BicycleSpec) else 0.0
        speed = self._loop.speeds[0]
        forward = math.copysign(math.sqrt(max(speed**2 - sideways**2, 0.0)), speed)
        velocity = complex(forward, sideways) * cmath.exp(1j * heading)
        return velocity.real, velocity.imag, 0.0

    def _estimate(self, track: Track) -> State:
        place = (track.x, track.y, track.height)[: self._axes]
        if not self.is_commanded:
            return (*place, *self._measured_motion(track))
        speeds, lag_s = self._loop.commanded(track.time)[0], self._lag_s
        led = [x + lag_s * v for x, v in zip(place, self._velocity(track.heading), strict=False)]
        if self.is_grounded:
            return (*led, track.heading + lag_s * self._loop.turn_rate, *speeds)
        return (*led, *speeds)

    def _measured_motion(self, track: Track) -> State:
        speed = math.hypot(track.forward, track.sideways)
        moves = not (track.still and speed < _NOISE_M_S)
        if isinstance(self._spec, BicycleSpec):
            return track.heading, moves * math.copysign(speed, track.forward)
        if self.is_grounded:
            return track.heading, moves * track.forward
        velocity = moves * complex(track.forward, track.sideways) * cmath.exp(1j * track.heading)
        return (velocity.real, velocity.imag, track.climb)[: self._axes]

"""Whether each vehicle's odometry still counts from its `start`, as `origin_at_start` promises.

Odometry zeroes whenever its driver is launched, wherever the vehicle stands. So a return to zero
that was not driven is a reset. Nothing in the poses says where the vehicle then is: they are not
believed until an operator has said that it is on its start, and they read zero there.
"""

import math
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from typing import NamedTuple

from covey.hardware.estimation.arena_pose import ArenaPose
from covey.scenario import Scenario
from covey.scenario.vehicles import DrivableSpec

UNPLACED = "may not count from its start"
_ZERO_M, _ZERO_RAD = 0.02, 0.08  # A first pose may come late, and an IMU's heading is noisy.
_EXACT_M, _JITTER_M = 1e-4, 0.01
_TURN_RAD_S_MAX = 10.0
_CONFIRMED_S = 0.5  # An operator's word is about the present.


def reset_of(names: Sequence[str]) -> str:
    """In words for the operator."""
    return (
        f"the odometry of {', '.join(names)} was reset, and {UNPLACED}; stop the fleet, put the "
        "vehicle on its `start`, launch its bringup again there, and run "
        f"`covey arm SCENARIO --at-start {' '.join(names)}`"
    )


class Memory(NamedTuple):
    """What must outlast the agent, which a reboot restarts together with the odometry. By name."""

    left: frozenset[str] = frozenset()
    """Those that have been away from zero since they were last known to be on their starts."""
    reset: frozenset[str] = frozenset()


@dataclass
class _Odometer:
    speed_max: float
    last: ArenaPose | None = None
    time: float = -math.inf
    confirmed_until: float = -math.inf


class Origins:
    def __init__(self, scenario: Scenario) -> None:
        assert scenario.hardware
        self.names, self._error_m = scenario.names, scenario.hardware.mocap.error
        self._silence_s = scenario.safety.reaction_time
        self._odometers = [_Odometer(_speed_max(scenario, i)) for i in range(len(self.names))]
        self.memory = Memory()
        self.on_change: Callable[[Memory], None] = lambda memory: None

    def is_reset(self, index: int) -> bool:
        return self.names[index] in self.memory.reset

    def confirm(self, indices: Iterable[int], now: float) -> None:
        """An operator says that these vehicles stand on their starts."""
        for index in set(indices) & set(range(len(self.names))):
            self._odometers[index].confirmed_until = now + _CONFIRMED_S

    def see(self, index: int, time: float, seen: ArenaPose, zero: ArenaPose) -> None:
        """`zero` is where odometry that reads zero would show the vehicle."""
        odometer, name, (left, reset) = self._odometers[index], self.names[index], self.memory
        is_zero = _distance(seen, zero) < _ZERO_M and _turn(seen, zero) < _ZERO_RAD
        if is_zero and time <= odometer.confirmed_until:
            odometer.confirmed_until = -math.inf
            left, reset = left - {name}, reset - {name}
        elif _distance(seen, zero) < _ZERO_M and self._has_jumped(index, time, seen, zero):
            reset |= {name}
        if not is_zero and name not in left:
            left |= {name}
        odometer.last, odometer.time = seen, time
        if (left, reset) != self.memory:
            self.memory = Memory(left, reset)
            self.on_change(self.memory)

    def _has_jumped(self, index: int, time: float, seen: ArenaPose, zero: ArenaPose) -> bool:
        """Whether a pose at zero was not driven to."""
        odometer = self._odometers[index]
        if (last := odometer.last) is None:
            return self.names[index] in self.memory.left
        # A silence earns no way: that a vehicle ends it at zero by driving is too unlikely.
        is_unbroken = time - odometer.time <= self._silence_s
        span = max(time - odometer.time, 0.0) * is_unbroken
        way_m = _JITTER_M + odometer.speed_max * span
        if is_unbroken and _distance(seen, zero) > _EXACT_M:
            way_m += 2 * self._error_m
        has_moved = _distance(last, zero) >= _ZERO_M and _distance(seen, last) > way_m
        has_turned = _turn(seen, zero) < _ZERO_RAD < _turn(seen, last) - _TURN_RAD_S_MAX * span
        return has_moved or has_turned


def _speed_max(scenario: Scenario, index: int) -> float:
    spec = scenario.vehicle_of(index)
    assert isinstance(spec, DrivableSpec)
    return max(map(abs, spec.speed)) * math.sqrt(scenario.arena.dimension)  # It may be by axis.


def _distance(a: ArenaPose, b: ArenaPose) -> float:
    return math.hypot(a.x - b.x, a.y - b.y, a.height - b.height)


def _turn(a: ArenaPose, b: ArenaPose) -> float:
    return abs(math.remainder(a.heading - b.heading, math.tau))

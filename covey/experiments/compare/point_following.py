"""Makes a vehicle follow a velocity, by steering a point that lies ahead of it.

Arrays are (fleets, vehicles, ...). Velocities are in the vehicle's own frame: forwards, then left.
"""

import math
from abc import ABC, abstractmethod
from typing import NamedTuple

import numpy as np

from covey.common.arrays import Array
from covey.scenario.vehicles import BicycleSpec, DoubleIntegratorSpec, UnicycleSpec

Spec = BicycleSpec | UnicycleSpec | DoubleIntegratorSpec


class Following(NamedTuple):
    """How vehicles follow any controller's velocities. All of it is tuned."""

    look_ahead: float
    """From a wheeled vehicle's position to the point that is steered, in metres."""
    barrier: float
    """γ, in 1/(m⁴·s)."""
    margin: float
    """Metres between bodies that the filter keeps, for braking."""
    reverse: float
    """The greatest wanted speed for which a car backs up. Above it, the car turns round."""


class VelocityLimits(NamedTuple):
    """The velocities that the point can have one tick from now."""

    low: Array
    high: Array
    cone: Array
    """Two rows for each vehicle, with `cone @ velocity <= 0`."""


class Steering(ABC):
    def __init__(self, dt: float, ahead: Array) -> None:
        self._dt, self.ahead = dt, ahead

    def headings(self, states: Array) -> Array:
        return states[..., 2]

    def aim(self, wanted: Array, reverse: Array) -> Array:
        """The velocity to come as near to as the limits allow.

        A car turns round instead of backing up when more speed than `reverse` is wanted.
        """
        return wanted

    @abstractmethod
    def reach(self, states: Array, wanted: Array) -> VelocityLimits: ...

    @abstractmethod
    def inputs(self, states: Array, velocities: Array) -> Array: ...

    def _speeds(self, spec: Spec, speeds: Array) -> tuple[Array, Array]:
        low, high = (np.clip(speeds + self._dt * accel, *spec.speed) for accel in spec.accel)
        return low, high


def steering_for(spec: Spec, dt: float, ahead: Array) -> Steering:
    """`ahead` is the distance from the vehicle's position to the point, as (fleets, 1)."""
    match spec:
        case BicycleSpec():
            return _Car(spec, dt, ahead)
        case UnicycleSpec():
            return _Unicycle(spec, dt, ahead)
        case DoubleIntegratorSpec():
            return _PointMass(spec, dt)


def turning_round(wanted: Array, reverse: Array) -> Array:
    """What a car aims for: sideways, if it would have to back up faster than `reverse`."""
    speeds = np.hypot(wanted[..., 0], wanted[..., 1])
    turning = (wanted[..., 0] < 0) & (speeds > reverse)
    sideways = np.copysign(speeds, wanted[..., 1])[..., None] * [0, 1]
    return np.where(turning[..., None], sideways, wanted)


def gear_for(slowest: Array, fastest: Array, wanted: Array) -> Array:
    """1 or -1. Forwards and backwards together are not convex, so the gear is chosen first."""
    return np.where((slowest >= 0) | ((fastest > 0) & (wanted[..., 0] >= 0)), 1.0, -1.0)


class _Car(Steering):
    """The point moves sideways at `lever · tan(steering) / wheelbase` times its forward speed."""

    def __init__(self, spec: BicycleSpec, dt: float, ahead: Array) -> None:
        super().__init__(dt, ahead)
        self._spec, self._lever = spec, ahead + spec.rear_length
        self._wheelbase = spec.rear_length + spec.front_length
        sharpest = math.tan(max(map(abs, spec.steer)))
        self._forward_share = math.cos(math.atan(spec.rear_length / self._wheelbase * sharpest))

    def aim(self, wanted: Array, reverse: Array) -> Array:
        return turning_round(wanted, reverse * (self._spec.speed[0] < 0))

    def reach(self, states: Array, wanted: Array) -> VelocityLimits:
        spec, speeds = self._spec, states[..., 3]
        low, high = self._speeds(spec, speeds)
        gear = gear_for(low, high, wanted)
        low = np.minimum(low, low * self._forward_share)
        high = np.maximum(high, high * self._forward_share)
        grip = self._lever * (spec.lateral_accel or np.inf) / np.maximum(abs(speeds), 1e-9)
        right, left = (self._lever * math.tan(angle) / self._wheelbase for angle in spec.steer)
        cone = np.array([[-gear * left, gear], [gear * right, -gear]]).transpose(2, 3, 0, 1)
        return VelocityLimits(
            np.stack([low, -grip], axis=-1), np.stack([high, grip], axis=-1), cone
        )

    def inputs(self, states: Array, velocities: Array) -> Array:
        forwards, turn_rate = velocities[..., 0], velocities[..., 1] / self._lever
        curvature = turn_rate * forwards / np.maximum(forwards**2, 1e-12)
        speeds = np.copysign(np.hypot(forwards, self._spec.rear_length * turn_rate), forwards)
        accel = (speeds.clip(*self._spec.speed) - states[..., 3]) / self._dt
        return np.stack([np.arctan(self._wheelbase * curvature), accel], axis=-1)


class _Unicycle(Steering):
    def __init__(self, spec: UnicycleSpec, dt: float, ahead: Array) -> None:
        super().__init__(dt, ahead)
        self._spec = spec

    def reach(self, states: Array, wanted: Array) -> VelocityLimits:
        limits = zip(self._speeds(self._spec, states[..., 3]), self._spec.turn_rate, strict=True)
        low, high = (
            np.stack(np.broadcast_arrays(speed, self.ahead * rate), axis=-1)
            for speed, rate in limits
        )
        return VelocityLimits(low, high, np.zeros((*low.shape, 2)))

    def inputs(self, states: Array, velocities: Array) -> Array:
        accel = (velocities[..., 0] - states[..., 3]) / self._dt
        return np.stack([velocities[..., 1] / self.ahead, accel], axis=-1)


class _PointMass(Steering):
    """It needs no point ahead, and its frame is the arena's."""

    def __init__(self, spec: DoubleIntegratorSpec, dt: float) -> None:
        super().__init__(dt, np.zeros((1, 1)))
        self._spec = spec

    def headings(self, states: Array) -> Array:
        return np.zeros(states.shape[:-1])

    def reach(self, states: Array, wanted: Array) -> VelocityLimits:
        return VelocityLimits(
            *self._speeds(self._spec, states[..., 2:]), np.zeros((*wanted.shape, 2))
        )

    def inputs(self, states: Array, velocities: Array) -> Array:
        return (velocities - states[..., 2:]) / self._dt

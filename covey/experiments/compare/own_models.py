"""Steers a user's own model, by what its inputs are found to do to its motion.

The filter needs to know exactly which velocities are in reach: a box, or a cone for a car. With a
guess, a baseline would lose for a reason that is not its own. So other models are refused.
"""

import casadi as ca
import numpy as np

from covey.common.arrays import Array
from covey.experiments.compare.point_following import (
    Steering,
    VelocityLimits,
    gear_for,
    turning_round,
)
from covey.models import Vehicle
from covey.models.kernel import Kernel

_SAMPLES, _STEERING_ANGLES = 200, 129
_TOLERANCE = 0.03  # Of what the inputs can change in one tick.
_FORWARDS, _SIDEWAYS, _TURN, _STATES = 0, 1, 2, np.s_[3:]


class UnsteerableError(Exception):
    """Why the baselines cannot drive a model."""


def own_steering(vehicle: Vehicle, start: Array, ahead: Array) -> Steering:
    """`ahead` is the distance from the vehicle's position to the steered point, as (fleets, 1)."""
    if vehicle.inputs != 2:
        raise UnsteerableError(f"they command two inputs, and it has {vehicle.inputs}")
    if vehicle.model.grip(ca.SX.sym("x", vehicle.states), ca.SX.sym("u", 2)) is not None:
        raise UnsteerableError("they cannot keep to its grip()")
    response, random = _Response(vehicle), np.random.default_rng(0)
    states = np.tile(vehicle.rest(start, 0.0), (1, _SAMPLES, 1))
    bounded = np.isfinite(vehicle.state_high - vehicle.state_low)
    bounds = vehicle.state_low[bounded], vehicle.state_high[bounded]
    states[..., bounded] = random.uniform(*bounds, (_SAMPLES, bounded.sum()))
    if vehicle.model.heading is not None:
        states[..., vehicle.model.heading] = random.uniform(-np.pi, np.pi, _SAMPLES)
    inputs = random.uniform(vehicle.input_low, vehicle.input_high, (1, _SAMPLES, 2))
    for drive in (0, 1):
        for kind in (_Independent, _Steered):
            if kind(response, drive, np.array([[vehicle.radius]]), states).fits(states, inputs):
                return kind(response, drive, ahead, states)
    raise UnsteerableError(
        "they need one input that changes the forward speed in proportion, and another that sets "
        "the turn rate or the steering angle; or, without a heading, one input for each axis"
    )


class _Response:
    """How a vehicle moves in its own frame at the end of a tick, and what its state then is."""

    def __init__(self, vehicle: Vehicle) -> None:
        self.vehicle, heading = vehicle, vehicle.model.heading
        x, u = ca.SX.sym("x", vehicle.states), ca.SX.sym("u", 2)
        after = vehicle.step.function(x, u)
        rates = ca.SX(vehicle.model.dynamics(after, u))
        east, north = (rates[index] for index in vehicle.position)
        angle, turn = (0, 0) if heading is None else (after[heading], rates[heading])
        cos, sin = ca.cos(angle), ca.sin(angle)
        motion = ca.vertcat(cos * east + sin * north, cos * north - sin * east, turn, after)
        self._kernel = Kernel.of("response", [x, u], motion)

    def __call__(self, states: Array, inputs: Array) -> Array:
        """Forward speed, sideways speed and turn rate, then the states."""
        shape = states.shape[:-1]
        inputs = np.broadcast_to(inputs, (*shape, 2)).reshape(-1, 2)
        return self._kernel.each(states.reshape(len(inputs), -1), inputs).reshape(*shape, -1)


class _Own(Steering):
    def __init__(self, response: _Response, drive: int, ahead: Array, samples: Array) -> None:
        """`drive` is the input for the forward speed. `samples` are states all over the bounds."""
        vehicle = self._vehicle = response.vehicle
        self._response, self._drive, self._side = response, drive, 1 - drive
        super().__init__(vehicle.dt, np.zeros((1, 1)) if vehicle.model.heading is None else ahead)
        self._middle = (vehicle.input_low + vehicle.input_high) / 2
        self._half = (vehicle.input_high - vehicle.input_low) / 2

    def headings(self, states: Array) -> Array:
        heading = self._vehicle.model.heading
        return np.zeros(states.shape[:-1]) if heading is None else states[..., heading]

    def _of_point(self, motion: Array) -> Array:
        sideways = motion[..., _SIDEWAYS] + self.ahead * motion[..., _TURN]
        return np.stack(np.broadcast_arrays(motion[..., _FORWARDS], sideways), axis=-1)

    def _line(self, states: Array, index: int) -> tuple[Array, Array]:
        """The response with an input in the middle of its range, and its change to the top."""
        step = np.eye(2)[index] * self._half
        low, high = (self._response(states, self._middle + sign * step) for sign in (-1, 1))
        return (low + high) / 2, (high - low) / 2

    def _allowed(self, middle: Array, slope: Array) -> tuple[Array, Array]:
        """The part of an input's range, from -1 to 1, that keeps the states within their bounds."""
        vehicle, slope = self._vehicle, slope[..., _STATES]
        moved = np.abs(slope) > 1e-12
        low, high = (
            (bound - middle[..., _STATES]) / np.where(moved, slope, 1.0)
            for bound in (vehicle.state_low, vehicle.state_high)
        )
        least = np.where(moved, np.minimum(low, high), -1.0).max(axis=-1).clip(-1, 1)
        most = np.where(moved, np.maximum(low, high), 1.0).min(axis=-1).clip(least, 1)
        return least, most

    def _span(self, states: Array, index: int, axis: int) -> Array:
        """The least and the greatest velocity that an input can give the point along an axis."""
        middle, slope = self._line(states, index)
        shares = np.array(self._allowed(middle, slope))
        ends = self._of_point(middle)[..., axis] + shares * self._of_point(slope)[..., axis]
        return np.sort(ends, axis=0)

    def _input_for(self, states: Array, index: int, axis: int, velocity: Array) -> Array:
        middle, slope = self._line(states, index)
        gain = self._of_point(slope)[..., axis]
        share = (velocity - self._of_point(middle)[..., axis]) / np.where(gain == 0, np.inf, gain)
        allowed = share.clip(*self._allowed(middle, slope))
        return np.asarray(self._middle[index] + self._half[index] * allowed)

    def _ordered(self, drive: Array, side: Array) -> Array:
        return np.stack([side, drive] if self._drive else [drive, side], axis=-1)

    def _bears_out(self, actual: Array, foreseen: Array, sizes: Array, slopes: Array) -> bool:
        """`sizes` are what the inputs can do to the velocity. `slopes` must not come near zero."""
        vehicle, errors = self._vehicle, np.abs(self._of_point(actual - foreseen))
        bounded = np.isfinite(vehicle.state_low) | np.isfinite(vehicle.state_high)
        misses = np.abs(actual - foreseen)[..., _STATES][..., bounded]
        ranges = np.ptp(actual[..., _STATES][..., bounded], axis=1)
        return bool(
            (np.abs(slopes) > 0.1 * np.abs(slopes).max(axis=1)).all()
            and (errors <= _TOLERANCE * np.abs(sizes)).all()
            and (misses <= 1e-3 * ranges + 1e-9).all()
        )


class _Independent(_Own):
    """Each input moves the point along one axis, as a unicycle's and a point mass's do."""

    def fits(self, states: Array, inputs: Array) -> bool:
        shares = (inputs - self._middle) / self._half
        (middle, forwards), (_, sideways) = (
            self._line(states, index) for index in (self._drive, self._side)
        )
        forwards[..., [_SIDEWAYS, _TURN]] = sideways[..., _FORWARDS] = 0.0
        foreseen = middle + shares[..., [self._drive]] * forwards
        foreseen += shares[..., [self._side]] * sideways
        slopes = self._of_point(forwards + sideways)
        return self._bears_out(self._response(states, inputs), foreseen, slopes, slopes)

    def reach(self, states: Array, wanted: Array) -> VelocityLimits:
        spans = self._span(states, self._drive, 0), self._span(states, self._side, 1)
        low, high = np.stack(spans, axis=-1)
        return VelocityLimits(low, high, np.zeros((*low.shape, 2)))

    def inputs(self, states: Array, velocities: Array) -> Array:
        return self._ordered(
            self._input_for(states, self._drive, 0, velocities[..., 0]),
            self._input_for(states, self._side, 1, velocities[..., 1]),
        )


class _Steered(_Own):
    """One input sets the speed, and the other the curve that it is driven on, as a car's do."""

    def __init__(self, response: _Response, drive: int, ahead: Array, samples: Array) -> None:
        super().__init__(response, drive, ahead, samples)
        vehicle = self._vehicle
        ends = vehicle.input_low[self._side], vehicle.input_high[self._side]
        self._angles = np.linspace(*ends, _STEERING_ANGLES)
        slowest = self._span(samples, drive, 0)[0].min()
        self._can_reverse = slowest < -1e-6 * vehicle.model.speed_max
        # The motion at each angle, for each unit of the forward speed with the wheels centred.
        inputs = self._ordered(np.full(_STEERING_ANGLES, vehicle.input_high[drive]), self._angles)
        speeds = response(samples, inputs[_STEERING_ANGLES // 2])[0, :, _FORWARDS]
        quickest = samples[0, np.abs(speeds).argmax()]
        motions = response(np.tile(quickest, (_STEERING_ANGLES, 1)), inputs)[:, :3]
        self._motions = motions / (motions[_STEERING_ANGLES // 2, _FORWARDS] or np.inf)
        self._shares = self._motions[:, _FORWARDS].clip(1e-9)
        sideways = self._motions[:, _SIDEWAYS] + self.ahead * self._motions[:, _TURN]
        self._slopes = sideways / self._shares
        """(fleets, angles): the point's sideways speed over its forward speed."""

    def fits(self, states: Array, inputs: Array) -> bool:
        middle, slope = self._line(states, self._drive)
        shares = (inputs - self._middle) / self._half
        foreseen = middle + shares[..., [self._drive]] * slope
        angles = inputs[..., self._side]
        curves = np.stack([np.interp(angles, self._angles, m) for m in self._motions.T], axis=-1)
        foreseen[..., :3] = foreseen[..., [_FORWARDS]] * curves
        sharpest, steps = np.abs(self._slopes).max(), np.diff(self._slopes)
        drives = slope[..., [_FORWARDS]]
        return bool(
            self._vehicle.model.heading is not None
            and ((steps > 0).all() or (steps < 0).all())
            and self._slopes.min() < 0 < self._slopes.max()
            and self._bears_out(
                self._response(states, inputs), foreseen, drives * [1, sharpest], drives
            )
        )

    def aim(self, wanted: Array, reverse: Array) -> Array:
        return turning_round(wanted, reverse * self._can_reverse)

    def reach(self, states: Array, wanted: Array) -> VelocityLimits:
        low, high = self._span(states, self._drive, 0)
        gear, least = gear_for(low, high, wanted), self._shares.min()
        right, left = (bound(self._slopes, axis=1, keepdims=True) for bound in (np.min, np.max))
        cone = np.array([[-gear * left, gear], [gear * right, -gear]]).transpose(2, 3, 0, 1)
        free = np.full(low.shape, np.inf)
        return VelocityLimits(
            np.stack([np.minimum(low, low * least), -free], axis=-1),
            np.stack([np.maximum(high, high * least), free], axis=-1),
            cone,
        )

    def inputs(self, states: Array, velocities: Array) -> Array:
        forwards = velocities[..., 0]
        slopes = velocities[..., 1] * forwards / np.maximum(forwards**2, 1e-12)
        rising = np.sign(self._slopes[:, -1:] - self._slopes[:, :1])
        tables = zip(rising * slopes, rising * self._slopes, strict=True)
        angles = np.array([np.interp(wanted, table, self._angles) for wanted, table in tables])
        speeds = forwards / np.interp(angles, self._angles, self._shares)
        return self._ordered(self._input_for(states, self._drive, 0, speeds), angles)

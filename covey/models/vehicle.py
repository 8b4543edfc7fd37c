"""A vehicle model in numerical form: discretised, compiled, and with a body."""

import math
from collections.abc import Sequence

import casadi as ca
import numpy as np

from covey.common.arrays import Array, Mask, Symbolic
from covey.models.kernel import Kernel
from covey.models.model import VehicleModel
from covey.models.wheeled import Wheeled

COASTING = 0.2
"""The share of its braking by which a vehicle slows when it is told to stand. A Chronos car rolls
0.87 m from 1 m/s."""
_SPEED_SMOOTHING = 0.01  # Of the top speed. Makes the way to a stop smooth, and never shorter.
_PAPER_RADIUS_M, _PAPER_TICK_M = 0.055, 0.066


class Vehicle:
    def __init__(
        self, model: VehicleModel, radius: float, dt: float, speed_lag_s: float = 0.0
    ) -> None:
        self.model, self.radius, self.dt = model, radius, dt
        self.speed_lag_s = speed_lag_s
        """Of a real vehicle's own speed loop. The model has none, so the margins allow for it."""
        self.position = list(model.position)
        self.state_low, self.state_high = np.array(model.state_bounds, float).T
        self.input_low, self.input_high = np.array(model.input_bounds, float).T
        self.states, self.inputs = len(self.state_low), len(self.input_low)
        self.rolls = isinstance(model, Wheeled)
        """Whether its sideways acceleration is known to shrink in step with its speed."""
        self.stopping_time_s = model.speed_max / model.deceleration
        self.unit_m = max(radius / _PAPER_RADIUS_M, model.speed_max * dt / _PAPER_TICK_M)
        """What a metre is to the paper's car, by its body or by its way in a tick."""
        self.noise_m = 1e-3 * self.unit_m
        """A length that is too small to matter."""

        x, u, span = ca.SX.sym("x", self.states), ca.SX.sym("u", self.inputs), ca.SX.sym("span")
        self.advance = Kernel.of("advance", [x, u, span], _runge_kutta(model, x, u, span))
        """(state, input, seconds) -> state."""
        self.step = Kernel.of("step", [x, u], _runge_kutta(model, x, u, dt))
        """(state, input) -> state one tick later: the paper's f."""
        self.brake = Kernel.of("brake", [x], model.brake(x, dt))
        """state -> input."""
        velocity = model.dynamics(x, model.brake(x, dt))[self.position]
        self.velocity = Kernel.of("velocity", [x], velocity)
        """state -> the velocity with which braking would begin."""
        slopes = ca.Function("slopes", [x], [ca.jacobian(velocity, x)])
        matters = slopes(self.rest(np.zeros(len(self.position)), 0.5)).full().any(axis=0)
        self.speeds: Mask = matters & np.isfinite(self.state_high - self.state_low)
        """The states that set it moving from rest, and that have limits."""
        # The last tick of a stop brakes more gently, so as to end at rest. This covers that too.
        self.smoothing_m_s = max(_SPEED_SMOOTHING * model.speed_max, model.deceleration * dt)
        speed = ca.sqrt(ca.sumsqr(velocity) + self.smoothing_m_s**2)
        reach = velocity * (span + speed / (2 * model.deceleration))
        self.reach = Kernel.of("reach", [x, span], reach)
        """(state, seconds before braking begins) -> from the position to where it would stop."""

        rows, state = [], x
        for _ in range(math.ceil(self.stopping_time_s / dt - 1e-9) + 2):
            rows.append(ca.vertcat(state, self.brake.function(state)))
            state = self.step.function(state, self.brake.function(state))
        self.braking_kernel = Kernel.of("braking", [x], ca.horzcat(*rows))

    def rest(self, position: Array, heading: float) -> Array:
        return np.array(self.model.rest(position.tolist(), heading), float)

    def place(self, state: Array) -> list[float]:
        """The position, as plain numbers."""
        return [*map(state.item, self.position)]

    def braking(self, state: Array) -> Array:
        """One row of state and input for each tick of a stop. The last row is at rest."""
        return self.braking_kernel.rows(state)

    def stopped(self, state: Array) -> Array:
        """The state of rest in which braking from here ends."""
        end = self.braking(state)[-1]
        heading = self.model.heading
        return self.rest(end[self.position], 0.0 if heading is None else end[heading])

    def speed(self, state: Array | Sequence[float]) -> float:
        return abs(float(state[3])) if self.rolls else math.hypot(*self.velocity.floats(*state))

    def is_standing(self, state: Sequence[float], inputs: Sequence[float]) -> bool:
        """Whether this row of an order tells the vehicle to stand. It then gets no power."""
        if self.speed(state) >= 1e-6 * self.model.speed_max:
            return False
        each = zip(inputs, self.brake.floats(*state), self.model.input_bounds, strict=True)
        return all(abs(told - still) <= 1e-9 * (high - low) for told, still, (low, high) in each)

    def slowing(self, state: Array, share: float, seconds: float) -> Array:
        """The input that, held for so long, brakes by a share of the most, but not beyond rest."""
        if (speed := self.speed(state)) < 1e-12:
            return self.brake(state)
        still = self.brake(self.stopped(state))
        wanted = min(share * self.model.deceleration, speed / max(seconds, 1e-12))
        braking = min(self.model.deceleration, speed / self.dt)
        return still + min(wanted / braking, 1.0) * (self.brake(state) - still)

    def aligned(self, state: Array, other: Array) -> Array:
        """`state` with its heading moved by whole turns to lie nearest to that of `other`."""
        heading = self.model.heading
        if heading is None or abs(state.item(heading) - other.item(heading)) < math.pi:
            return state
        state = state.copy()
        state[heading] = other[heading] + math.remainder(state[heading] - other[heading], math.tau)
        return state


def _runge_kutta(model: VehicleModel, x: Symbolic, u: Symbolic, span: Symbolic) -> Symbolic:
    k1 = model.dynamics(x, u)
    k2 = model.dynamics(x + span / 2 * k1, u)
    k3 = model.dynamics(x + span / 2 * k2, u)
    k4 = model.dynamics(x + span * k3, u)
    return x + span / 6 * (k1 + 2 * k2 + 2 * k3 + k4)

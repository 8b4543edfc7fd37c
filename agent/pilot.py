"""One tick of driving: track the reference, and turn the result into an order."""

import math

import numpy as np

from agent.margins import NOISE_M, Margins
from agent.tracker import Tracker
from agent.trajectory import Trajectory, footprints_of
from coordinator.partition import OUT_OF_REACH_M, Planes
from hardware.guardian import GRACE_TICKS
from hardware.vehicles import Vehicle
from protocol.arrays import Array
from protocol.messages import Order, pack

_STRAY_TICKS = 6


class Pilot:
    def __init__(self, vehicle: Vehicle, tracker: Tracker, margins: Margins) -> None:
        self._vehicle, self._tracker, self._margins = vehicle, tracker, margins
        self.horizon = tracker.problem.horizon
        self._steps = np.arange(self.horizon + 1)[:, None]
        self.value = 0.0
        """The tracker's value function V at the last solve."""
        self.solve_ms = 0.0
        self._prediction: Array | None = None
        self._predicted_at = 0
        self._correction, self._swing = 0.0, (vehicle.input_high - vehicle.input_low)[0] / 3

    def track(self, state: Array, reference: Trajectory, cells: Planes) -> Array | None:
        """The tracker's input, or None if it fails. Both sequences have N + 1 steps."""
        vehicle, problem, tick = self._vehicle, self._tracker.problem, reference.start
        rows = np.concatenate([reference.states, reference.inputs], axis=1)
        guess, age = rows.copy(), tick - self._predicted_at
        if self._prediction is not None and 0 < age < self.horizon:
            guess[: -age - 1] = self._prediction[age:-1]
        planes = self._nearest_planes(cells, guess[:, : vehicle.states])
        prediction = self._tracker.solve(vehicle.aligned(state, rows[0]), rows, planes, guess)
        if prediction is None:
            self._prediction = None
            return None
        (self._prediction, self.solve_ms), self._predicted_at = prediction, tick
        self.value = problem.value(prediction.steps, rows)
        inputs = prediction.steps[0, vehicle.states :]
        inputs = np.minimum(np.maximum(inputs, vehicle.input_low), vehicle.input_high)
        correction = inputs[0] - reference.inputs[0, 0]
        swing = correction - self._correction
        if vehicle.rolls and abs(swing) > self._swing:
            # Behind its plan at speed, the tracker would throw the wheels from lock to lock.
            is_fast = vehicle.speed(state) > vehicle.model.speed_max / 2
            inputs[0] -= is_fast * (swing - math.copysign(self._swing, swing))
            inputs = np.minimum(np.maximum(inputs, vehicle.input_low), vehicle.input_high)
        self._correction = inputs[0] - reference.inputs[0, 0]
        return inputs

    def has_strayed(self, state: Array, reference: Trajectory) -> bool:
        """A tracker is only sure to find back to a plan that is near."""
        vehicle = self._vehicle
        error = (state - reference.states[0])[vehicle.position]
        return math.hypot(*error) > _STRAY_TICKS * vehicle.model.speed_max * vehicle.dt

    def forget(self) -> None:
        """The last prediction will not come true: the vehicle brakes instead."""
        self._prediction, self._correction = None, 0.0

    def could_keep_to(self, cells: Planes, switch: int, reference: Trajectory) -> bool:
        """The paper's update check (eq. 26 and 27), for cells of N + 1 steps from `switch` on."""
        if self._prediction is None or not 0 <= switch - self._predicted_at <= self.horizon:
            return False
        vehicle, ahead = self._vehicle, switch - self._predicted_at
        states = list(self._prediction[:, : vehicle.states])
        for inputs in reference.window(self._predicted_at + self.horizon, ahead).inputs:
            states.append(vehicle.step(states[-1], inputs))
        candidate = np.array(states[ahead:])
        footprints = footprints_of(vehicle, candidate, self._margins.guard_lag)
        beyond = np.maximum(vehicle.state_low - candidate, candidate - vehicle.state_high).max()
        return bool(beyond < 0.05 and cells.excess(footprints, 0.0).max() <= NOISE_M)

    def order(self, state: Array, inputs: Array | None, time: float, late: float) -> Order:
        """A command and the stop that follows it, or with no `inputs` just the stop."""
        vehicle = self._vehicle
        hold = max(vehicle.dt - late, 0.0)
        if inputs is None:
            steps = vehicle.braking(state)
        else:
            hold += GRACE_TICKS * vehicle.dt
            stop = vehicle.braking(vehicle.advance(state, inputs, hold))
            steps = np.vstack([np.append(state, inputs), stop])
        return Order(
            time=time,
            hold=hold,
            drives=inputs is not None,
            states=vehicle.states,
            inputs=vehicle.inputs,
            steps=pack(steps),
        )

    def _nearest_planes(self, cells: Planes, states: Array) -> Array:
        """For each step, the planes that these states come nearest to: normals, then limits."""
        positions, reaches = footprints_of(self._vehicle, states, self._margins.plan_lag)
        extent = cells.normals @ positions[..., None]
        extent += np.maximum(cells.normals @ reaches[..., None], 0.0)
        limits = np.minimum(cells.limits(self._margins.tracker), cells.extent + OUT_OF_REACH_M)
        order = (limits - extent[..., 0]).argsort(axis=1, kind="stable")
        # An arena has more walls than it has dimensions, so there are always enough planes.
        chosen = (self._steps, order[:, : self._tracker.problem.planes])
        return np.concatenate([cells.normals[chosen].reshape(len(states), -1), limits[chosen]], 1)

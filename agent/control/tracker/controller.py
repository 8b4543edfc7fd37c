"""One tick of driving: track the reference, and give the inputs of an order."""

import math

import casadi as ca
import numpy as np

from covey.agent.control.tracker import Tracker
from covey.agent.world.margins import Margins
from covey.agent.world.trajectory import Trajectory, footprints_of
from covey.common.arrays import Array
from covey.coordinator.geometry.footprints import Footprints
from covey.coordinator.geometry.walls import Planes
from covey.models import Vehicle
from covey.models.kernel import Kernel
from covey.protocol.wire.messages import DRIVE_TICKS

_STRAY_TICKS = 6
_OUT_OF_REACH = 100.0  # In the tracker's unit of length.


class TrackingController:
    def __init__(self, vehicle: Vehicle, tracker: Tracker, margins: Margins) -> None:
        self._vehicle, self._tracker, self._margins = vehicle, tracker, margins
        self.horizon = tracker.problem.horizon
        self.solve_ms = 0.0
        self._prediction: Array | None = None
        self._predicted_at = 0
        self._solved: tuple[Array, Array] | None = None
        self._correction, self._swing = 0.0, (vehicle.input_high - vehicle.input_low)[0] / 3
        self._steps = np.arange(self.horizon + 1)[:, None]
        row = ca.SX.sym("r", vehicle.states + vehicle.inputs)
        ends = tracker.problem.ends(row[: vehicle.states])
        ends = ca.Function("ends", [row], [ca.horzcat(ends[0], ends[-1]).T], {"cse": True})
        self._ends = Kernel(ends.map(self.horizon + 1).expand())

    @property
    def value(self) -> float:
        """The tracker's value function V at the last solve."""
        return self._tracker.problem.value(*self._solved) if self._solved else 0.0

    def track(self, state: Array, reference: Trajectory, cells: Planes) -> Array | None:
        """The inputs of the next ticks, or None if it fails. Both sequences have N + 1 steps."""
        vehicle, tick = self._vehicle, reference.start
        rows = np.concatenate([reference.states, reference.inputs], axis=1)
        guess, age = rows.copy(), tick - self._predicted_at
        if self._prediction is not None and 0 < age < self.horizon:
            guess[: -age - 1] = self._prediction[age:-1]
        planes = self._nearest_planes(cells, guess)
        units = self._tracker.problem.units
        state_in_units = vehicle.aligned(state, rows[0]) / units[: vehicle.states]
        rows /= units
        prediction = self._tracker.solve(state_in_units, rows, planes, guess / units)
        if prediction is None:
            self._prediction = None
            return None
        self._prediction, self._predicted_at = prediction.steps * units, tick
        self._solved, self.solve_ms = (prediction.steps, rows), prediction.solve_ms
        inputs = self._prediction[:DRIVE_TICKS, vehicle.states :].tolist()
        is_fast = vehicle.rolls and vehicle.speed(state) > vehicle.model.speed_max / 2
        corrections = [self._correction]
        for step, row in enumerate(inputs):
            planned = reference.inputs.item(step, 0)
            swing = row[0] - planned - corrections[-1]
            if is_fast and abs(swing) > self._swing:
                # Behind its plan at speed, the tracker would throw the wheels from lock to lock.
                row[0] -= swing - math.copysign(self._swing, swing)
            bounds = zip(row, vehicle.model.input_bounds, strict=True)
            row[:] = [min(max(value, low), high) for value, (low, high) in bounds]
            corrections.append(row[0] - planned)
        self._correction = corrections[1]
        return np.array(inputs, float)

    def has_strayed(self, state: Array, reference: Trajectory) -> bool:
        """A tracker is only sure to find back to a plan that is near."""
        vehicle = self._vehicle
        error = (state - reference.states[0])[vehicle.position]
        return math.hypot(*error) > _STRAY_TICKS * vehicle.model.speed_max * vehicle.dt

    def forget(self) -> None:
        """The last prediction will not come true: the vehicle brakes instead."""
        self._prediction, self._correction = None, 0.0

    def candidate(self, switch: int, reference: Trajectory) -> Footprints | None:
        """The paper's candidate (eq. 26): N + 1 steps from `switch` on, if within the limits."""
        if self._prediction is None or not 0 <= switch - self._predicted_at <= self.horizon:
            return None
        vehicle, ahead = self._vehicle, switch - self._predicted_at
        states = list(self._prediction[:, : vehicle.states])
        for inputs in reference.window(self._predicted_at + self.horizon, ahead).inputs:
            states.append(vehicle.step(states[-1], inputs))
        candidate = np.array(states[ahead:])
        beyond = np.maximum(vehicle.state_low - candidate, candidate - vehicle.state_high)
        beyond = (beyond / self._tracker.problem.units[: vehicle.states]).max()
        return (
            footprints_of(vehicle, candidate, self._margins.filter_lag_s) if beyond < 0.05 else None
        )

    def _nearest_planes(self, cells: Planes, rows: Array) -> Array:
        """For each step, the planes that its state comes nearest to: normals, then limits."""
        along = cells.normals @ self._ends.rows(rows).reshape(len(rows), -1, 2)
        clear_m = np.maximum(cells.clear_m - self._margins.tracker_m, 0.0)
        length_m = self._tracker.problem.length_m
        limits = cells.extent + np.minimum(clear_m, _OUT_OF_REACH * length_m)
        order = (limits - np.maximum(along[..., 0], along[..., 1])).argsort(kind="stable")
        # An arena has more walls than it has dimensions, so there are always enough planes.
        chosen = order[:, : self._tracker.problem.planes] + self._steps * limits.shape[1]
        normals = cells.normals.reshape(limits.size, -1).take(chosen, axis=0)
        return np.hstack([normals.reshape(len(rows), -1), limits.take(chosen) / length_m])

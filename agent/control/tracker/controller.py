"""One tick of driving: track the reference, and give the inputs of an order."""

import math
from typing import NamedTuple

import casadi as ca
import numpy as np

from covey.agent.control.tracker import Solution, Tracker, TrackingProblem
from covey.agent.world.margins import Margins
from covey.agent.world.trajectory import Trajectory
from covey.common.arrays import Array
from covey.coordinator.geometry.walls import Planes
from covey.models import Vehicle
from covey.models.kernel import Kernel
from covey.protocol.wire.messages import DRIVE_TICKS

_STRAY_TICKS = 6
_OUT_OF_REACH = 100.0  # In the tracker's unit of length.


class Prediction(NamedTuple):
    """What the tracker expects the vehicle to do from this tick on."""

    problem: TrackingProblem
    tick: int
    inputs: Array
    """For the rows of an order."""
    steps: Array
    """A row of state and input for each of N + 1 ticks."""
    correction: float
    """What the first input adds to the plan's."""
    solution: Solution
    reference: Array
    """These two are in the problem's units."""

    @property
    def value(self) -> float:
        """The tracker's value function V."""
        return self.problem.value(self.solution.steps, self.reference)

    def candidate(self, switch: int, reference: Trajectory) -> Array | None:
        """The paper's candidate (eq. 26): N + 1 states from `switch` on, if within the limits."""
        vehicle, horizon, ahead = self.problem.vehicle, self.problem.horizon, switch - self.tick
        if not 0 <= ahead <= horizon:
            return None
        states = list(self.steps[:, : vehicle.states])
        for inputs in reference.window(self.tick + horizon, ahead).inputs:
            states.append(vehicle.step(states[-1], inputs))
        candidate = np.array(states[ahead:])
        beyond = np.maximum(vehicle.state_low - candidate, candidate - vehicle.state_high)
        return candidate if (beyond / self.problem.units[: vehicle.states]).max() < 0.05 else None


class TrackingController:
    def __init__(self, vehicle: Vehicle, tracker: Tracker, margins: Margins) -> None:
        self._vehicle, self._tracker, self._margins = vehicle, tracker, margins
        self.horizon = tracker.problem.horizon
        self._swing = (vehicle.input_high - vehicle.input_low)[0] / 3
        self._steps = np.arange(self.horizon + 1)[:, None]
        row = ca.SX.sym("r", vehicle.states + vehicle.inputs)
        ends = tracker.problem.ends(row[: vehicle.states])
        ends = ca.Function("ends", [row], [ca.horzcat(ends[0], ends[-1]).T], {"cse": True})
        self._ends = Kernel(ends.map(self.horizon + 1).expand())

    def track(
        self, state: Array, reference: Trajectory, cells: Planes, last: Prediction | None
    ) -> Prediction | None:
        """None if it fails. Both sequences have N + 1 steps. `last` is the one being followed."""
        vehicle, problem, tick = self._vehicle, self._tracker.problem, reference.start
        rows = np.concatenate([reference.states, reference.inputs], axis=1)
        guess, units = rows.copy(), problem.units
        if last and 0 < (age := tick - last.tick) < self.horizon:
            guess[: -age - 1] = last.steps[age:-1]
        planes = self._nearest_planes(cells, guess)
        state_in_units = vehicle.aligned(state, rows[0]) / units[: vehicle.states]
        rows /= units
        if (solution := self._tracker.solve(state_in_units, rows, planes, guess / units)) is None:
            return None
        steps = solution.steps * units
        inputs = steps[:DRIVE_TICKS, vehicle.states :].tolist()
        is_fast = vehicle.rolls and vehicle.speed(state) > vehicle.model.speed_max / 2
        corrections = [last.correction if last else 0.0]
        for step, row in enumerate(inputs):
            planned = reference.inputs.item(step, 0)
            swing = row[0] - planned - corrections[-1]
            if is_fast and abs(swing) > self._swing:
                # Behind its plan at speed, the tracker would throw the wheels from lock to lock.
                row[0] -= swing - math.copysign(self._swing, swing)
            bounds = zip(row, vehicle.model.input_bounds, strict=True)
            row[:] = [min(max(value, low), high) for value, (low, high) in bounds]
            corrections.append(row[0] - planned)
        return Prediction(
            problem, tick, np.array(inputs, float), steps, corrections[1], solution, rows
        )

    def has_strayed(self, state: Array, reference: Trajectory) -> bool:
        """A tracker is only sure to find back to a plan that is near."""
        vehicle = self._vehicle
        error = (state - reference.states[0])[vehicle.position]
        return math.hypot(*error) > _STRAY_TICKS * vehicle.model.speed_max * vehicle.dt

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

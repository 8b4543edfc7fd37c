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

Posed = tuple[Array, Array, Array, Array]
"""The arguments of `Tracker.solve`."""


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
        states = self.steps[:, : vehicle.states].tolist()
        for inputs in reference.window(self.tick + horizon, ahead).inputs.tolist():
            states.append(vehicle.step.floats(*states[-1], *inputs))
        candidate = np.array(states[ahead:])
        beyond = np.maximum(vehicle.state_low - candidate, candidate - vehicle.state_high)
        return candidate if (beyond / self.problem.units[: vehicle.states]).max() < 0.05 else None


class TrackingController:
    def __init__(self, vehicle: Vehicle, tracker: Tracker, margins: Margins) -> None:
        self._vehicle, self._tracker, self._margins = vehicle, tracker, margins
        self.horizon = tracker.problem.horizon
        self._swing = (vehicle.input_high - vehicle.input_low)[0] / 3
        self._out_of_reach_m = _OUT_OF_REACH * tracker.problem.length_m
        self._no_guess = np.zeros((0, vehicle.states + vehicle.inputs))
        state = ca.SX.sym("x", vehicle.states)
        ends = tracker.problem.ends(state)
        self._ends = Kernel.of("ends", [state], ca.vertcat(ends[0], ends[-1]))

    def track(
        self, state: Array, reference: Trajectory, cells: Planes, last: Prediction | None
    ) -> Prediction | None:
        """None if it fails. Both sequences have N + 1 steps. `last` is the one being followed."""
        vehicle, problem, tick = self._vehicle, self._tracker.problem, reference.start
        is_recent = last and 0 < tick - last.tick < self.horizon
        kept = last.steps[tick - last.tick : -1] if last and is_recent else self._no_guess
        posed = self._pose(state, reference, cells, kept)
        if (solution := self._tracker.solve(*posed)) is None:
            return None
        steps = solution.steps * problem.units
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
            problem, tick, np.array(inputs, float), steps, corrections[1], solution, posed[1]
        )

    def has_strayed(self, state: Array, reference: Trajectory) -> bool:
        """A tracker is only sure to find back to a plan that is near."""
        vehicle = self._vehicle
        error_m = math.dist(vehicle.place(state), vehicle.place(reference.states[0]))
        return error_m > _STRAY_TICKS * vehicle.model.speed_max * vehicle.dt + self._margins.jump_m

    def _pose(self, state: Array, reference: Trajectory, cells: Planes, kept: Array) -> Posed:
        """The guess is what is `kept` of the last solution, and then the reference."""
        rows, units = np.hstack([reference.states, reference.inputs]), self._tracker.problem.units
        guess = np.vstack([kept, rows[len(kept) :]])
        planes = self._nearest_planes(cells, guess[:, : len(state)])
        state = self._vehicle.aligned(state, rows[0])
        return state / units[: len(state)], rows / units, planes, guess / units

    def _nearest_planes(self, cells: Planes, states: Array) -> Array:
        """For each step, the planes that its state comes nearest to: normals, then limits."""
        problem, steps = self._tracker.problem, np.arange(len(states))[:, None]
        along = cells.normals @ self._ends.each(states).reshape(len(states), 2, -1).mT
        limits = cells.extent + (cells.clear_m - self._margins.tracker_m).clip(
            0, self._out_of_reach_m
        )
        # An arena has more walls than it has dimensions, so there are always enough planes.
        chosen = steps, (limits - along.max(axis=-1)).argsort(kind="stable")[:, : problem.planes]
        normals = cells.normals[chosen].reshape(len(states), -1)
        return np.hstack([normals, limits[chosen] / problem.length_m])

"""The predictor, the tracker's problem and the order, each through its twin in C."""

import ctypes
from array import array
from typing import Any

import numpy as np

from covey.agent.compiled import library
from covey.agent.compiled.library import doubles, struct
from covey.agent.control.filter import Cleared
from covey.agent.control.tracker import Tracker
from covey.agent.control.tracker.controller import Posed, TrackingController
from covey.agent.world.corners import corners
from covey.agent.world.margins import Margins, drift_bound, margins_for
from covey.agent.world.predictor import Forecast, Predictor
from covey.agent.world.reachable import SPEED_SLACK
from covey.agent.world.trajectory import Trajectory
from covey.common.arrays import Array
from covey.coordinator.geometry.walls import Planes
from covey.hardware.interfaces.timeline import Row
from covey.models import Vehicle
from covey.models.agility import agility_of
from covey.protocol.wire.messages import DRIVE_TICKS
from covey.scenario import Scenario


def kind_of(scenario: Scenario, vehicle: Vehicle) -> Any:
    """The struct `Kind`."""
    model, margins = vehicle.model, margins_for(scenario, vehicle)
    _, drift_m, drift_per_root_m = drift_bound(vehicle, scenario.safety.link_gap)
    return struct(
        "Kind",
        states=vehicle.states,
        inputs=vehicle.inputs,
        variants=1 + len(corners(vehicle.inputs)),
        dimension=len(vehicle.position),
        rolls=vehicle.rolls,
        heading=-1 if model.heading is None else model.heading,
        position=np.array(vehicle.position, np.long),
        input_low=vehicle.input_low.copy(),
        input_high=vehicle.input_high.copy(),
        dt=vehicle.dt,
        speed_max=model.speed_max,
        deceleration=model.deceleration,
        smoothing_m_s=vehicle.smoothing_m_s,
        noise_m=vehicle.noise_m,
        **agility_of(vehicle)._asdict(),
        speed_slack=SPEED_SLACK,
        lag_s=margins.filter_lag_s or 0.0,
        core_m=margins.core_m,
        body_m=margins.body_m,
        drift_m=drift_m,
        drift_per_root_m=drift_per_root_m,
        advance=vehicle.advance,
        brake=vehicle.brake,
        velocity=vehicle.velocity,
        braking=vehicle.braking_kernel,
    )


class CompiledPredictor(Predictor):
    def __init__(self, vehicle: Vehicle, gap_s: float, memory_s: float, kind: Any) -> None:
        super().__init__(vehicle, gap_s, memory_s)
        self._kind, self._call = ctypes.byref(kind), library.load().covey_carry
        self._result = np.zeros(self._variants * vehicle.states + 2 * vehicle.inputs)
        self._address = self._result.ctypes.data

    def _carry(self, state: Array, at: float, end: float, rows: tuple[Row, ...]) -> Forecast:
        values: list[float] = []
        for begins, expected, inputs in rows:
            values += begins, *expected, *inputs
        told = len(rows), array("d", values).tobytes()
        if not self._call(self._kind, doubles(state), at, end, self._gap_s, *told, self._address):
            return super()._carry(state, at, end, rows)
        result, size = self._result.copy(), self._vehicle.inputs
        variants = result[: -2 * size].reshape(self._variants, -1)
        return Forecast(variants, result[-2 * size : -size], result[-size:])


class CompiledController(TrackingController):
    def __init__(self, vehicle: Vehicle, tracker: Tracker, margins: Margins, kind: Any) -> None:
        super().__init__(vehicle, tracker, margins)
        problem, steps = tracker.problem, self.horizon + 1
        self._state = np.zeros(vehicle.states)
        self._rows, self._guess = np.zeros((2, steps, len(problem.units)))
        self._chosen = np.zeros((steps, problem.excess.size1_in(1)))
        tracking = struct(
            "Tracking",
            kind=kind,
            ends=self._ends,
            horizon=self.horizon,
            planes=problem.planes,
            units=problem.units,
            length_m=problem.length_m,
            margin_m=margins.tracker_m,
            out_of_reach_m=self._out_of_reach_m,
            state=self._state,
            rows=self._rows,
            chosen=self._chosen,
            guess=self._guess,
        )
        self._tracking, self._call = ctypes.byref(tracking), library.load().covey_pose

    def _pose(self, state: Array, reference: Trajectory, cells: Planes, kept: Array) -> Posed:
        steps, planes = cells.extent.shape
        assert steps == len(reference.states) == len(self._rows)
        plan = doubles(reference.states), doubles(reference.inputs)
        guess = len(kept), doubles(kept)
        self._call(self._tracking, doubles(state), *plan, planes, *map(doubles, cells), *guess)
        return self._state, self._rows.copy(), self._chosen, self._guess


class Orders:
    def __init__(self, vehicle: Vehicle, kind: Any) -> None:
        self._kind, self._call = ctypes.byref(kind), library.load().covey_order
        self._stop_rows, width = vehicle.braking_kernel.result.shape
        self._steps = np.zeros((DRIVE_TICKS + self._stop_rows, width))
        self._address = self._steps.ctypes.data

    def steps(self, state: Array, cleared: Cleared | None) -> Array:
        """As `order_steps`."""
        if cleared is None:
            driving = 0, doubles(state), b""
        else:
            driving = len(cleared.inputs), doubles(cleared.states), doubles(cleared.inputs)
        assert driving[0] <= DRIVE_TICKS
        count = self._call(self._kind, *driving, self._stop_rows, self._address)
        return self._steps[:count].copy()

"""A fresh initial guess: drive roughly after the targets, ignoring the cells."""

import casadi as ca
import numpy as np

from covey.common.arrays import Array
from covey.models import Vehicle
from covey.models.kernel import Kernel


class Pursuit:
    def __init__(self, vehicle: Vehicle, steps: int, ahead_ticks: int) -> None:
        self._ahead = ahead_ticks
        x, target = ca.SX.sym("x", vehicle.states), ca.SX.sym("target", len(vehicle.position))
        u = vehicle.model.pursue(x, target, vehicle.dt)
        self._rollout = None
        if u is not None:
            u = ca.fmin(ca.fmax(u, vehicle.input_low), vehicle.input_high)
            step = ca.Function("step", [x, target], [vehicle.step.function(x, u), ca.vertcat(x, u)])
            start, targets = ca.MX.sym("x", x.numel()), ca.MX.sym("targets", target.numel(), steps)
            rows = step.mapaccum(steps)(start, targets)[1]
            self._rollout = Kernel(ca.Function("pursuit", [start, targets], [rows]))

    def rows(self, state: Array, targets: Array) -> Array | None:
        """A row of state and input for each target, or None if the model cannot pursue."""
        if self._rollout is None:
            return None
        ahead = np.minimum(np.arange(len(targets)) + self._ahead, len(targets) - 1)
        return self._rollout.rows(state, targets[ahead])

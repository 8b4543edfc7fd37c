"""The cells as the planner meets them: each plane bounds each end of the footprint."""

import numpy as np

from covey.agent.planning.job import PlanJob
from covey.agent.planning.program.grid import InputGrid
from covey.agent.world.margins import Margins
from covey.agent.world.trajectory import Trajectory, footprints_of
from covey.common.arrays import Array, Indices, dot
from covey.models import Vehicle

_RETREAT_RADII = 4
_NEAR = 0.01  # In the vehicle's unit of length.
_PAD = 0.02  # Of the way between two checks at top speed, for what a plan may bulge there.


class Bounds:
    """Arrays are (free steps, bounds)."""

    def __init__(
        self,
        vehicle: Vehicle,
        margins: Margins,
        job: PlanJob,
        pinned: int,
        redrawn: slice = slice(0),
    ) -> None:
        """The old plan need not keep to the `redrawn` planes."""
        self.vehicle, self._lag, self._pinned = vehicle, margins.plan_lag_s, pinned
        cells = job.cells.at(slice(pinned, None))
        self.normals, planes = cells.normals, cells.clear_m.shape[1]
        self._states = job.old.states[pinned:]
        self.old = self.along(job.old)
        needed = self.old.reshape(len(cells.clear_m), -1, planes).max(axis=1)
        needed[1:, redrawn] = -np.inf
        # Raised where the old plan needs it, so that the problem is always feasible.
        out_of_reach_m = 2 * vehicle.model.speed_max * vehicle.dt * len(job.old) + vehicle.unit_m
        clear_m = np.minimum(cells.clear_m, out_of_reach_m)
        limits = np.maximum(cells.extent + clear_m - margins.planner_m, needed)
        self.limits = np.tile(limits, self.old.shape[1] // planes)

    def expected_slack(self, targets: Array) -> Array:
        """Small where the old plan is near a bound, or the target lies beyond it."""
        slack = self.limits - self.old
        beyond = dot(targets[:, None], self.normals)
        pull = np.tile(beyond - self.old[:, : beyond.shape[1]], slack.shape[1] // beyond.shape[1])
        return np.asarray(slack - 0.9 * np.clip(pull, -slack, slack))

    def retreat(self) -> Array | None:
        """Points a little way back from the nearest bound, if the old plan ends hard against it."""
        if (self.limits - self.old)[-1].min() > self.vehicle.noise_m:
            return None
        nearest = (self.limits - self.old).argmin(axis=1) % self.normals.shape[1]
        away = -self.normals[np.arange(len(nearest)), nearest]
        if self.vehicle.rolls:  # Straight back or straight on: it has no room to turn.
            headings = self._states[:, self.vehicle.model.heading]
            ahead = np.zeros_like(away)
            ahead[:, 0], ahead[:, 1] = np.cos(headings), np.sin(headings)
            away = np.where(dot(ahead, away)[:, None] < 0, -ahead, ahead)
        positions = self._states[:, self.vehicle.position]
        return np.asarray(positions + _RETREAT_RADII * self.vehicle.radius * away)

    def along(self, plan: Trajectory) -> Array:
        footprints = footprints_of(self.vehicle, plan.states[self._pinned :], self._lag)
        positions, reaches = (dot(part, self.normals) for part in footprints.against_planes())
        return positions if self._lag is None else np.hstack([positions, positions + reaches])


class Selection:
    """The few bounds that the solver is given, at each check of its grid. The rest rarely bind."""

    def __init__(self, bounds: Bounds, grid: InputGrid, targets: Array, count: int) -> None:
        self._bounds, self._grid, self._count = bounds, grid, count
        self._rank = grid.least(bounds.expected_slack(targets))
        vehicle = bounds.vehicle
        self._pad = (
            _PAD
            * vehicle.model.speed_max
            * vehicle.dt
            * ((grid.hold_ticks + 1) // 2)
            * (grid.hold_ticks > 1)
        )
        self._unit_m = vehicle.unit_m
        self.loosen()

    def loosen(self) -> None:
        """For a solve from another guess: keep which bounds matter, but not how a plan bulged."""
        old, limits = self._bounds.old[self._grid.checks], self._bounds.limits[self._grid.checks]
        self._limits = np.clip(old, limits - self._pad, limits)

    def tightest(self, fixed_checks: int) -> tuple[Array, Array, Array]:
        """The normals, ends and limits of each check's bounds."""
        chosen, normals = self._chosen(), self._bounds.normals
        ends, planes = divmod(chosen, normals.shape[1])
        limits = np.take_along_axis(self._limits, chosen, axis=1)
        # A fixed state on its bound would leave IPOPT no interior.
        limits[:fixed_checks] += self._unit_m
        return normals[self._grid.checks[:, None], planes], ends.astype(float), limits

    def learn(self, reached: Array) -> None:
        """From a solution that goes this far along each bound, and so beyond some."""
        excess = -self._grid.least(self._bounds.limits - reached)
        if self._pad:
            # Where the solver knew of the bound, the plan has bulged out between two checks.
            known = np.zeros(excess.shape, bool)
            np.put_along_axis(known, self._chosen(), True, axis=1)
            back = np.minimum(self._limits, reached[self._grid.checks] - excess - self._pad)
            self._limits = np.where(known & (excess > 0), back, self._limits)
        urgent = np.minimum(self._rank, 0.0) - self._unit_m - excess
        self._rank = np.where(excess > -_NEAR * self._unit_m, urgent, self._rank)

    def _chosen(self) -> Indices:
        order = np.argsort(self._rank, axis=1, kind="stable")
        # In the order of the planes, so that a bound tends to keep its place and its multiplier.
        return np.sort(order[:, np.minimum(np.arange(self._count), order.shape[1] - 1)], axis=1)

"""The cells as the planner meets them: each plane bounds each end of the footprint."""

import numpy as np

from agent.margins import Margins
from agent.planner.job import PlanJob
from agent.trajectory import Trajectory, footprints_of
from hardware.vehicles import Vehicle
from protocol.arrays import Array, dot

_RETREAT_RADII = 4


class Bounds:
    """Arrays are (free steps, bounds). Few bounds can bind, so the solver gets only some."""

    def __init__(self, vehicle: Vehicle, margins: Margins, job: PlanJob, pinned: int) -> None:
        self._vehicle, self._lag, self._pinned = vehicle, margins.plan_lag, pinned
        cells = job.cells.at(slice(pinned, None))
        self._normals, planes = cells.normals, cells.room.shape[1]
        self._states = job.old.states[pinned:]
        self._old = self._along(job.old)
        needed = self._old.reshape(len(cells.room), -1, planes).max(axis=1)
        # Raised where the old plan needs it, so that the problem is always feasible.
        limits = np.maximum(cells.extent + cells.room - margins.planner, needed)
        self.limits = np.tile(limits, self._old.shape[1] // planes)

    def excess(self, plan: Trajectory) -> Array:
        return np.asarray(self._along(plan) - self.limits)

    def expected_slack(self, targets: Array) -> Array:
        """Small where the old plan is near a bound, or the target lies beyond it."""
        slack = self.limits - self._old
        beyond = dot(targets[:, None], self._normals)
        pull = np.tile(beyond - self._old[:, : beyond.shape[1]], slack.shape[1] // beyond.shape[1])
        return np.asarray(slack - np.clip(pull, -slack, slack) / 2)

    def retreat(self) -> Array | None:
        """Points a little way back from the nearest bound, if the old plan ends hard against it."""
        if (self.limits - self._old)[-1].min() > 1e-3:
            return None
        nearest = (self.limits - self._old).argmin(axis=1) % self._normals.shape[1]
        away = -self._normals[np.arange(len(nearest)), nearest]
        if self._vehicle.rolls:  # Straight back or straight on: it has no room to turn.
            headings = self._states[:, self._vehicle.model.heading]
            ahead = np.zeros_like(away)
            ahead[:, 0], ahead[:, 1] = np.cos(headings), np.sin(headings)
            away = np.where(dot(ahead, away)[:, None] < 0, -ahead, ahead)
        positions = self._states[:, self._vehicle.position]
        return np.asarray(positions + _RETREAT_RADII * self._vehicle.radius * away)

    def tightest(
        self, slack: Array, count: int, first_is_fixed: bool
    ) -> tuple[Array, Array, Array]:
        """The normals, ends and limits of each step's `count` bounds with the least slack."""
        order = np.argsort(slack, axis=1, kind="stable")
        # In the order of the planes, so that a bound tends to keep its place and its multiplier.
        chosen = np.sort(order[:, np.minimum(np.arange(count), order.shape[1] - 1)], axis=1)
        steps, (ends, planes) = (
            np.arange(len(slack))[:, None],
            divmod(chosen, self._normals.shape[1]),
        )
        limits = self.limits[steps, chosen]
        limits[0] += first_is_fixed  # A fixed state on its bound would leave IPOPT no interior.
        return self._normals[steps, planes], ends.astype(float), limits

    def _along(self, plan: Trajectory) -> Array:
        footprints = footprints_of(self._vehicle, plan.states[self._pinned :], self._lag)
        positions, reaches = (dot(part, self._normals) for part in footprints.against_planes())
        return positions if self._lag is None else np.hstack([positions, positions + reaches])

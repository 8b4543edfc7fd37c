"""The agent's own plan: the one it follows, the one it has published, and the solve between."""

from typing import Literal

import numpy as np

from agent.cells import CellBook
from agent.planner import PlanJob, PlanResult
from agent.trajectory import Trajectory, backing
from hardware.vehicles import Vehicle
from protocol.arrays import Array
from protocol.scenario import Scenario
from protocol.scenario.densities import LiveTerm

_EXPLORE_EVERY_S = 1.0


class Reference:
    """A parked vehicle has given up its plan. It plans to stand where it stops, and drives again
    once the fleet has committed a partition built on that."""

    def __init__(self, scenario: Scenario, vehicle: Vehicle) -> None:
        self._settings, self._vehicle = scenario.planner, vehicle
        self.current: Trajectory | None = None
        self.parked = True
        self.anchored_at: int | None = None
        """The first switch for which a plan to stand still was published since parking."""
        self.solving: PlanJob | None = None
        self._wanted = False
        self._next: Trajectory | None = None
        self._duals: tuple[int, Array] | None = None
        self._explored_at = -np.inf
        self._backing = self._planned_for = 0

    def follow(self, tick: int, state: Array) -> Trajectory:
        """The plan for this tick."""
        if self._next is not None and tick >= self._next.start:
            self.current, self._next = self._next, None
        if self.current is None:
            self.current = self._resting(state, tick)
        return self.current

    def park(self) -> None:
        self.parked, self.anchored_at, self._wanted = True, None, False
        self.current = self._next = self._duals = None
        self._explored_at = -np.inf

    def job(
        self, switch: int, tick: int, book: CellBook, value: float, demand: tuple[LiveTerm, ...]
    ) -> PlanJob | None:
        settings, obeyed = self._settings, book.obeyed(switch)
        cells = book.planes(switch, settings.horizon)
        if self.current is None or cells is None:
            return None
        partition = book.partitions[obeyed[-1]]
        duals = None
        if self._duals is not None:
            start, duals = self._duals
            steps = np.arange(len(duals)) + switch - start
            duals = duals.take(steps, axis=0, mode="wrap" if partition.periodic else "clip")
        is_due = (switch - self._explored_at) * self._vehicle.dt >= _EXPLORE_EVERY_S
        # A loop can be mended only from some of its points, so each one is worth a try.
        explore = is_due or partition.periodic
        if explore:
            self._explored_at = switch
        # The paper's eq. 20: the less the tracker has to do, the further the plan may jump.
        budget = settings.value_max - settings.decay ** (switch - tick) * value
        old, passed = self.current.shifted(switch), max(switch - self._planned_for, 0)
        change = passed if backing(self._vehicle, old.states[:1])[0] else -2 * passed
        self._backing, self._planned_for = max(self._backing + change, 0), switch
        self._wanted = True
        self.solving = PlanJob(
            old=old,
            cells=cells,
            sites=partition.sites[partition.steps(np.arange(settings.horizon) + switch)],
            slot=partition.slot,
            coupling=max(budget, 0.0) / settings.lipschitz,
            demand=demand,
            duals=duals,
            explore=explore,
            backing=self._backing,
        )
        return self.solving

    def solved(self, result: PlanResult) -> Literal["improved", "no better", "failed", "late"]:
        """The planner's result becomes the next plan only if it is sound and in time."""
        wanted, self._wanted, self.solving = self._wanted, False, None
        plan = result.plan
        if result.outcome == "failed" or not np.isfinite(np.append(plan.states, plan.inputs)).all():
            self._duals = None
            return "failed"
        if not wanted:
            return "late"
        self._next = plan
        self._duals = None if result.duals is None else (plan.start, result.duals)
        return result.outcome

    def settle(self, switch: int, state: Array) -> Trajectory:
        """The plan to publish for this switch: the new one if there is one, else the old."""
        self._wanted = False
        if self.parked or self.current is None:
            self._next = self._resting(state, switch)
            self.anchored_at = switch if self.anchored_at is None else self.anchored_at
        elif self._next is None or self._next.start != switch:
            self._next = self.current.shifted(switch)
        return self._next

    def _resting(self, state: Array, start: int) -> Trajectory:
        vehicle, settings = self._vehicle, self._settings
        return Trajectory.resting(
            vehicle, vehicle.stopped(state), start, settings.horizon, settings.mode == "periodic"
        )

"""The agent's own plan: the one it follows, the one it has published, and the solve between."""

import math
from typing import Literal, NamedTuple

import numpy as np

from covey.agent.planning import PlanJob, PlanResult
from covey.agent.planning.assignment import Assignment
from covey.agent.planning.job import MoveSearch, Others, Progress
from covey.agent.planning.obstacles import Obstacles
from covey.agent.world.trajectory import Trajectory, backing
from covey.common.arrays import Array
from covey.coordinator.geometry.walls import Planes
from covey.models import Vehicle
from covey.scenario import Scenario
from covey.scenario.densities import LiveTerm

_EXPLORE_EVERY_MANOEUVRES = 1.5
_URGENT_JOBS = 4  # After a change of demand, until the walls and a move have followed.


class Surroundings(NamedTuple):
    """What a solve must respect, for each step of its plan."""

    cells: Planes
    sites: dict[int, Array]
    """Of the neighbours that cover."""
    demand: tuple[LiveTerm, ...]
    others: Others
    search: MoveSearch | None
    obstacles: Obstacles | None


class Reference:
    """A parked vehicle has given up its plan. It plans to stand where it stops, and drives again
    once all its walls are built on that."""

    def __init__(self, scenario: Scenario, me: int, vehicle: Vehicle) -> None:
        self._settings, self._me, self._vehicle = scenario.planner, me, vehicle
        self.progress = Progress()
        self._explore_ticks = _EXPLORE_EVERY_MANOEUVRES * scenario.manoeuvre_ticks
        self.current: Trajectory | None = None
        self.parked = True
        self.solving: PlanJob | None = None
        self.pending: Trajectory | None = None
        """Solved, for a switch whose plan is not yet published."""
        self._wanted = False
        self._next: Trajectory | None = None
        self._duals: tuple[int, Array] | None = None
        self._explored_at = -np.inf
        self._backing = self._planned_for = 0
        self._demand: tuple[LiveTerm, ...] = ()
        self._since_news = _URGENT_JOBS

    @property
    def awaited_switch(self) -> int | None:
        """That of the solve under way, while its plan is still wanted."""
        return self.solving.old.start if self.solving and self._wanted else None

    def follow(self, tick: int, state: Array) -> Trajectory:
        """The plan for this tick."""
        if self._next is not None and tick >= self._next.start:
            self.current, self._next = self._next, None
        if self.current is None:
            self.current = self._resting(state, tick)
        return self.current

    def futures(self) -> list[tuple[Trajectory, float]]:
        """Each plan that the vehicle is going to follow, and the tick at which it may end."""
        following = math.inf if self._next is None else self._next.start
        plans = (self.current, following), (self._next, math.inf), (self.pending, math.inf)
        return [(plan, until) for plan, until in plans if plan is not None]

    def resume(self) -> None:
        self.parked = False

    def send_on(self, assignment: Assignment) -> None:
        self.progress = Progress(assignment)

    def park(self) -> None:
        self.parked, self._wanted = True, False
        self.current = self._next = self.pending = self._duals = None
        self._explored_at, self.progress = -np.inf, Progress()

    def job(self, switch: int, tick: int, around: Surroundings, value: float) -> PlanJob | None:
        settings, latest = self._settings, self._next or self.current
        if latest is None:
            return None
        duals, periodic = None, settings.mode == "periodic"
        if self._duals is not None:
            start, duals = self._duals
            steps = np.arange(len(duals)) + switch - start
            duals = duals.take(steps, axis=0, mode="wrap" if periodic else "clip")
        self._since_news = self._since_news + 1 if around.demand == self._demand else 0
        self._demand = around.demand
        is_due = switch - self._explored_at >= self._explore_ticks
        # A loop can be mended only from some of its points, so each one is worth a try.
        explore = is_due or periodic or self._since_news == 0
        if explore:
            self._explored_at = switch
        # The paper's eq. 20: the less the tracker has to do, the further the plan may jump.
        budget = settings.value_max - settings.decay ** (switch - tick) * value
        old, passed = latest.shifted(switch), max(switch - self._planned_for, 0)
        change = passed if backing(self._vehicle, old.states[:1])[0] else -2 * passed
        self._backing, self._planned_for = max(self._backing + change, 0), switch
        own, assignment = old.states[:, self._vehicle.position], self.progress.assignment
        own = assignment.goal.window(switch, len(old)) if assignment else own
        sites = dict(sorted({**around.sites, self._me: own}.items()))
        self._wanted = True
        self.solving = PlanJob(
            old=old,
            cells=around.cells,
            sites=np.stack(list(sites.values()), axis=1),
            slot=list(sites).index(self._me),
            coupling=max(budget, 0.0) / settings.lipschitz,
            agents=tuple(sites),
            demand=around.demand,
            duals=duals,
            explore=explore,
            backing=self._backing,
            progress=self.progress,
            others=around.others,
            search=around.search,
            obstacles=around.obstacles,
            is_urgent=self._since_news < _URGENT_JOBS,
        )
        return self.solving

    def solved(
        self, result: PlanResult, fits: bool
    ) -> Literal["improved", "no better", "failed", "late"]:
        """The result is taken only if it is sound, in time, and `fits` the walls of today."""
        wanted, self._wanted, self.solving = self._wanted, False, None
        plan = result.plan
        if not self.parked:
            self.progress = result.progress
        if result.outcome == "failed" or not np.isfinite(np.append(plan.states, plan.inputs)).all():
            self._duals = None
            return "failed"
        if not wanted or not fits:
            return "late"
        self.pending = plan
        self._duals = None if result.duals is None else (plan.start, result.duals)
        return result.outcome

    def settle(self, switch: int, state: Array) -> Trajectory:
        """The plan to publish for this switch: the new one if there is one, else the old."""
        if self.solving and self.solving.old.start <= switch:
            self._wanted = False
        solved = self.pending if self.pending and self.pending.start <= switch else None
        self.pending = None if solved else self.pending
        if self.parked or self.current is None:
            self._next = self._resting(state, switch)
        elif solved and solved.start == switch:
            self._next = solved
        else:
            self._next = self.current.shifted(switch)
        return self._next

    def _resting(self, state: Array, start: int) -> Trajectory:
        vehicle, settings = self._vehicle, self._settings
        return Trajectory.resting(
            vehicle, vehicle.stopped(state), start, settings.horizon, settings.mode == "periodic"
        )

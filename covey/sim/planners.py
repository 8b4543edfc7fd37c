"""Planners for the virtual driver. A solve depends on its job alone, so any process may do it."""

from collections.abc import Callable

from covey.agent.planning import PlanJob, Planner, PlanResult
from covey.coordinator.demand import build_density
from covey.scenario import Scenario
from covey.system.workers import worker_pool


class Planners:
    """One planner for each kind of agent, built when it is first needed."""

    def __init__(self, scenario: Scenario, offline: bool = False) -> None:
        self._scenario, self._offline = scenario if offline else scenario.as_told(), offline
        self._density = build_density(self._scenario)
        self._built: dict[tuple[str, int], Planner] = {}

    def solve(self, index: int, job: PlanJob) -> PlanResult:
        scenario = self._scenario
        kind = (scenario.agents[index].vehicle, scenario.tracker_horizon(index))
        if kind not in self._built:
            self._built[kind] = Planner(scenario, index, self._density, self._offline)
        return self._built[kind].solve(job)


_in_worker: list[Planners] = []


def _start_worker(scenario: Scenario, offline: bool) -> None:
    _in_worker.append(Planners(scenario, offline))


def _solve_in_worker(index: int, job: PlanJob) -> PlanResult:
    return _in_worker[0].solve(index, job)


class PlannerPool:
    def __init__(self, scenario: Scenario, workers: int, offline: bool = False) -> None:
        workers = min(workers, len(scenario.agents))
        self._here = Planners(scenario, offline)
        self._pool = None
        if workers > 1:
            self._pool = worker_pool(workers, _start_worker, (scenario, offline))

    def submit(self, index: int, job: PlanJob) -> Callable[[], PlanResult]:
        """Begin a solve. Call what this returns to wait for the result."""
        if self._pool is None:
            return lambda: self._here.solve(index, job)
        wait: Callable[[], PlanResult] = self._pool.submit(_solve_in_worker, index, job).result
        return wait

    def close(self) -> None:
        if self._pool is not None:
            self._pool.shutdown(kill_workers=True)

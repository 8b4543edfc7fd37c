"""The planner's thread."""

import asyncio
import contextlib
import queue
import threading
import traceback
from collections.abc import Callable

from covey.agent.planning import PlanJob, Planner, PlanResult
from covey.common.errors import InputError
from covey.coordinator.demand import build_density
from covey.scenario import Scenario
from covey.system.background import open_background
from covey.system.scheduling import fall_behind


class PlannerThread:
    """One thread owns the solver, because MUMPS is not thread-safe.

    It is a daemon: a solve cannot be interrupted, and must not delay the exit.
    """

    def __init__(
        self, scenario: Scenario, index: int, deliver: Callable[[PlanResult], None], agents: int = 1
    ) -> None:
        """`agents` are those on this computer."""
        background = open_background(agents)
        scenario = scenario.as_told()
        self._planner = Planner(scenario, index, build_density(scenario), background=background)
        self._deliver = deliver
        self._loop = asyncio.get_running_loop()
        self._jobs: queue.SimpleQueue[PlanJob] = queue.SimpleQueue()
        thread = threading.Thread(target=self._work, name="planner", daemon=True)
        thread.start()
        if background is None and thread.native_id is not None:
            fall_behind(thread.native_id, agents)

    def submit(self, job: PlanJob) -> None:
        self._jobs.put(job)

    def _work(self) -> None:
        while True:
            job = self._jobs.get()
            try:
                result = self._planner.solve(job)
            except InputError as error:  # A user's density has gone wrong: end the agent.
                context = {"message": str(error), "exception": error}
                self._loop.call_soon_threadsafe(self._loop.call_exception_handler, context)
                return
            except Exception:  # noqa: BLE001 - The old plan is safe, whatever went wrong.
                traceback.print_exc()
                result = PlanResult("failed", job.old, None, 0, 0, 0.0)
            with contextlib.suppress(RuntimeError):  # The loop has closed.
                self._loop.call_soon_threadsafe(self._deliver, result)

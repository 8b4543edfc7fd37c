"""The planner's thread."""

import asyncio
import contextlib
import os
import queue
import sys
import threading
import traceback
from collections.abc import Callable

from agent.planner import PlanJob, Planner, PlanResult
from protocol.errors import InputError


class PlannerThread:
    """One thread owns the solver, because MUMPS is not thread-safe.

    It is a daemon: a solve cannot be interrupted, and must not delay the exit.
    """

    def __init__(self, planner: Planner, deliver: Callable[[PlanResult], None]) -> None:
        self._planner, self._deliver = planner, deliver
        self._loop = asyncio.get_running_loop()
        self._jobs: queue.SimpleQueue[PlanJob] = queue.SimpleQueue()
        threading.Thread(target=self._work, name="planner", daemon=True).start()

    def submit(self, job: PlanJob) -> None:
        self._jobs.put(job)

    def _work(self) -> None:
        if sys.platform == "linux":  # Where a thread has its own priority. Ticks come first.
            thread = threading.get_native_id()
            nice = max(os.getpriority(os.PRIO_PROCESS, thread), 0) + 5
            os.setpriority(os.PRIO_PROCESS, thread, nice)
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

"""Runs many tasks on every core or on a Dask cluster: sweeps, campaigns and comparisons."""

import contextlib
import functools
import gc
import importlib.metadata
from collections import deque
from collections.abc import Callable, Generator, Iterable, Iterator
from concurrent.futures import (
    FIRST_COMPLETED,
    BrokenExecutor,
    CancelledError,
    Executor,
    Future,
    wait,
)
from typing import Any, TypeVar

from covey.common.errors import InputError, RunError
from covey.system.workers import core_count, worker_pool

T = TypeVar("T")
_Task = tuple[int, Callable[[], T]]

_CONNECT_S = 5
_CLUSTER_TASKS_MAX = 10_000
_VERSION = importlib.metadata.version("covey")


class Runner:
    def __init__(self, start: Callable[[], Executor], width: int) -> None:
        """At most `width` tasks are under way, so it is known which may have killed a worker."""
        self._start, self._width, self._pool = start, width, start()

    def outcomes(self, tasks: Iterable[Callable[[], T]]) -> Iterator[tuple[int, T | Exception]]:
        """Each task's number and its result or its error, as they come. A failure stops nothing."""
        waiting, suspects = deque(enumerate(tasks)), deque[_Task[T]]()
        while waiting or suspects:
            # A worker's death breaks the whole pool. Those that were in it then run one by one.
            queue, width = (suspects, 1) if suspects else (waiting, self._width)
            lost = yield from self._until_broken(queue, width)
            if len(lost) == 1:
                yield lost[0][0], RunError("a worker process died; it may have run out of memory")
            else:
                suspects.extend(lost)

    def map(self, function: Callable[..., T], *columns: Iterable[Any]) -> Iterator[T]:
        """In order. The first error is raised."""
        tasks = (functools.partial(function, *row) for row in zip(*columns, strict=True))
        early: dict[int, T | Exception] = {}
        due = 0
        for number, outcome in self.outcomes(tasks):
            early[number] = outcome
            while due in early:
                if isinstance(outcome := early.pop(due), Exception):
                    raise outcome
                due += 1
                yield outcome

    def _until_broken(
        self, queue: deque[_Task[T]], width: int
    ) -> Generator[tuple[int, T | Exception], None, list[_Task[T]]]:
        """Returns the tasks that were lost with the pool."""
        running: dict[Future[T], _Task[T]] = {}
        lost: list[_Task[T]] = []
        is_broken = False
        while running or (queue and not is_broken):
            try:
                while queue and not is_broken and len(running) < width:
                    future = self._pool.submit(queue[0][1])
                    running[future] = queue.popleft()
            except BrokenExecutor:
                is_broken = True
            for future in wait(running, return_when=FIRST_COMPLETED).done:
                task, error = running.pop(future), future.exception()
                if isinstance(error, BrokenExecutor):
                    is_broken, lost = True, [*lost, task]
                else:
                    yield task[0], error if isinstance(error, Exception) else future.result()
        if is_broken:
            self._pool = self._start()
        return lost


@contextlib.contextmanager
def runner(cluster: str | None = None, workers: int | None = None) -> Iterator[Runner]:
    """The Dask cluster at this address, or else processes: by default one for each core."""
    with contextlib.ExitStack() as stack:
        if cluster is not None:
            client = stack.enter_context(_client(cluster))
            yield Runner(functools.partial(client.get_executor, pure=False), _CLUSTER_TASKS_MAX)
            return

        def start() -> Any:
            pool = worker_pool(workers or core_count())
            stack.callback(pool.shutdown, kill_workers=True)
            return pool

        yield Runner(start, workers or core_count())


@contextlib.contextmanager
def _client(cluster: str) -> Iterator[Any]:
    try:
        from distributed import Client, KilledWorker
    except ImportError:
        raise InputError('--cluster needs Dask; run pip install ".[cluster]" in covey') from None
    try:
        if not cluster.strip():  # Dask would start a cluster of its own.
            raise ValueError("the address is empty")
        # Dask deadlocks if a client that failed earlier is collected while this one starts.
        gc.collect()
        client = Client(cluster, timeout=_CONNECT_S, set_as_default=False)
    except (OSError, ValueError, TypeError, OverflowError) as error:
        raise InputError(
            f"--cluster {cluster}: no scheduler answers there ({error}); "
            "give the address that `dask scheduler` prints"
        ) from None
    with client:
        # MUMPS is not thread-safe, so two runs must never share a process.
        if set(client.nthreads().values()) != {1}:
            raise InputError(f"--cluster {cluster}: start workers with `dask worker --nthreads 1`")
        theirs = client.run(importlib.metadata.version, "covey", on_error="return")
        if strangers := sorted(worker for worker in theirs if theirs[worker] != _VERSION):
            raise InputError(
                f"--cluster {cluster}: the worker {strangers[0]} does not have covey {_VERSION}; "
                "install it on every worker"
            )
        try:
            yield client
        except (KilledWorker, CancelledError):
            raise RunError(f"--cluster {cluster}: lost its scheduler, or workers died") from None

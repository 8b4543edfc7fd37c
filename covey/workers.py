"""Worker processes, for the planners of a virtual run and for campaigns of runs."""

import contextlib
import os
import signal
import threading
import time
from collections.abc import Callable, Iterator
from concurrent.futures import Executor
from typing import Any

from covey.processes.spawn import ONE_THREAD
from protocol.errors import InputError


@contextlib.contextmanager
def executor(cluster: str | None = None) -> Iterator[Executor]:
    """For whole runs: a process on each core, or the Dask cluster at this address."""
    if cluster is None:
        pool = worker_pool(core_count())
        try:
            yield pool
        finally:
            pool.shutdown(kill_workers=True)
        return
    try:
        from distributed import Client
    except ImportError:
        raise InputError('--cluster needs Dask; run pip install ".[cluster]" in covey') from None
    try:
        client = Client(cluster, timeout=5, set_as_default=False)
    except (OSError, ValueError) as error:
        raise InputError(f"--cluster {cluster}: no scheduler answers there ({error})") from None
    with client:
        # MUMPS is not thread-safe, so two runs must never share a process.
        if not client.nthreads() or max(client.nthreads().values()) > 1:
            raise InputError(f"--cluster {cluster}: start workers with `dask worker --nthreads 1`")
        yield client.get_executor(pure=False)


def core_count() -> int:
    import loky

    return int(loky.cpu_count())


def worker_pool(
    workers: int, prepare: Callable[..., None] | None = None, arguments: tuple[Any, ...] = ()
) -> Any:
    """An executor. Unlike the standard one it does not run the user's main script again."""
    import loky

    return loky.ProcessPoolExecutor(
        workers, initializer=_begin, initargs=(os.getpid(), prepare, arguments), env=ONE_THREAD
    )


def _begin(parent: int, prepare: Callable[..., None] | None, arguments: tuple[Any, ...]) -> None:
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # Ctrl-C is the parent's business.
    threading.Thread(target=_end_with, args=(parent,), daemon=True).start()
    if prepare is not None:
        prepare(*arguments)


def _end_with(parent: int) -> None:
    while os.getppid() == parent:
        time.sleep(0.5)
    os._exit(1)

"""Worker processes, for the planners of a virtual run and for campaigns of runs."""

import contextlib
import gc
import importlib.metadata
import os
import signal
import threading
import time
from collections.abc import Callable, Iterator
from concurrent.futures import BrokenExecutor, CancelledError, Executor
from typing import Any

from covey.common.errors import InputError, RunError
from covey.system.spawn import ONE_THREAD

_CONNECT_S = 5
_VERSION = importlib.metadata.version("covey")


def executor(cluster: str | None = None) -> contextlib.AbstractContextManager[Executor]:
    """For whole runs: a process on each core, or the Dask cluster at this address."""
    return _on_cores() if cluster is None else _on_cluster(cluster)


@contextlib.contextmanager
def _on_cores() -> Iterator[Executor]:
    pool = worker_pool(core_count())
    try:
        yield pool
    except BrokenExecutor:
        raise RunError("a worker process died; it may have run out of memory") from None
    finally:
        pool.shutdown(kill_workers=True)


@contextlib.contextmanager
def _on_cluster(cluster: str) -> Iterator[Executor]:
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
            yield client.get_executor(pure=False)
        except (KilledWorker, CancelledError):
            raise RunError(f"--cluster {cluster}: lost its scheduler, or workers died") from None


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

"""Worker processes, for the planners of a virtual run and for the runner of many runs."""

import os
import signal
import threading
import time
from collections.abc import Callable
from typing import Any

from covey.system.spawn import ONE_THREAD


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

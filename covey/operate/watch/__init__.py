"""The live page: a running fleet in a browser, with its emergency stop."""

import contextlib
import os
from collections.abc import Iterator

from covey.operate.running import LiveFleet
from covey.operate.watch.access import Access, listen
from covey.system.spawn import end, spawn


@contextlib.contextmanager
def watching(fleet: LiveFleet) -> Iterator[str]:
    """Serve the page from a process of its own, open it in a browser, and yield its address.

    This returns at once: the port is open already, and a browser waits there for the process.
    """
    with listen() as listener:
        access = Access.of(listener)
        setup = (fleet, access, listener.fileno(), os.getpid())
        child = spawn(__name__, "watch", setup, [listener.fileno()])
    try:
        yield access.url
    finally:
        end([child], patience=2.0)

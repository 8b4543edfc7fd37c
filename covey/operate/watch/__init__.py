"""The live page: a running fleet in a browser, with its emergency stop."""

import contextlib
import os
import pickle
import subprocess
import sys
import tempfile
from collections.abc import Iterator

from covey.operate.running import LiveFleet
from covey.operate.watch.access import Access, listen
from covey.system.spawn import ONE_THREAD, end


@contextlib.contextmanager
def watching(fleet: LiveFleet) -> Iterator[str]:
    """Serve the page from a process of its own, open it in a browser, and yield its address.

    This returns at once: the port is open already, and a browser waits there for the process.
    """
    with listen() as listener:
        access = Access.of(listener)
        # A file, since a pipe would make us wait until the process has read a large scenario.
        with tempfile.TemporaryFile() as setup:
            pickle.dump((fleet, access, listener.fileno(), os.getpid()), setup)
            setup.seek(0)
            child = subprocess.Popen(
                [sys.executable, "-P", "-m", "covey.operate.watch"],
                stdin=setup,
                pass_fds=[listener.fileno()],
                env=os.environ | ONE_THREAD,
                process_group=0,
            )
    try:
        yield access.url
    finally:
        end([child], patience=2.0)

"""The live page: a running fleet in a browser, with its emergency stop."""

import contextlib
import os
import pickle
import subprocess
import sys
import tempfile
from collections.abc import Iterator

from covey.live import LiveFleet
from covey.processes.spawn import ONE_THREAD, end
from covey.watch.door import Door, listen


@contextlib.contextmanager
def watching(fleet: LiveFleet) -> Iterator[str]:
    """Serve the page from a process of its own, open it in a browser, and yield its address.

    This returns at once: the port is open already, and a browser waits there for the process.
    """
    with listen() as listener:
        door = Door.of(listener)
        # A file, since a pipe would make us wait until the process has read a large scenario.
        with tempfile.TemporaryFile() as setup:
            pickle.dump((fleet, door, listener.fileno(), os.getpid()), setup)
            setup.seek(0)
            child = subprocess.Popen(
                [sys.executable, "-P", "-m", "covey.watch"],
                stdin=setup,
                pass_fds=[listener.fileno()],
                env=os.environ | ONE_THREAD,
                process_group=0,
            )
    try:
        yield door.url
    finally:
        end([child], patience=2.0)

"""The process behind `watching`."""

import asyncio
import os
import socket

from covey.processes.spawn import child_setup

with child_setup() as (fleet, door, descriptor, parent):
    os.nice(5)  # It shares its computer with the agents.
    from covey.watch.server import serve

    listener = socket.socket(fileno=descriptor)
    asyncio.run(serve(fleet, door, listener, lambda: os.getppid() == parent))

"""The process behind `watching`."""

import asyncio
import os
import socket

from covey.system.spawn import child_setup

with child_setup() as (fleet, access, descriptor, parent):
    os.nice(5)  # It shares its computer with the agents.
    from covey.operate.watch.server import serve

    listener = socket.socket(fileno=descriptor)
    asyncio.run(serve(fleet, access, listener, lambda: os.getppid() == parent))

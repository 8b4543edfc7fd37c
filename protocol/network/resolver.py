"""Looks host names up in the background.

A lookup cannot be interrupted, and one for an absent `.local` name takes 5 s to fail. libzmq would
make it on its only I/O thread, and so hold up every socket of the process.
"""

import asyncio
import contextlib
import ipaddress
import math
import queue
import socket
import threading
import time
from collections.abc import Callable

LOOKUP_INTERVAL_S = 1.0
"""From the end of one lookup to the start of the next for the same name."""


def numeric_address(host: str) -> str | None:
    """The host's address, if that is known without a lookup."""
    try:
        return str(ipaddress.IPv4Address(host))
    except ValueError:
        return "127.0.0.1" if host == "localhost" else None


class HostName:
    """What is known about one name. A failed lookup leaves the last good address in place."""

    def __init__(self, name: str) -> None:
        self.name = name
        self.address: str | None = None
        self.failure: str | None = None
        self.due_at = -math.inf
        self.listeners: set[Callable[[], None]] = set()
        """Called on the lookup's thread when the address has changed."""

    def look_up(self) -> None:
        before = self.address
        try:
            found = socket.getaddrinfo(self.name, None, socket.AF_INET, socket.SOCK_STREAM)
            self.address = str(found[0][4][0])
        except (OSError, UnicodeError) as error:
            self.finish(getattr(error, "strerror", None) or str(error))
            return
        self.finish(None)
        if self.address != before:
            for listener in self.listeners.copy():
                listener()

    def finish(self, failure: str | None) -> None:
        self.failure, self.due_at = failure, time.monotonic() + LOOKUP_INTERVAL_S


def from_any_thread(callback: Callable[[], object]) -> Callable[[], None]:
    """For a lookup's thread: a function that has the running loop make this call."""
    loop = asyncio.get_running_loop()

    def wake() -> None:
        with contextlib.suppress(RuntimeError):  # The loop has closed.
            loop.call_soon_threadsafe(callback)

    return wake


async def look_up(name: str) -> HostName:
    """One lookup. asyncio's own would occupy the default executor, and delay the exit."""
    host, finished = HostName(name), asyncio.Event()
    finish = from_any_thread(finished.set)

    def work() -> None:
        host.look_up()
        finish()

    host.address = numeric_address(name)
    if host.address is None:
        threading.Thread(target=work, name="lookup", daemon=True).start()
        await finished.wait()
    return host


class Resolver:
    """Each lookup has a daemon thread, so it delays neither another lookup nor the exit."""

    def __init__(self) -> None:
        self._hosts: dict[str, HostName] = {}
        self._requests: queue.SimpleQueue[HostName | None] = queue.SimpleQueue()

    def host(self, name: str) -> HostName:
        if not self._hosts:
            threading.Thread(target=self._dispatch, name="resolver", daemon=True).start()
        return self._hosts.setdefault(name, HostName(name))

    def refresh(self, host: HostName) -> None:
        """Ask for a lookup, unless one is under way or has just ended. It never blocks."""
        if time.monotonic() >= host.due_at:
            host.due_at = math.inf
            self._requests.put(host)

    def close(self) -> None:
        self._requests.put(None)

    def _dispatch(self) -> None:
        """Starting a thread waits for the scheduler, so even that is kept off the caller."""
        while host := self._requests.get():
            try:
                threading.Thread(target=host.look_up, name="lookup", daemon=True).start()
            except RuntimeError as error:  # The system allows no more threads.
                host.finish(str(error))

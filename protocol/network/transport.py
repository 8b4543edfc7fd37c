"""ZeroMQ PUB/SUB with covey's settings.

A subscriber has a socket of its own for each publisher, and with keys that socket accepts only
that publisher's. So the socket, not the message, says who is speaking.
"""

import asyncio
import contextlib
import functools
import math
import re
import socket as sockets
import sys
import time
from collections.abc import Callable, Iterable

import zmq
from zmq.auth.thread import ThreadAuthenticator

from covey.common.errors import RunError
from covey.protocol.network.addresses import Station
from covey.protocol.network.connection import (
    HANDSHAKE_S_MAX,
    UNLISTED,
    Connection,
    host_name,
    with_address,
)
from covey.protocol.network.keys import Keys
from covey.protocol.network.open_files import allow_open_files
from covey.protocol.network.resolver import Resolver, from_any_thread, numeric_address
from covey.protocol.wire.codec import MESSAGE_BYTES_MAX

Socket = zmq.Socket[bytes]

QUEUE_MAX = 64
MESSAGES_PER_S_MAX = 1000
"""From one source. Beyond this its messages are left unread, and ZeroMQ drops them."""
SILENT = "it is connected, but sends nothing"
_BURST_S = 0.05
_READABLE = int(zmq.POLLIN)
_SOCKETS_MAX = 16384  # ZeroMQ's own limit is 1,023, and a connection takes three.
_FILES_PER_CONNECTION = 4  # Its socket, the two ends of its monitor, and the stream itself.
_BACKLOG = 2048  # A whole fleet may dial at once.

_OPTIONS = {
    zmq.LINGER: 100,
    zmq.IMMEDIATE: 1,  # Keep nothing for a peer that is not there: it would be stale.
    zmq.SNDHWM: QUEUE_MAX,
    zmq.RCVHWM: QUEUE_MAX,
    # Above the codec's limit, so that a message a little too large is counted. A far larger one
    # makes ZeroMQ hang up.
    zmq.MAXMSGSIZE: 4 * MESSAGE_BYTES_MAX,
    zmq.RECONNECT_IVL: 50,
    zmq.RECONNECT_IVL_MAX: 400,
    zmq.CONNECT_TIMEOUT: 1500,
    zmq.HANDSHAKE_IVL: int(1e3 * HANDSHAKE_S_MAX),
    zmq.BACKLOG: _BACKLOG,
    # These end a link that was cut. ZeroMQ's own heartbeats would too, but libzmq 4.3.5 aborts
    # the process if one falls due on a full queue whose peer has hung up.
    zmq.TCP_MAXRT: 4000,
    zmq.TCP_KEEPALIVE: 1,
    zmq.TCP_KEEPALIVE_IDLE: 5,
    zmq.TCP_KEEPALIVE_INTVL: 2,
}
# TCP waits 200 ms to resend, and twice as long each time, so heavy loss stalls it for many seconds.
# BBR's pacing does too. ZeroMQ has no options for these, and the last two need Linux 6.15.
_CONGESTION, _THIN_LINEAR_TIMEOUTS, _RTO_MAX_MS, _RTO_MIN_US = 13, 16, 44, 45
_LINUX_TCP: dict[int, int | bytes] = {
    _CONGESTION: b"reno",
    _THIN_LINEAR_TIMEOUTS: 1,
    _RTO_MAX_MS: 1000,
    _RTO_MIN_US: 10_000,
}


class _AllowList:
    def __init__(self, keys: Iterable[bytes]) -> None:
        self._keys = frozenset(keys)

    def callback(self, domain: str, key: bytes) -> bool:
        return key in self._keys


class Network:
    """One process's sockets. Close it, or the process will not end."""

    def __init__(self, keys: Keys | None, unlisted: str = UNLISTED) -> None:
        """`unlisted` is what a connection says when its peer does not know our key."""
        self._context: zmq.Context[Socket] = zmq.Context(io_threads=2)
        self._context.set(zmq.MAX_SOCKETS, _SOCKETS_MAX)
        self._keys, self._resolver, self._unlisted = keys, Resolver(), unlisted
        self._connections: set[Connection] = set()
        self._files = 0
        self._authenticator: ThreadAuthenticator | None = None

    def bind(self, kind: int, endpoint: str, allowed: Iterable[str] = ()) -> Socket:
        """With keys, only the named may connect."""
        allowed = list(allowed)
        self._reserve(2 + len(allowed))
        socket = self._socket(kind, endpoint)
        if self._keys is not None and endpoint.startswith("tcp"):
            if self._authenticator is None:  # Without one CURVE would admit any key.
                self._authenticator = ThreadAuthenticator(self._context)
                self._authenticator.start()
            self._authenticator.configure_curve_callback(
                endpoint, _AllowList(map(self._keys.public, allowed))
            )
            socket.zap_domain = endpoint.encode()
            socket.curve_server, socket.curve_secretkey = True, self._keys.secret
        try:
            if endpoint.startswith("tcp"):
                socket.setsockopt(zmq.USE_FD, _listener(endpoint))
            socket.bind(re.sub(r"^tcp://[^:]+", "tcp://*", endpoint))
        except (zmq.ZMQError, OSError) as error:
            raise RunError(
                f"cannot listen on {endpoint} ({zmq.strerror(error.errno or 0)}); check that this "
                "is the right computer, and that nothing else runs there"
            ) from None
        return socket

    def connect(
        self, kind: int, endpoint: str, server: str = "", topics: Iterable[bytes] = (b"",)
    ) -> Socket:
        """With keys, only the named server is believed. To reach a host name, use `dial`."""
        if host_name(endpoint):
            raise ValueError(f"{endpoint} needs a lookup, which only `dial` can follow")
        self._reserve(2)
        socket = self._socket(kind, endpoint, topics)
        self._secure(socket, endpoint, server)
        socket.connect(with_address(endpoint))
        return socket

    def dial(
        self,
        kind: int,
        endpoint: str,
        server: str,
        topics: Iterable[bytes] = (b"",),
        wake: Callable[[], None] = lambda: None,
    ) -> Connection:
        """Like `connect`, but a bad name or key file becomes the connection's `trouble`."""
        self._reserve(_FILES_PER_CONNECTION)
        socket = self._socket(kind, endpoint, topics)
        secure = functools.partial(self._secure, socket, endpoint, server)
        connection = Connection(socket, endpoint, self._resolver, secure, wake, self._unlisted)
        self._connections.add(connection)
        return connection

    def hang_up(self, connection: Connection) -> None:
        if connection in self._connections:
            self._connections.remove(connection)
            self._files -= _FILES_PER_CONNECTION
            connection.close()
            connection.socket.close(0)

    def close(self) -> None:
        self._resolver.close()
        while self._connections:
            self._connections.pop().close()
        if self._authenticator is not None:
            self._authenticator.stop()
        self._context.destroy()

    def _secure(self, socket: Socket, endpoint: str, server: str) -> None:
        """The key file is read once, so that dialling again never waits for the disk."""
        secured = socket.getsockopt(zmq.MECHANISM) == zmq.CURVE
        if self._keys is not None and endpoint.startswith("tcp") and not secured:
            socket.curve_serverkey = self._keys.public(server)
            socket.curve_publickey, socket.curve_secretkey = self._keys.own, self._keys.secret

    def _reserve(self, files: int) -> None:
        allow_open_files(self._files + files)
        self._files += files

    def _socket(self, kind: int, endpoint: str, topics: Iterable[bytes] = (b"",)) -> Socket:
        socket = self._context.socket(kind)
        for option, value in _OPTIONS.items():
            socket.setsockopt(option, value)
        # Orders to the guardian have an I/O thread that no crowd of peers' handshakes can occupy.
        socket.setsockopt(zmq.AFFINITY, 0b10 if endpoint.startswith("tcp") else 0b01)
        if kind == zmq.SUB:
            socket.setsockopt(zmq.SNDHWM, 0)  # It sends only its topics, and none may be dropped.
            for topic in topics:
                socket.subscribe(topic)
        return socket


def _listener(endpoint: str) -> int:
    """A listening TCP socket whose connections are quick to resend what was lost."""
    host, port = endpoint.removeprefix("tcp://").rsplit(":", 1)
    address = numeric_address(host) or ""  # A name may stand for any interface.
    listener = sockets.create_server((address, int(port)), backlog=_BACKLOG)
    for option, value in _LINUX_TCP.items() if sys.platform == "linux" else ():
        with contextlib.suppress(OSError):
            listener.setsockopt(sockets.IPPROTO_TCP, option, value)
    listener.setblocking(False)
    return listener.detach()


def drain(socket: Socket, limit: int = QUEUE_MAX, wait_s: float = 0.0) -> list[bytes]:
    """The waiting messages, oldest first. It waits for the first, in whole milliseconds."""
    messages: list[bytes] = []
    polled, wait_ms = [(socket, _READABLE)], math.ceil(1e3 * wait_s)
    while len(messages) < limit and zmq.zmq_poll(polled, 0 if messages else wait_ms):
        messages.append(socket.recv())
    return messages


def is_local(endpoint: str) -> bool:
    """Whether both ends are surely on one computer, and so share `time.monotonic()`."""
    return endpoint.startswith("ipc://")


class Reader:
    """Hands a socket's messages to a callback on the asyncio loop, at a bounded rate."""

    def __init__(self, socket: Socket, handle: Callable[[bytes], None]) -> None:
        self._socket, self._handle, self._burst = socket, handle, int(MESSAGES_PER_S_MAX * _BURST_S)
        self._loop = asyncio.get_running_loop()
        self._window_began, self._count = 0.0, 0
        self._closed = False
        self.heard_at = time.monotonic()
        self.floods = 0
        self._resume()

    def take_floods(self) -> int:
        """How often the rate was exceeded since the last call."""
        floods, self.floods = self.floods, 0
        return floods

    def wake(self) -> None:
        """Call after any other use of the socket, which may have swallowed its signal."""
        self._loop.call_soon(self._read)

    def close(self) -> None:
        self._closed = True
        self._loop.remove_reader(self._socket.FD)

    def _resume(self) -> None:
        if not self._closed:
            self._loop.add_reader(self._socket.FD, self._read)
            self._read()

    def _read(self) -> None:
        if self._closed:
            return
        now = time.monotonic()
        if now - self._window_began >= _BURST_S:
            self._window_began, self._count = now, 0
        # The descriptor signals only changes, so stopping short of empty needs a wake-up call.
        allowance = min(self._burst - self._count, 8)
        messages = drain(self._socket, allowance)
        self._count += len(messages)
        if self._count >= self._burst:
            self.floods += 1
            self._loop.remove_reader(self._socket.FD)
            self._loop.call_later(self._window_began + _BURST_S - now, self._resume)
        elif len(messages) == allowance:
            self._loop.call_soon(self._read)
        for message in messages:
            self.heard_at = now
            self._handle(message)


class Subscription:
    """Follows one station. `handle` gets each whole frame that begins with one of `topics`."""

    SILENCE_S = 3.0

    def __init__(
        self,
        network: Network,
        station: Station,
        handle: Callable[[bytes], None],
        topics: Iterable[bytes] = (b"",),
    ) -> None:
        self._network, found = network, from_any_thread(self._mend)
        self._connection = network.dial(zmq.SUB, station.outlet, station.name, topics, found)
        self.reader = Reader(self._connection.socket, handle)
        self._excused_at = time.monotonic()
        self._silent_at, self._redialled = -math.inf, False

    @property
    def refused(self) -> bool:
        """Whether `trouble` is about a key."""
        return self._connection.refused

    @property
    def trouble(self) -> str | None:
        """Why nothing arrives, as of the last `tend`, in words that follow the station's name."""
        if self._redialled or (self._connection.up and self.reader.heard_at < self._silent_at):
            return SILENT
        return self._connection.trouble

    def tend(self, expected: bool = True) -> None:
        """Call about once a second. Silence is a fault only while messages are `expected`."""
        connection, now = self._connection, time.monotonic()
        self._mend()
        if not expected:
            self._excused_at, self._silent_at = now, -math.inf
        # Under loss a handshake takes seconds, so each step of it counts as a sign of life.
        quiet_s = now - max(self.reader.heard_at, connection.progress_at, self._excused_at)
        self._redialled = connection.up and quiet_s > self.SILENCE_S
        if self._redialled:
            connection.redial()
            self._silent_at = now
            self.reader.wake()

    def close(self) -> None:
        if not self._connection.socket.closed:
            self.reader.close()
            self._network.hang_up(self._connection)

    def _mend(self) -> None:
        if self._connection.tend():
            self.reader.wake()

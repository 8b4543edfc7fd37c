"""ZeroMQ PUB/SUB with covey's settings.

A subscriber has a socket of its own for each publisher, and with keys that socket accepts only
that publisher's. So the socket, not the message, says who is speaking.
"""

import asyncio
import contextlib
import ipaddress
import re
import socket as sockets
import sys
import time
from collections.abc import Callable, Iterable
from typing import Any

import zmq
from zmq.auth.thread import ThreadAuthenticator
from zmq.utils.monitor import recv_monitor_message

from protocol.addresses import Station
from protocol.codec import MESSAGE_BYTES_MAX
from protocol.errors import RunError
from protocol.keys import Keys

Socket = zmq.Socket[bytes]

QUEUE_MAX = 64
MESSAGES_PER_S_MAX = 1000
"""From one source. Beyond this its messages are left unread, and ZeroMQ drops them."""
_BURST_S = 0.05
_READABLE = int(zmq.POLLIN)

_OPTIONS = {
    zmq.LINGER: 100,
    zmq.SNDHWM: QUEUE_MAX,
    zmq.RCVHWM: QUEUE_MAX,
    # Above the codec's limit, so that a message a little too large is counted. A far larger one
    # makes ZeroMQ hang up.
    zmq.MAXMSGSIZE: 4 * MESSAGE_BYTES_MAX,
    zmq.RECONNECT_IVL: 50,
    zmq.RECONNECT_IVL_MAX: 400,
    zmq.CONNECT_TIMEOUT: 1500,
    zmq.HANDSHAKE_IVL: 4000,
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

    def __init__(self, keys: Keys | None) -> None:
        self._context: zmq.Context[Socket] = zmq.Context()
        self._keys = keys
        self._authenticator: ThreadAuthenticator | None = None

    def bind(self, kind: int, endpoint: str, allowed: Iterable[str] = ()) -> Socket:
        """With keys, only the named may connect."""
        socket = self._socket(kind)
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

    def connect(self, kind: int, endpoint: str, server: str = "") -> Socket:
        """With keys, only the named server is believed."""
        socket = self._socket(kind)
        socket.immediate = True  # Keep nothing for a peer that is not there: it would be stale.
        if self._keys is not None and endpoint.startswith("tcp"):
            socket.curve_serverkey = self._keys.public(server)
            socket.curve_publickey, socket.curve_secretkey = self._keys.own, self._keys.secret
        socket.connect(endpoint)
        return socket

    def close(self) -> None:
        if self._authenticator is not None:
            self._authenticator.stop()
        self._context.destroy()

    def _socket(self, kind: int) -> Socket:
        socket = self._context.socket(kind)
        for option, value in _OPTIONS.items():
            socket.setsockopt(option, value)
        if kind == zmq.SUB:
            socket.subscribe(b"")
        return socket


def _listener(endpoint: str) -> int:
    """A listening TCP socket whose connections are quick to resend what was lost."""
    host, port = endpoint.removeprefix("tcp://").rsplit(":", 1)
    try:
        ipaddress.ip_address(host)
    except ValueError:
        host = "127.0.0.1" if host == "localhost" else ""  # A name may stand for any interface.
    listener = sockets.create_server((host, int(port)))
    for option, value in _LINUX_TCP.items() if sys.platform == "linux" else ():
        with contextlib.suppress(OSError):
            listener.setsockopt(sockets.IPPROTO_TCP, option, value)
    listener.setblocking(False)
    return listener.detach()


def drain(socket: Socket, limit: int = QUEUE_MAX) -> list[bytes]:
    """The waiting messages, oldest first."""
    messages: list[bytes] = []
    while len(messages) < limit and int(socket.getsockopt(zmq.EVENTS)) & _READABLE:
        messages.append(socket.recv())
    return messages


class Reader:
    """Hands a socket's messages to a callback on the asyncio loop, at a bounded rate."""

    def __init__(
        self, socket: Socket, handle: Callable[[bytes], None], rate: float = MESSAGES_PER_S_MAX
    ) -> None:
        self._socket, self._handle, self._burst = socket, handle, int(rate * _BURST_S)
        self._loop = asyncio.get_running_loop()
        self._window_began, self._count = 0.0, 0
        self._closed = False
        self.heard_at = time.monotonic()
        self.floods = 0
        self._resume()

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
    """Follows one station, and reconnects on silence: after a protocol error ZeroMQ never does."""

    SILENCE_S = 3.0

    def __init__(self, network: Network, station: Station, handle: Callable[[bytes], None]):
        self._network, self._station, self._handle = network, station, handle
        self.refused = False
        """Whether the last attempt to connect failed over the keys."""
        self._open()

    def tend(self) -> None:
        """Call about once a second."""
        while self._monitor.poll(0):
            event: Any = recv_monitor_message(self._monitor)["event"]
            if event in (zmq.EVENT_CONNECTED, zmq.EVENT_HANDSHAKE_SUCCEEDED):
                self.reader.heard_at = time.monotonic()  # Under loss a handshake takes seconds.
            if event != zmq.EVENT_CONNECTED:
                self.refused = event != zmq.EVENT_HANDSHAKE_SUCCEEDED
        if time.monotonic() - self.reader.heard_at > self.SILENCE_S:
            self.close()
            self._open()

    def close(self) -> None:
        self.reader.close()
        self._socket.disable_monitor()
        self._monitor.close(0)
        self._socket.close(0)

    def _open(self) -> None:
        self._socket = self._network.connect(zmq.SUB, self._station.outlet, self._station.name)
        self._monitor = self._socket.get_monitor_socket(
            zmq.EVENT_CONNECTED
            | zmq.EVENT_HANDSHAKE_SUCCEEDED
            | zmq.EVENT_HANDSHAKE_FAILED_AUTH
            | zmq.EVENT_HANDSHAKE_FAILED_PROTOCOL
            | zmq.EVENT_HANDSHAKE_FAILED_NO_DETAIL,
            f"inproc://monitor-{time.monotonic_ns()}",
        )
        self.reader = Reader(self._socket, self._handle)

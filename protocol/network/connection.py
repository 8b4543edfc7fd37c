"""An outgoing connection that mends itself, and can say why it is down."""

import errno
import math
import time
from collections import deque
from collections.abc import Callable
from typing import Any

import zmq
from zmq.utils.monitor import recv_monitor_message

from covey.common.errors import InputError
from covey.protocol.network.resolver import Resolver, numeric_address

Socket = zmq.Socket[bytes]

HANDSHAKE_S_MAX = 4.0
REDIAL_S = 0.5
"""How long ZeroMQ is given to restore a lost connection by itself."""
_REFUSAL_MEMORY_S = 4.0
_HANG_UPS = 3
_READABLE = int(zmq.POLLIN)
_EVENTS = (
    zmq.EVENT_CONNECTED
    | zmq.EVENT_DISCONNECTED
    | zmq.EVENT_HANDSHAKE_SUCCEEDED
    | zmq.EVENT_HANDSHAKE_FAILED_AUTH
    | zmq.EVENT_HANDSHAKE_FAILED_PROTOCOL
    | zmq.EVENT_HANDSHAKE_FAILED_NO_DETAIL
)

UNLISTED = "it refuses our key, which is not the one in its key folder"
MISMATCHED = "its keys do not match ours, or only one of us uses keys"
FROZEN = "its computer accepts the connection, but it does not answer; it may be frozen"


def is_readable(socket: Socket) -> bool:
    return bool(int(socket.getsockopt(zmq.EVENTS)) & _READABLE)


def host_name(endpoint: str) -> str | None:
    """The name in an endpoint, if it needs a lookup."""
    scheme, _, place = endpoint.partition("://")
    host = place.rpartition(":")[0]
    return host if scheme == "tcp" and numeric_address(host) is None else None


def with_address(endpoint: str, address: str | None = None) -> str:
    """The endpoint with a number in place of its host, so that libzmq looks nothing up."""
    if not endpoint.startswith("tcp://"):
        return endpoint
    host, _, port = endpoint.removeprefix("tcp://").rpartition(":")
    return f"tcp://{address or numeric_address(host)}:{port}"


class Connection:
    """Nothing here blocks or raises over the peer. Call `tend` at least once a second.

    `secure` gives the socket its keys. `wake` is called from another thread when a lookup has
    found an address, which the next `tend` will dial. `unlisted` is the `trouble` when the peer
    does not know our key.
    """

    def __init__(
        self,
        socket: Socket,
        endpoint: str,
        resolver: Resolver,
        secure: Callable[[], None],
        wake: Callable[[], None],
        unlisted: str,
    ) -> None:
        self.socket, self._endpoint, self._resolver = socket, endpoint, resolver
        self._secure, self._wake, self._unlisted = secure, wake, unlisted
        name = host_name(endpoint)
        self._host = resolver.host(name) if name else None
        if self._host:
            self._host.listeners.add(wake)
        # libzmq's I/O thread blocks on a monitor that is full or has no reader.
        place = f"inproc://monitor-{id(self)}-{time.monotonic_ns()}"
        socket.monitor(place, _EVENTS)
        self._monitor = socket.context.socket(zmq.PAIR)
        self._monitor.setsockopt(zmq.RCVHWM, 0)
        self._monitor.connect(place)

        self.up = False
        """Whether the handshake is done, and the peer has not hung up since."""
        self.progress_at = self._tended_at = time.monotonic()
        """When it last dialled, was accepted, or finished a handshake."""
        self._dialled: str | None = None
        self._accepted = False
        self._lost_at = math.inf
        self._key_error: str | None = None
        self._refusal, self._refused_at = MISMATCHED, -math.inf
        self._failed_after: deque[float] = deque(maxlen=_HANG_UPS)
        self.redial()
        self.tend()

    @property
    def refused(self) -> bool:
        """Whether it is down because of a key."""
        recent = self._tended_at - self._refused_at < _REFUSAL_MEMORY_S
        return not self.up and (recent or self._key_error is not None)

    @property
    def trouble(self) -> str | None:
        """Why it is down, in words that follow the peer's name."""
        if self.up:
            return None
        if self.refused:
            return self._key_error or self._refusal
        if self._accepted:
            return FROZEN
        if self._host and self._host.failure:
            return f"the name {self._host.name} cannot be looked up ({self._host.failure})"
        if self._host and self._host.address is None:
            return f"the lookup of the name {self._host.name} has not finished"
        if self._endpoint.startswith("ipc://"):  # A simulation's socket means nothing to its user.
            return "nothing answers; its process is not running"
        place = (self._dialled or self._endpoint).partition("://")[2]
        return f"nothing answers at {place}; it is not running, or is out of reach"

    def tend(self) -> bool:
        """Return whether it dialled again."""
        if self.socket.closed:  # A `wake` may come late.
            return False
        now = time.monotonic()
        while is_readable(self._monitor):
            event: Any = recv_monitor_message(self._monitor)["event"]
            self._note(event, now)
        self._tended_at = now
        if self.up:
            return False
        if self._host:
            self._resolver.refresh(self._host)  # It may have moved to another address.
        # After a protocol error or a refused key ZeroMQ never tries again, and does not say so.
        abandoned = now - self._lost_at >= REDIAL_S
        if due := abandoned or (self._key_error is None and self._target() != self._dialled):
            self.redial()
        return due

    def redial(self) -> None:
        if self._dialled:
            try:
                self.socket.disconnect(self._dialled)
            except zmq.ZMQError as error:
                if error.errno != errno.ENOENT:  # ZeroMQ has already forgotten it.
                    raise
        self._dialled, self.up, self._accepted = None, False, False
        self.progress_at, self._lost_at = time.monotonic(), math.inf
        try:
            self._secure()
        except InputError as error:  # The file may yet be mended, so it is read again later.
            self._key_error, self._lost_at = str(error), self.progress_at
            return
        self._key_error, self._dialled = None, self._target()
        if self._dialled:
            self.socket.connect(self._dialled)

    def close(self) -> None:
        """The socket is left to its owner."""
        if self._host:
            self._host.listeners.discard(self._wake)
        if not self.socket.closed:
            self.socket.disable_monitor()
        self._monitor.close(0)

    def _target(self) -> str | None:
        if self._host is None:
            return with_address(self._endpoint)
        address = self._host.address
        return with_address(self._endpoint, address) if address else None

    def _note(self, event: int, now: float) -> None:
        if event == zmq.EVENT_CONNECTED:
            self._accepted, self.progress_at, self._lost_at = True, now, math.inf
        elif event == zmq.EVENT_HANDSHAKE_SUCCEEDED:
            self.up, self.progress_at, self._refused_at = True, now, -math.inf
            self._failed_after.clear()
        elif event == zmq.EVENT_DISCONNECTED:
            # A handshake that timed out will be tried again, and the peer is as frozen as before.
            self._accepted = not self.up and now - self.progress_at > HANDSHAKE_S_MAX / 2
            self.up, self._lost_at = False, now
        elif event == zmq.EVENT_HANDSHAKE_FAILED_AUTH:
            self._refusal, self._refused_at = self._unlisted, now
        elif event == zmq.EVENT_HANDSHAKE_FAILED_PROTOCOL:
            self._refusal, self._refused_at = MISMATCHED, now
        else:
            # A peer that cannot decrypt our greeting hangs up without a word. The event is the
            # same as for one that is frozen or dying, but only a wrong key repeats it quickly.
            self._failed_after.append(self._tended_at)
            quick = now - self._failed_after[0] < HANDSHAKE_S_MAX
            if quick and len(self._failed_after) == _HANG_UPS:
                self._refusal, self._refused_at = MISMATCHED, now

"""The part of a car link that differs from one kind of car to the next."""

import socket
from collections.abc import Iterator
from typing import Protocol

from covey.hardware.links.command import Command
from covey.scenario.network import split_address

Status = dict[str, float | str | bool]
SocketAddress = tuple[str, int]

UNHEARD_S = 0.3
"""A car that has not spoken for this long is taken to hear nothing either."""
_DATAGRAMS_PER_CALL = 512


class Radio(Protocol):
    """Carries commands to one car. No method may block."""

    def send(self, command: Command) -> None:
        """Called at least once a tick, also at rest."""

    def status(self) -> Status:
        """Any of `heard` (bool), `battery` (volts) and `trouble` (text, which parks the car)."""

    def close(self) -> None: ...


def drain(channel: socket.socket) -> Iterator[tuple[bytes, SocketAddress]]:
    """The datagrams that wait on a non-blocking socket."""
    for _ in range(_DATAGRAMS_PER_CALL):
        try:
            yield channel.recvfrom(2048)
        except BlockingIOError:
            return
        except OSError:  # The network's word on an earlier datagram. Silence tells the same.
            continue


def udp_socket(address: str, listen: bool) -> socket.socket:
    """A socket that never blocks, bound to the address or else connected to it."""
    channel = socket.socket(type=socket.SOCK_DGRAM)
    try:
        (channel.bind if listen else channel.connect)(split_address(address))
    except (OSError, UnicodeError):
        channel.close()
        raise
    channel.setblocking(False)
    return channel

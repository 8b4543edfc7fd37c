"""The UDP port of an emulated device."""

import asyncio
import socket
from collections.abc import Callable

from covey.hardware.emulators import LOOPBACK


class UdpDevice:
    _socket: socket.socket | None = None

    def close(self) -> None:
        if self._socket:
            asyncio.get_running_loop().remove_reader(self._socket)
            self._socket.close()
        self._socket = None

    def _listen(self, port: int, receive: Callable[[socket.socket], None]) -> socket.socket:
        """Port 0 is any that is free."""
        self._socket = socket.socket(type=socket.SOCK_DGRAM)
        self._socket.bind((LOOPBACK, port))
        self._socket.setblocking(False)
        asyncio.get_running_loop().add_reader(self._socket, receive, self._socket)
        return self._socket

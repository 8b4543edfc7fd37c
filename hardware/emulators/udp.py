"""A robot's side of the plain UDP link."""

import asyncio
import contextlib
import json
import socket
import time

from covey.hardware.emulators import LOOPBACK
from covey.hardware.emulators.robot import EmulatedRobot
from covey.hardware.links.command import Command


class UdpEmulator:
    def __init__(self, robot: EmulatedRobot, port: int) -> None:
        self._robot, self._port = robot, port
        self._socket: socket.socket | None = None

    def open(self) -> None:
        self._socket = socket.socket(type=socket.SOCK_DGRAM)
        self._socket.bind((LOOPBACK, self._port))
        self._socket.setblocking(False)
        asyncio.get_running_loop().add_reader(self._socket, self._receive, self._socket)

    def close(self) -> None:
        if self._socket:
            asyncio.get_running_loop().remove_reader(self._socket)
            self._socket.close()
        self._socket = None

    def report(self) -> None:
        """It speaks only in answer."""

    def _receive(self, channel: socket.socket) -> None:
        with contextlib.suppress(OSError, ValueError, KeyError, TypeError):
            datagram, sender = channel.recvfrom(2048)
            told = json.loads(datagram)
            turn_rate, velocity = told.get("turn_rate", 0.0), tuple(told.get("velocity", ()))
            command = Command(
                0.0, told["steering"], told["speed"], turn_rate=turn_rate, velocity=velocity
            )
            self._robot.obey(time.monotonic(), command)
            channel.sendto(b"{}", sender)

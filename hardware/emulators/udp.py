"""A robot's side of the plain UDP link."""

import contextlib
import json
import socket
import time

from covey.hardware.emulators.port import UdpDevice
from covey.hardware.emulators.robot import EmulatedRobot
from covey.hardware.links.command import Command


class UdpEmulator(UdpDevice):
    def __init__(self, robot: EmulatedRobot, port: int) -> None:
        self._robot, self._port = robot, port

    def open(self) -> None:
        self._listen(self._port, self._receive)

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

"""The radio side of a Chronos car, with protobuf written and read by hand."""

import contextlib
import socket
import struct
import time

from covey.hardware.emulators import LOOPBACK
from covey.hardware.emulators.car import EmulatedCar
from covey.hardware.emulators.port import UdpDevice

_VARINT, _DOUBLE, _NESTED, _FLOAT = 0, 1, 2, 5
_PING, _CONTROL_INPUT, _CAR_STATE, _REFERENCE = 1, 2, 3, 10
_PING_S = 5.0


class ChronosEmulator(UdpDevice):
    def __init__(self, car: EmulatedCar, host_port: int, legacy: bool = False) -> None:
        self.car, self._legacy = car, legacy
        self.is_deaf = False
        self._commanded_at = -_PING_S
        self.battery = 7.9
        self.commands = self.echoes = 0
        self._host_port = host_port
        self._pinged = -_PING_S

    def open(self) -> None:
        """Switch on. Each time, the car sends from a new port."""
        channel = self._listen(0, self._receive)
        channel.connect((LOOPBACK, self._host_port))  # So it hears no other port.

    def report(self) -> None:
        """Send the car's state, and a ping when one is due."""
        body = self.car.body
        state = (
            _nested(1, _float(1, body.throttle) + _float(2, body.steering))
            + _nested(2, _float(1, body.throttle))
            + _nested(3, _float(1, 0.0))
            + _nested(4, _nested(1, _float(3, 9.81)) + _nested(2, _float(3, body.motion[5])))
            + _nested(5, _float(1, body.steering) + bytes([2 << 3, 100]))
            + _nested(7, _float(1, self.battery))
            + _float(10, abs(body.motion[3]))
        )
        if not self._legacy or time.monotonic() - self._commanded_at < 1.0:
            self._transmit(_nested(_CAR_STATE, state))
        if time.monotonic() - self._pinged > _PING_S:
            self._pinged = time.monotonic()
            self._transmit(_nested(_PING, bytes([1 << 3, 1])))

    def _receive(self, channel: socket.socket) -> None:
        with contextlib.suppress(OSError, ValueError, IndexError, struct.error):
            datagram = channel.recv(508)
            packet = {} if self.is_deaf else _fields(datagram)
            if _PING in packet:
                if _fields(packet[_PING]).get(1) == b"\1":
                    self._transmit(_nested(_PING, bytes([1 << 3, 0])))
                else:
                    self.echoes += 1
            for number, steering in ((_REFERENCE, 12), (_CONTROL_INPUT, 2)):
                if number in packet and not (self._legacy and number == _REFERENCE):
                    fields = _fields(packet[number])
                    values = struct.unpack(
                        "<2f", b"".join(fields.get(k, bytes(4)) for k in (1, steering))
                    )
                    self.commands, self._commanded_at = self.commands + 1, time.monotonic()
                    self.car.command(time.monotonic(), *values)

    def _transmit(self, datagram: bytes) -> None:
        if self._socket:
            with contextlib.suppress(OSError):  # Nobody listens yet.
                self._socket.send(datagram)


def _float(number: int, value: float) -> bytes:
    return struct.pack("<Bf", number << 3 | _FLOAT, value)


def _nested(number: int, message: bytes) -> bytes:
    assert len(message) < 128
    return bytes([number << 3 | _NESTED, len(message)]) + message


def _varint(data: bytes, at: int) -> tuple[int, int]:
    value = shift = 0
    while data[at] & 0x80:
        value, shift, at = value | (data[at] & 0x7F) << shift, shift + 7, at + 1
    return value | data[at] << shift, at + 1


def _fields(data: bytes) -> dict[int, bytes]:
    fields, at = {}, 0
    while at < len(data):
        key, at = _varint(data, at)
        if key & 7 == _NESTED:
            size, at = _varint(data, at)
        elif key & 7 == _VARINT:
            size = _varint(data, at)[1] - at
        elif key & 7 in (_FLOAT, _DOUBLE):
            size = 4 if key & 7 == _FLOAT else 8
        else:
            raise ValueError("not protobuf")
        fields[key >> 3], at = data[at : at + size], at + size
    return fields

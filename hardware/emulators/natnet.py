"""Speaks OptiTrack's NatNet, versions 3.0 to 4.2, in unicast and with y up."""

import contextlib
import math
import socket
import struct
import time
from collections.abc import Sequence

from covey.hardware.emulators.cameras import Body
from covey.hardware.emulators.port import UdpDevice

_CONNECT, _SERVER_INFO, _ASK_DESCRIPTIONS, _DESCRIPTIONS, _FRAME, _DISCONNECT = 0, 1, 4, 5, 7, 9
_EXPIRY_S = 2.0


def _message(kind: int, payload: bytes) -> bytes:
    return struct.pack("<HH", kind, len(payload)) + payload


class NatNetServer(UdpDevice):
    def __init__(self, names: Sequence[str], port: int = 0) -> None:
        self.names = list(names)
        self.port = port
        self.version = (4, 1)
        self.first_id = 11
        self.has_force_plate = self.has_novelty = False
        """Whether it also describes a force plate, and something of a type from the future."""
        self.streams: dict[tuple[str, int], float] = {}
        """When each client last spoke."""
        self._last_seen: dict[int, Body] = {}

    async def open(self) -> None:
        """Listen on a free port, or again on the last one."""
        self.port = self._listen(self.port, self._serve).getsockname()[1]

    def close(self) -> None:
        super().close()
        self.streams = {}

    def frame(self, time: float, number: int, bodies: Sequence[Body]) -> bytes:
        rigid = b""
        for slot, body in enumerate(bodies):
            if body.seen:
                self._last_seen[slot] = body
            shown = self._last_seen.get(slot, body)  # A lost body repeats its last pose.
            quaternion = 0, math.sin(shown.yaw / 2), 0, math.cos(shown.yaw / 2)
            pose = shown.x, shown.z, -shown.y, *quaternion
            rigid += struct.pack("<i7ffH", self.first_id + slot, *pose, 3e-4, body.seen)
        modern = self.version >= (4, 1)
        empty = self._sized(0, b"")
        sections = 2 * empty + self._sized(len(bodies), rigid) + (5 if modern else 4) * empty
        tail = struct.pack("<IIdQQQ", 0, 0, time, 0, 0, 0) + bytes(8 if modern else 0) + bytes(6)
        return _message(_FRAME, struct.pack("<I", number) + sections + tail)

    def send(self, data: bytes) -> None:
        """To every client that keeps its connection alive."""
        now = time.monotonic()
        self.streams = {client: at for client, at in self.streams.items() if now - at < _EXPIRY_S}
        for client in self.streams:
            self._reply(data, client)

    def _serve(self, channel: socket.socket) -> None:
        with contextlib.suppress(OSError):
            while True:
                request, client = channel.recvfrom(1024)
                kind = int.from_bytes(request[:2], "little")
                if kind == _CONNECT or client in self.streams:
                    self.streams[client] = time.monotonic()
                if kind == _CONNECT:
                    info = struct.pack("<256s8B", b"Motive", 3, 1, 0, 0, *self.version, 0, 0)
                    info += struct.pack("<QH?4x", 10**7, 1511, False)
                    self._reply(_message(_SERVER_INFO, info), client)
                elif kind == _ASK_DESCRIPTIONS:
                    self._reply(self._descriptions(), client)
                elif kind == _DISCONNECT:
                    self.streams.pop(client, None)

    def _descriptions(self) -> bytes:
        payload = struct.pack("<I", len(self.names) + self.has_force_plate + self.has_novelty)
        if self.has_force_plate:
            corners = [0.6, 0.4, 0.02, 0.6, -0.4, 0.02, -0.6, -0.4, 0.02, -0.6, 0.4, 0.02]
            plate = struct.pack("<i", 1) + b"FP-1\0" + struct.pack("<5f", 0.8, 1.2, 0, 0, 0)
            plate += bytes(4 * 144) + struct.pack("<12f3i", *corners, 2, 0, 2) + b"Fx\0Fy\0"
            payload += self._sized(3, plate)
        novelty = self._sized(99, b"\xff" * 21) * self.has_novelty
        is_sized = self.version >= (4, 1)
        payload += novelty * is_sized
        for slot, name in enumerate(self.names):
            body = name.encode() + b"\0" + struct.pack("<ii3f", self.first_id + slot, -1, 0, 0, 0)
            if self.version >= (4, 2):
                body += struct.pack("<4f", 0, 0, 0, 1)
            payload += self._sized(1, body + struct.pack("<I", 0))
        return _message(_DESCRIPTIONS, payload + novelty * (not is_sized))

    def _sized(self, head: int, data: bytes) -> bytes:
        """From 4.1, a length in bytes follows each count or type."""
        length = struct.pack("<I", len(data)) if self.version >= (4, 1) else b""
        return struct.pack("<I", head) + length + data

    def _reply(self, data: bytes, client: tuple[str, int]) -> None:
        if self._socket:
            with contextlib.suppress(OSError):
                self._socket.sendto(data, client)

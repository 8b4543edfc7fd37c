"""Speaks Qualisys's real-time protocol, little-endian, over TCP."""

import asyncio
import contextlib
import math
import struct
from collections.abc import Sequence
from xml.sax.saxutils import escape

from covey.hardware.emulators import LOOPBACK
from covey.hardware.emulators.cameras import Body

ERROR, COMMAND, XML, DATA, NO_MORE_DATA, EVENT = 0, 1, 2, 3, 4, 6
_CLIENTS_MAX = 10
_BACKLOG_BYTES_MAX = 2**20


def packet(kind: int, payload: bytes = b"") -> bytes:
    return struct.pack("<II", 8 + len(payload), kind) + payload


def _text(kind: int, text: str) -> bytes:
    return packet(kind, text.encode() + b"\0")


class QtmServer:
    def __init__(self, names: Sequence[str], port: int = 0) -> None:
        self.names = list(names)
        self.port = port
        self.newest_version = (1, 25)
        self.clients: set[asyncio.StreamWriter] = set()
        self.streams: set[asyncio.StreamWriter] = set()
        self._server: asyncio.Server | None = None

    async def open(self) -> None:
        """Listen on a free port, or again on the last one."""
        self._server = await asyncio.start_server(self._serve, LOOPBACK, self.port)
        self.port = self._server.sockets[0].getsockname()[1]

    def close(self) -> None:
        if self._server:
            self._server.close()
        for client in self.clients:
            client.transport.abort()

    def frame(self, time: float, number: int, bodies: Sequence[Body]) -> bytes:
        component = struct.pack("<IIihh", 16 + 48 * len(bodies), 5, len(bodies), 0, 0)
        for body in bodies:
            cos, sin = math.cos(body.yaw), math.sin(body.yaw)
            millimetres = 1000 * body.x, 1000 * body.y, 1000 * body.z
            pose = struct.pack("<12f", *millimetres, cos, sin, 0, -sin, cos, 0, 0, 0, 1)
            component += pose if body.seen else b"\xff" * 48
        return packet(DATA, struct.pack("<qII", round(time * 1e6), number, 1) + component)

    def send(self, data: bytes) -> None:
        """To every client that has asked for frames."""
        for client in self.streams:
            if client.transport.get_write_buffer_size() > _BACKLOG_BYTES_MAX:
                client.transport.abort()
            elif not client.is_closing():
                client.write(data)

    async def _serve(self, reader: asyncio.StreamReader, writer: asyncio.StreamWriter) -> None:
        self.clients.add(writer)
        try:
            if len(self.clients) > _CLIENTS_MAX:
                writer.write(_text(ERROR, "Connection refused. Max number of clients reached."))
                return
            writer.write(_text(COMMAND, "QTM RT Interface connected"))
            with contextlib.suppress(asyncio.IncompleteReadError, OSError, asyncio.CancelledError):
                while True:
                    size, _ = struct.unpack("<II", await reader.readexactly(8))
                    command = await reader.readexactly(max(size - 8, 0))
                    writer.write(self.answer(command.rstrip(b"\0").decode().lower(), writer))
        finally:
            self.clients.discard(writer)
            self.streams.discard(writer)
            writer.close()

    def answer(self, command: str, client: asyncio.StreamWriter) -> bytes:
        match command.split():
            case ["version", version]:
                if tuple(map(int, version.split("."))) > self.newest_version:
                    return _text(ERROR, "Version NOT supported")
                return _text(COMMAND, f"Version set to {version}")
            case ["getparameters", "6d"]:
                root = "QTM_Parameters_Ver_{}.{}".format(*self.newest_version)
                bodies = "".join(
                    f"<Body><Mesh><Name>mesh.obj</Name></Mesh><Name>{escape(name)}</Name>"
                    "<Enabled>true</Enabled></Body>"
                    for name in self.names
                )
                return _text(XML, f"<{root}><The_6D>{bodies}</The_6D></{root}>")
            case ["streamframes", "allframes", "6d"]:
                self.streams.add(client)
                return packet(NO_MORE_DATA)
            case ["streamframes", "stop"]:
                self.streams.discard(client)
                return b""
        return _text(ERROR, "Parse error")

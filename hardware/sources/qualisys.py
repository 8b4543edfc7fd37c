"""Qualisys Track Manager, through `qtm-rt`."""

import asyncio
import contextlib
import math
import socket
import struct
from collections.abc import Sequence
from typing import Any
from xml.etree import ElementTree

from qtm_rt import QRTCommandException, QRTConnection
from qtm_rt.protocol import QTMProtocol

from covey.hardware.sources.capture import (
    CONNECT_S,
    POLL_S,
    SILENCE_S,
    Capture,
    Deliver,
    Pose,
    PoseSource,
    SourceError,
    server_address,
)
from covey.scenario.devices import Qualisys

_VERSIONS = ("1.25", "1.22", "1.19", "1.13")  # 6D frames are the same in all of them.
_READ_BYTES_MAX = 2**17


class _Protocol(QTMProtocol):  # type: ignore[misc]
    """QTM turns a client away with an error in place of its greeting, which `qtm_rt` drops."""

    refusal: str | None = None
    _is_greeted = False

    def _on_command(self, response: bytes) -> None:
        self._is_greeted = True
        super()._on_command(response)

    def _on_error(self, response: bytes) -> None:
        if not self._is_greeted:
            self.refusal = response.decode(errors="replace").strip("\0 ")
        super()._on_error(response)


class QualisysSource(PoseSource):
    def __init__(self, spec: Qualisys, wanted: Sequence[str]) -> None:
        super().__init__(wanted)
        self._host, self._port = spec.host, spec.port
        self._server = f"QTM at {spec.host}:{spec.port}"
        self._names: list[str] | None = None
        self._events = 0
        self._frames = 0
        self._polled: tuple[socket.socket, Any] | None = None

    async def stream(self, deliver: Deliver) -> None:
        # qtm_rt.connect has no deadline, and leaves its socket open when it fails. QTM takes only
        # ten clients, so covey opens the connection itself and can always close it.
        transport = self._names = None
        address = await server_address(self._host, self._server)
        try:
            async with asyncio.timeout(CONNECT_S):
                transport, protocol = await asyncio.get_running_loop().create_connection(
                    lambda: _Protocol(on_event=self._doubt),
                    address,
                    self._port,
                )
                await self._agree_on_version(protocol)
                connection = QRTConnection(protocol, timeout=CONNECT_S)
                await self._load_names(connection)
                await connection.stream_frames(
                    components=["6d"], on_packet=lambda packet: self._receive(packet, deliver)
                )
            await self._watch(connection, protocol)
        except TimeoutError:
            raise SourceError(
                f"{self._server} does not answer; check `hardware.mocap.host` and `port`, "
                "and the firewall"
            ) from None
        except (OSError, UnicodeError) as error:
            raise SourceError(
                f"{self._server} cannot be reached ({error}); start QTM, "
                "or correct `hardware.mocap.host`"
            ) from None
        except (QRTCommandException, ElementTree.ParseError) as error:
            raise SourceError(
                f"{self._server} gives no rigid bodies ({error}); turn on 6DOF tracking"
            ) from None
        finally:
            if transport:
                transport.abort()

    def poll(self) -> None:
        if self._polled is None:
            return
        channel, protocol = self._polled
        try:
            if data := channel.recv(_READ_BYTES_MAX):
                protocol.data_received(data)
                return
        except BlockingIOError:
            return
        except (ValueError, struct.error):  # The client cannot find its place in the stream again.
            self.bad_packets += 1
        except OSError:
            pass
        self._polled = None

    async def _agree_on_version(self, protocol: Any) -> None:
        for version in _VERSIONS:
            with contextlib.suppress(QRTCommandException):
                if protocol.refusal is None:
                    await protocol.set_version(version)
                    return
            if protocol.refusal is not None:
                raise SourceError(
                    f'{self._server} says "{protocol.refusal[:100]}"; it takes ten clients, so '
                    "set `hardware.mocap.relay` and run `covey relay`"
                )
        raise SourceError(f"{self._server} refuses protocols {', '.join(_VERSIONS)}; update QTM")

    async def _load_names(self, connection: Any) -> None:
        events = self._events
        root = ElementTree.fromstring(await connection.get_parameters(["6d"]))
        names = [body.findtext("Name", "") for body in root.iterfind("The_6D/Body")]
        self.check_names(names, self._server)
        self._names = names if events == self._events else None

    async def _watch(self, connection: Any, protocol: Any) -> None:
        clock, transport = asyncio.get_running_loop().time, protocol.transport
        frames, heard = self._frames, clock()
        with transport.get_extra_info("socket").dup() as channel:
            while clock() - heard < SILENCE_S:
                if self._names is None:
                    transport.resume_reading()
                    await self._load_names(connection)
                transport.pause_reading()
                self._polled = channel, protocol
                try:
                    await asyncio.sleep(POLL_S)
                    self.poll()
                    if self._polled is None:
                        raise SourceError(f"{self._server} broke off its stream; start it again")
                finally:
                    self._polled = None
                if self._frames != frames:
                    frames, heard = self._frames, clock()
        raise SourceError(
            f"{self._server} is connected but not measuring; start a preview with 6DOF tracking"
        )

    def _doubt(self, _reason: object) -> None:
        """Frames hold no names, so none is used until the list of bodies has been read again."""
        self._names = None
        self._events += 1

    def _receive(self, packet: Any, deliver: Deliver) -> None:
        try:
            _, bodies = packet.get_6d()
        except (TypeError, struct.error):
            self.bad_packets += 1
            return
        if self._names is None:
            return
        if len(bodies) != len(self._names):
            self._doubt(None)
            return
        self._frames += 1
        poses = {
            name: Pose(position, _quaternion(rotation.matrix))
            for name, (position, rotation) in zip(self._names, bodies, strict=True)
        }
        deliver(Capture(poses, packet.timestamp * 1e-6, packet.framenumber))


def _quaternion(matrix: Sequence[float]) -> tuple[float, float, float, float]:
    """Of a rotation matrix given column by column, up to a factor."""
    xx, yx, zx, xy, yy, zy, xz, yz, zz = matrix
    if not 1.7 < math.hypot(*matrix) < 1.8:  # NaN, or the zeros of a disabled body.
        return (math.nan,) * 4
    # Of the four equal forms, take one that is far from zero.
    if xx + yy + zz > 0:
        return zy - yz, xz - zx, yx - xy, 1 + xx + yy + zz
    if zz >= max(xx, yy):
        return xz + zx, yz + zy, 1 + zz - xx - yy, yx - xy
    if yy >= xx:
        return xy + yx, 1 + yy - xx - zz, yz + zy, xz - zx
    return 1 + xx - yy - zz, xy + yx, xz + zx, zy - yz

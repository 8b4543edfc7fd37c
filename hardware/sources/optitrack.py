"""OptiTrack Motive, through `natnet`."""

import asyncio
import contextlib
import io
import socket
import struct
import time
from collections.abc import Sequence
from typing import Any

from natnet import NatNetClient, NatNetError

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
from covey.hardware.sources.natnet_bodies import body_names
from covey.scenario.devices import OptiTrack

_NAMES_S = 0.5  # The client misreads Motive's flag for a changed list, so the list is read often.
_KEEP_ALIVE_S = 0.2
_BAD_PACKETS_PER_POLL = 100
_PARSER_ERRORS = (struct.error, ValueError, TypeError, MemoryError, NatNetError)


class _Client(NatNetClient):  # type: ignore[misc]
    """The library's client, with fewer keep-alives and covey's own reading of body names.

    The original sends a keep-alive before every read, which costs more than the frames.
    """

    _kept_alive = 0.0

    def _NatNetClient__process_message(self, buffer: Any) -> None:  # noqa: N802 (Its private name.)
        """Hands descriptions on as `body_names`, in place of its own reading of them."""
        if int.from_bytes(buffer.data[:2], "little") != self.NAT_MODELDEF:
            super()._NatNetClient__process_message(buffer)
        elif version := self.protocol_version:
            names = body_names(bytes(buffer.data[4:]), (version.major, version.minor))
            self.on_data_description_received_event.call(names)

    def send_request(self, command: int, command_str: str = "") -> None:
        if command == self.NAT_KEEPALIVE:
            if time.monotonic() - self._kept_alive < _KEEP_ALIVE_S:
                return
            self._kept_alive = time.monotonic()
        super().send_request(command, command_str)


class OptiTrackSource(PoseSource):
    """Polls the client. Its own threads die of the first bad packet, and say nothing."""

    def __init__(self, spec: OptiTrack, wanted: Sequence[str]) -> None:
        super().__init__(wanted)
        self._spec = spec
        self._server = f"Motive at {spec.host}:{spec.port}"
        self._client: Any = None
        self._names: dict[int, str] | None = None
        self._ids: list[int] = []
        self._frames = 0

    async def stream(self, deliver: Deliver) -> None:
        self._names = None
        address = await server_address(self._spec.host, self._server)
        client = await asyncio.to_thread(self._connect, address)
        client.on_data_frame_received_event.handlers.append(
            lambda frame: self._receive(frame, deliver)
        )
        client.on_data_description_received_event.handlers.append(self._describe)
        self._client = client
        try:
            await self._watch()
        except OSError as error:
            raise SourceError(f"{self._server} is lost ({error}); check the network") from None
        finally:
            self._client = None
            client.shutdown()

    def poll(self) -> None:
        if self._client is None:
            return
        with contextlib.redirect_stdout(io.StringIO()):  # The client prints its warnings.
            for _ in range(_BAD_PACKETS_PER_POLL):
                try:
                    self._client.update_sync()
                except _PARSER_ERRORS:
                    self.bad_packets += 1
                except OSError:
                    return  # The watch meets it too.
                else:
                    return

    def _connect(self, address: str) -> Any:
        spec, client = self._spec, None
        try:
            with socket.socket(type=socket.SOCK_DGRAM) as route:  # Connecting sends nothing.
                route.connect((address, spec.port))
                local, server = route.getsockname()[0], route.getpeername()[0]
            client = _Client(
                server_ip_address=server,
                local_ip_address=local,
                command_port=spec.port,
                use_multicast=spec.multicast is not None,
                multicast_address=spec.multicast or "",
            )
            client.connect(timeout=CONNECT_S)
        except (OSError, *_PARSER_ERRORS) as error:
            if client:
                client.shutdown()
            what = "does not answer" if isinstance(error, TimeoutError) else f"fails ({error})"
            raise SourceError(
                f"{self._server} {what}; turn on streaming in Motive, "
                "and check `hardware.mocap.host` and the firewall"
            ) from None
        return client

    async def _watch(self) -> None:
        clock = asyncio.get_running_loop().time
        frames, heard, asked = self._frames, clock(), -_NAMES_S
        while clock() - heard < SILENCE_S:
            if self._names is None or clock() - asked > _NAMES_S:
                self._client.request_modeldef()
                asked = clock()
            await asyncio.sleep(POLL_S)
            self.poll()
            self.check_names(list((self._names or {}).values()), self._server)
            if self._frames != frames:
                frames, heard = self._frames, clock()
        if self._names is None:
            raise SourceError(f"{self._server} does not list its bodies; turn on rigid bodies")
        mode = "multicast" if self._spec.multicast else "unicast"
        raise SourceError(
            f"{self._server} took commands but sends no frames; check that it runs, that its "
            f"transmission type is {mode}, and that its local interface faces this computer"
        )

    def _describe(self, names: dict[int, str]) -> None:
        self._names = names

    def _receive(self, frame: Any, deliver: Deliver) -> None:
        ids = [body.id_num for body in frame.rigid_bodies]
        if ids != self._ids:
            self._ids, self._names = ids, None
        if self._names is None:
            return
        self._frames += 1
        poses: dict[str, Pose | None] = {}
        for body in frame.rigid_bodies:
            if (name := self._names.get(body.id_num)) is not None:
                # A lost body repeats its last pose, and only the flag tells.
                valid = body.tracking_valid is not False and name not in poses
                poses[name] = Pose(body.pos, body.rot) if valid else None
        deliver(Capture(poses, frame.suffix.timestamp, frame.prefix.frame_number))

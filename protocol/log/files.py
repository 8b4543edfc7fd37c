"""An agent's log: an MCAP file of JSON records and of its scene, each topic with its schema."""

import contextlib
import enum
import functools
import itertools
import json
import os
import queue
import struct
import threading
from collections.abc import Callable, Iterable, Iterator
from pathlib import Path
from typing import IO, get_args

from mcap.exceptions import McapError
from mcap.opcode import Opcode
from mcap.records import Channel, Metadata, Schema
from pydantic_core import from_json

from covey.common.errors import InputError, unreadable
from covey.common.terminal import warn
from covey.protocol.log import container
from covey.protocol.log.container import McapWriter
from covey.protocol.log.foxglove import SCHEMAS, Drawing
from covey.protocol.log.parts import keep_within, part_of
from covey.protocol.log.records import RECORDS, STANDING, Record, StartRecord, TickRecord
from covey.scenario.logs import LogSettings

FORMAT = 2
"""Since 2, topics begin with the agent's name."""
_FLUSH_S = 0.25
_FLUSHES_PER_DRAWING = 8  # The scene costs a third as much when much of it is drawn in one go.
_WAITING_MAX = 20_000
_FULL = 0.85  # Of a part, which leaves room for its last chunk.

Draw = Callable[[Record], Iterable[Drawing]]
Draft = Callable[[], Record]
"""Builds a record, which a tick has no time for."""


class _Flaw(enum.StrEnum):
    CUT_SHORT = "is cut short"
    DAMAGED = "is damaged in places"


class ForeignLogError(InputError):
    """A file that covey did not write, such as a ROS bag."""


class LogFile:
    """One life's log, in parts. A full disk ends it, with one warning, and nothing else."""

    def __init__(
        self,
        path: Path,
        draw: Draw = lambda record: (),
        on_end: Callable[[OSError], None] | None = None,
        settings: LogSettings | None = None,
    ) -> None:
        """`path` is that of the first part. `on_end` takes the warning's place."""
        self._path, self._draw, self._failed = path, draw, False
        self._on_end = on_end or (lambda error: warn(f"the log {path} ends here: {error.strerror}"))
        self._settings, self._agent = settings or LogSettings(), path.name.partition(".")[0]
        self._file: IO[bytes] | None = None
        self._channels: dict[type[Record], int] = {}
        self._part = 0
        self._standing: dict[type[Record], Record] = {}
        """What a part must repeat, so as to be read without those before it."""
        with self._guarded():
            self._begin_part()

    def _begin_part(self) -> None:
        self._part += 1
        if cap_mb := self._settings.cap_mb:
            keep_within(self._path.parent, self._agent, 1e6 * cap_mb - self._settings.part_bytes)
        self._file = part_of(self._path, self._part).open("xb")
        self._writer = McapWriter(self._file, "covey", {"format": str(FORMAT)})
        self._scene = SceneWriter(self._writer)
        for kind in RECORDS:
            self._channels[kind] = self._writer.add_channel(
                f"/{self._agent}{kind.topic}", f"covey.{kind.__name__}", _schema(kind)
            )

    def _go_on_at(self, time: float) -> None:
        self.close()
        if not self._failed:
            self._begin_part()
            for record in self._standing.values():
                if isinstance(record, StartRecord):
                    record = record.model_copy(update={"time": time, "part": self._part})
                    self.draw([record])
                self._add(record, time)

    def _add(self, record: Record, time: float) -> None:
        data = record.model_dump_json(exclude_none=True).encode()
        self._writer.add_message(self._channels[type(record)], time, data)

    def write(self, record: Record) -> None:
        self.store([record])
        self.draw([record])

    def store(self, records: Iterable[Record]) -> None:
        if not self._failed:
            part_bytes = _FULL * self._settings.part_bytes
            with self._guarded():
                for record in records:
                    if isinstance(record, TickRecord) and self._writer.size > part_bytes:
                        self._go_on_at(record.time)
                    if type(record) in self._channels and not self._failed:
                        self._add(record, record.time)
                    if isinstance(record, STANDING):
                        self._standing[type(record)] = record

    def draw(self, records: Iterable[Record]) -> None:
        if not self._failed:
            with self._guarded():
                for drawing in itertools.chain.from_iterable(map(self._draw, records)):
                    self._scene.add(drawing)

    def flush(self) -> None:
        """What is flushed survives `kill -9`."""
        if not self._failed:
            with self._guarded():
                self._writer.flush()

    def close(self) -> None:
        if not self._failed:
            with self._guarded():
                self._writer.finish()
        if self._file is not None:
            with contextlib.suppress(OSError):
                self._file.close()

    @contextlib.contextmanager
    def _guarded(self) -> Iterator[None]:
        try:
            yield
        except OSError as error:
            self._failed = True
            self._on_end(error)


class SceneWriter:
    """Opens a topic with its first drawing."""

    def __init__(self, writer: McapWriter) -> None:
        self._writer = writer
        self._channels: dict[str, int] = {}

    def add(self, drawing: Drawing) -> None:
        topic, schema, time, data = drawing
        if topic not in self._channels:
            self._channels[topic] = self._writer.add_channel(topic, schema, SCHEMAS[schema])
        self._writer.add_message(self._channels[topic], time, data)


class BackgroundLog:
    """Writes on a thread of its own, and drops records rather than hold up a tick."""

    def __init__(
        self, path: Path, draw: Draw = lambda record: (), settings: LogSettings | None = None
    ) -> None:
        self._path, self._file, self._dropped = path, LogFile(path, draw, settings=settings), 0
        self._waiting: queue.SimpleQueue[Record | Draft] = queue.SimpleQueue()
        self._closing = threading.Event()
        self._thread = threading.Thread(target=self._write, name="log", daemon=True)
        self._thread.start()

    def write(self, record: Record | Draft) -> None:
        if self._waiting.qsize() < _WAITING_MAX:
            self._waiting.put(record)
        else:
            self._dropped += 1

    def close(self) -> None:
        self._closing.set()
        self._thread.join(5.0)
        if lost := self._dropped + self._waiting.qsize():
            warn(f"the log {self._path} lacks {lost} records, because the disk was too slow")

    def _write(self) -> None:
        undrawn: list[Record] = []
        for flush in itertools.count():
            closing = self._closing.wait(_FLUSH_S)
            waiting = [self._waiting.get() for _ in range(self._waiting.qsize())]
            records = [each if isinstance(each, Record) else each() for each in waiting]
            self._file.store(records)
            undrawn += records
            if closing or flush % _FLUSHES_PER_DRAWING == 0:
                self._file.draw(undrawn)
                undrawn = []
            self._file.flush()
            if closing:
                break
        self._file.close()


def read_log(
    path: Path,
    topics: frozenset[str] | None = None,
    on_flaw: Callable[[str], None] = lambda flaw: None,
) -> Iterator[Record]:
    """The records in the order written. Of a log that is cut short or damaged, all that are whole.

    `topics` lack the agent's name. `on_flaw` is told of either flaw, once the log has been read.
    """
    kinds = {kind.topic: kind for kind in RECORDS if topics is None or kind.topic in topics}
    wanted: dict[int, tuple[type[Record], dict[str, None]]] = {}
    flaws: set[_Flaw] = set()
    for opcode, body in _entries(path, flaws):
        try:
            if opcode == Opcode.CHANNEL:
                channel = Channel.read(container.stream_of(body))
                if kind := kinds.get(_without_name(channel.topic)):
                    wanted[channel.id] = kind, _absent(kind)
            elif opcode == Opcode.MESSAGE and (
                found := wanted.get(container.message_channel(body))
            ):
                kind, absent = found
                yield kind.model_validate(absent | from_json(container.message_data(body)))
        except (ValueError, TypeError, McapError, struct.error):
            flaws.add(_Flaw.DAMAGED)
    if flaws:
        on_flaw(f"The log {path.name} {' and '.join(sorted(flaws))}; all that is whole was read.")


def read_logs(
    paths: Iterable[Path],
    topics: frozenset[str] | None = None,
    on_flaw: Callable[[str], None] = lambda flaw: None,
) -> Iterator[Record]:
    """One agent's logs as one. A part that goes on from the one before is no new start."""
    part = 0
    for path in paths:
        for record in read_log(path, topics, on_flaw):
            if isinstance(record, StartRecord):
                part, before = record.part or 1, part
                if before and part > before:
                    continue
            yield record


def index_log(path: Path) -> None:
    """Give the log of an agent that was killed the index without which a viewer refuses it.

    It still says that it is cut short. A log that cannot be mended is left as it is.
    """
    draft = path.with_name(f".draft-{path.name}")
    with contextlib.suppress(OSError, InputError):
        with path.open("rb") as file:
            file.seek(-len(container.MAGIC), os.SEEK_END)
            if file.read() == container.MAGIC:
                return
        flaws: set[_Flaw] = set()
        whole = itertools.takewhile(lambda _: _Flaw.DAMAGED not in flaws, _entries(path, flaws))
        with draft.open("wb") as file:
            writer = McapWriter(file, "covey", {"format": str(FORMAT), "flaw": _Flaw.CUT_SHORT})
            _copy(whole, writer)
            writer.finish()
        if _Flaw.DAMAGED not in flaws:
            draft.replace(path)
    with contextlib.suppress(OSError):
        draft.unlink()


def _copy(entries: Iterable[tuple[int, bytes]], writer: McapWriter) -> None:
    schemas: dict[int, Schema] = {}
    channels: dict[int, int] = {}
    for opcode, body in entries:
        if opcode == Opcode.SCHEMA:
            schema = Schema.read(container.stream_of(body))
            schemas[schema.id] = schema
        elif opcode == Opcode.CHANNEL:
            old = Channel.read(container.stream_of(body))
            schema = schemas[old.schema_id]
            channels[old.id] = writer.add_channel(old.topic, schema.name, schema.data)
        elif opcode == Opcode.MESSAGE:
            channel, time = channels[container.message_channel(body)], container.message_time(body)
            writer.add_message(channel, time, container.message_data(body))


def _without_name(topic: str) -> str:
    """`/tick` of `/red/tick`, and of format 1's `/tick`."""
    return "/" + topic.split("/", 2)[-1]


def _entries(path: Path, flaws: set[_Flaw]) -> Iterator[tuple[int, bytes]]:
    """What is inside the chunks. Each stands alone, so damage to one spares the next."""
    try:
        with path.open("rb") as file:
            if not container.MAGIC.startswith(file.read(len(container.MAGIC))):
                raise ForeignLogError(f"{path}: is not an MCAP log; give an agent's NAME.mcap")
            yield from _unchunked(path, container.records_in(file), flaws)
    except (EOFError, McapError, struct.error, ValueError):
        flaws.add(_Flaw.CUT_SHORT)
    except OSError as error:
        raise unreadable(path, error) from None


def _unchunked(
    path: Path, records: Iterable[tuple[int, bytes]], flaws: set[_Flaw]
) -> Iterator[tuple[int, bytes]]:
    metadata: dict[str, str] = {}
    has_ended = False
    for opcode, body in records:
        if opcode == Opcode.METADATA:
            if (found := Metadata.read(container.stream_of(body))).name == "covey":
                metadata = found.metadata
                if "flaw" in metadata:
                    flaws.add(_Flaw.CUT_SHORT)
        elif opcode not in (Opcode.HEADER, Opcode.MESSAGE_INDEX) and not has_ended:
            _check_version(path, metadata.get("format"))
            has_ended = opcode == Opcode.DATA_END
            inside = container.chunk_records(body) if opcode == Opcode.CHUNK else None
            if inside is None and not has_ended:
                flaws.add(_Flaw.DAMAGED)
            yield from inside or ()


def _check_version(path: Path, version: str | None) -> None:
    if version is None:
        raise ForeignLogError(f"{path}: is an MCAP file, but not covey's; give an agent's log")
    if version not in ("1", str(FORMAT)):
        raise InputError(
            f"{path}: has the log format {version!r}, and this covey reads up to {FORMAT}; "
            "upgrade covey"
        )


def _absent(kind: type[Record]) -> dict[str, None]:
    """The fields that a log leaves out when they are None."""
    fields = kind.model_fields.items()
    return {name: None for name, field in fields if type(None) in get_args(field.annotation)}


@functools.cache
def _schema(kind: type[Record]) -> bytes:
    """A JSON Schema within the subset that Foxglove reads, which has no null and no nested list."""
    schema, properties = kind.model_json_schema(), {}
    for name, field in schema["properties"].items():
        field = next((one for one in field.get("anyOf", ()) if one["type"] != "null"), field)
        innermost = field.get("items", field)
        if innermost.get("type") == "object":
            innermost.setdefault("properties", {})
        if innermost.get("type") in ("boolean", "integer", "number", "string", "object"):
            properties[name] = field
    required = [name for name in schema["required"] if name not in _absent(kind)]
    return json.dumps(schema | {"properties": properties, "required": required}).encode()

"""An agent's log: an MCAP file of JSON records, each topic with its schema."""

import contextlib
import json
import queue
import struct
import sys
import threading
import time
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import IO, Any, get_args

from mcap.exceptions import McapError
from mcap.records import Channel, Chunk, Header, McapRecord, Message, Metadata
from mcap.stream_reader import StreamReader, breakup_chunk
from mcap.writer import IndexType, Writer
from pydantic_core import from_json

from covey.protocol.common.errors import InputError
from covey.protocol.log.records import RECORDS, Record

FORMAT = 1
_MAGIC = b"\x89MCAP0\r\n"
_FLUSH_S = 0.25
_WAITING_MAX = 20_000
_RECORD_BYTES_MAX = 64 * 2**20


class ForeignLogError(InputError):
    """A file that covey did not write, such as a ROS bag."""


class LogFile:
    """A full disk ends the log, with one warning, and nothing else."""

    def __init__(self, path: Path) -> None:
        self._path, self._failed = path, False
        self._file: IO[bytes] | None = None
        self._channels: dict[str, int] = {}
        with self._guarded():
            self._file = path.open("xb")
            # A message index would grow in memory for as long as the run lasts.
            self._writer = Writer(self._file, chunk_size=2**18, index_types=IndexType.CHUNK)
            self._writer.start(library="covey")
            self._writer.add_metadata("covey", {"format": str(FORMAT)})
            for kind in RECORDS:
                schema = json.dumps(_schema(kind)).encode()
                number = self._writer.register_schema(
                    f"covey.{kind.__name__}", "jsonschema", schema
                )
                self._channels[kind.topic] = self._writer.register_channel(
                    kind.topic, "json", number
                )

    def write(self, record: Record) -> None:
        if not self._failed:
            stamp = round(max(record.time, 0.0) * 1e9)
            with self._guarded():
                data = record.model_dump_json(exclude_none=True).encode()
                self._writer.add_message(self._channels[record.topic], stamp, data, stamp)

    def flush(self) -> None:
        """What is flushed survives `kill -9`."""
        if not self._failed:
            with self._guarded():
                self._writer.flush()  # type: ignore[no-untyped-call]

    def close(self) -> None:
        if not self._failed:
            with self._guarded():
                self._writer.finish()  # type: ignore[no-untyped-call]
        if self._file is not None:
            with contextlib.suppress(OSError):
                self._file.close()

    @contextlib.contextmanager
    def _guarded(self) -> Iterator[None]:
        try:
            yield
        except OSError as error:
            self._failed = True
            _warn(f"the log {self._path} ends here: {error.strerror}")


class BackgroundLog:
    """Writes on a thread of its own, and drops records rather than hold up a tick."""

    def __init__(self, path: Path) -> None:
        self._path, self._file, self._dropped = path, LogFile(path), 0
        self._waiting: queue.SimpleQueue[Record] = queue.SimpleQueue()
        self._closing = threading.Event()
        self._thread = threading.Thread(target=self._write, name="log", daemon=True)
        self._thread.start()

    def write(self, record: Record) -> None:
        if self._waiting.qsize() < _WAITING_MAX:
            self._waiting.put(record)
        else:
            self._dropped += 1

    def close(self) -> None:
        self._closing.set()
        self._thread.join(5.0)
        if lost := self._dropped + self._waiting.qsize():
            _warn(f"the log {self._path} lacks {lost} records, because the disk was too slow")

    def _write(self) -> None:
        closing = False
        while not closing:
            closing = self._closing.wait(_FLUSH_S)
            for _ in range(self._waiting.qsize()):
                self._file.write(self._waiting.get())
                time.sleep(0)  # Hands the interpreter back to a tick that is waiting for it.
            self._file.flush()
        self._file.close()


def read_log(
    path: Path,
    topics: frozenset[str] | None = None,
    on_flaw: Callable[[str], None] = lambda flaw: None,
) -> Iterator[Record]:
    """The records in the order written. Of a log that is cut short or damaged, all that are whole.

    `on_flaw` is told of either, once the log has been read.
    """
    kinds = {kind.topic: kind for kind in RECORDS if topics is None or kind.topic in topics}
    absent = {topic: _absent(kind) for topic, kind in kinds.items()}
    channels: dict[int, str] = {}
    flaws: set[str] = set()
    for entry in _entries(path, flaws):
        if isinstance(entry, Channel):
            channels[entry.id] = entry.topic
        elif isinstance(entry, Message) and (topic := channels.get(entry.channel_id, "")) in kinds:
            try:
                yield kinds[topic].model_validate(absent[topic] | from_json(entry.data))
            except (ValueError, TypeError):
                flaws.add("is damaged in places")
    if flaws:
        on_flaw(f"The log {path.name} {' and '.join(sorted(flaws))}; all that is whole was read.")


def _entries(path: Path, flaws: set[str]) -> Iterator[McapRecord]:
    """What is inside the chunks. Each stands alone, so damage to one spares the next."""
    try:
        with path.open("rb") as file:
            if not _MAGIC.startswith(file.read(len(_MAGIC))):
                raise ForeignLogError(f"{path}: is not an MCAP log; give an agent's NAME.mcap")
            file.seek(0)
            version = None
            for entry in _top_level(file, flaws):
                if isinstance(entry, Metadata) and entry.name == "covey":
                    version = entry.metadata.get("format")
                elif not isinstance(entry, Header):
                    _check_version(path, version)
                    yield from _unchunked(entry, flaws)
    except OSError as error:
        raise InputError(f"{path}: cannot be read ({error.strerror}); check the path") from None


def _top_level(file: IO[bytes], flaws: set[str]) -> Iterator[McapRecord]:
    try:
        yield from StreamReader(file, emit_chunks=True, record_size_limit=_RECORD_BYTES_MAX).records
    except (McapError, struct.error, EOFError, ValueError, OverflowError, MemoryError):
        flaws.add("is cut short")


def _unchunked(entry: McapRecord, flaws: set[str]) -> list[McapRecord]:
    if not isinstance(entry, Chunk):
        return [entry]
    with contextlib.suppress(Exception):  # Each decompressor has errors of its own.
        if entry.uncompressed_size <= _RECORD_BYTES_MAX:
            return breakup_chunk(entry, validate_crc=True)
    flaws.add("is damaged in places")
    return []


def _check_version(path: Path, version: str | None) -> None:
    if version is None:
        raise ForeignLogError(f"{path}: is an MCAP file, but not covey's; give an agent's log")
    if version != str(FORMAT):
        raise InputError(
            f"{path}: has the log format {version!r}, and this covey reads {FORMAT}; upgrade covey"
        )


def _absent(kind: type[Record]) -> dict[str, None]:
    """The fields that a log leaves out when they are None."""
    fields = kind.model_fields.items()
    return {name: None for name, field in fields if type(None) in get_args(field.annotation)}


def _schema(kind: type[Record]) -> dict[str, Any]:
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
    return schema | {"properties": properties, "required": required}


def _warn(text: str) -> None:
    with contextlib.suppress(OSError):  # The terminal may be a file on the same disk.
        print(f"covey: {text}", file=sys.stderr)

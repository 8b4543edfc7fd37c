"""An agent's log: an MCAP file of JSON records, each topic with its schema."""

import contextlib
import json
import queue
import struct
import sys
import threading
import time
from collections.abc import Iterator
from pathlib import Path

from mcap.exceptions import McapError
from mcap.records import Channel, Message
from mcap.stream_reader import StreamReader
from mcap.writer import IndexType, Writer
from pydantic import ValidationError

from protocol.errors import InputError
from protocol.records import RECORDS, Record

FORMAT = 1
_FLUSH_S = 1.0
_WAITING_MAX = 20_000
_RECORD_BYTES_MAX = 64 * 2**20


class LogFile:
    """A full disk ends the log, with one warning, and nothing else."""

    def __init__(self, path: Path) -> None:
        self._path, self._failed = path, False
        self._file = path.open("xb")
        # A message index would grow in memory for as long as the run lasts.
        self._writer = Writer(self._file, chunk_size=2**18, index_types=IndexType.CHUNK)
        self._channels: dict[str, int] = {}
        with self._guarded():
            self._writer.start(library="covey")
            self._writer.add_metadata("covey", {"format": str(FORMAT)})
            for kind in RECORDS:
                schema = json.dumps(kind.model_json_schema()).encode()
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
                data = record.model_dump_json().encode()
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
        with contextlib.suppress(OSError):
            self._file.close()

    @contextlib.contextmanager
    def _guarded(self) -> Iterator[None]:
        try:
            yield
        except OSError as error:
            self._failed = True
            with contextlib.suppress(OSError):
                print(f"covey: the log {self._path} ends here: {error.strerror}", file=sys.stderr)


class BackgroundLog:
    """Writes on a thread of its own, and drops records rather than hold up a tick."""

    def __init__(self, path: Path) -> None:
        self._file = LogFile(path)
        self._waiting: queue.SimpleQueue[Record] = queue.SimpleQueue()
        self._closing = threading.Event()
        self._thread = threading.Thread(target=self._write, name="log", daemon=True)
        self._thread.start()

    def write(self, record: Record) -> None:
        if self._waiting.qsize() < _WAITING_MAX:
            self._waiting.put(record)

    def close(self) -> None:
        self._closing.set()
        self._thread.join(5.0)

    def _write(self) -> None:
        closing = False
        while not closing:
            closing = self._closing.wait(_FLUSH_S)
            for _ in range(self._waiting.qsize()):
                self._file.write(self._waiting.get())
                time.sleep(0)  # Hands the interpreter back to a tick that is waiting for it.
            self._file.flush()
        self._file.close()


def read_log(path: Path, topics: frozenset[str] | None = None) -> Iterator[Record]:
    """The records in the order written. Of a log that was cut short, those that are whole."""
    kinds = {kind.topic: kind for kind in RECORDS if topics is None or kind.topic in topics}
    channels: dict[int, str] = {}
    try:
        file = path.open("rb")
    except OSError as error:
        raise InputError(f"{path}: cannot be read ({error.strerror}); check the path") from None
    with file:
        if not b"\x89MCAP0\r\n".startswith(file.read(8)):
            raise InputError(f"{path}: is not an MCAP log")
        file.seek(0)
        with contextlib.suppress(McapError, struct.error, EOFError, ValidationError):
            for entry in StreamReader(file, record_size_limit=_RECORD_BYTES_MAX).records:
                if isinstance(entry, Channel):
                    channels[entry.id] = entry.topic
                elif isinstance(entry, Message) and channels.get(entry.channel_id) in kinds:
                    yield kinds[channels[entry.channel_id]].model_validate_json(entry.data)

"""The MCAP container, from the `mcap` library's records.

That library's own writer keeps a kilobyte of objects for each chunk until the file ends, which a
log that is flushed four times a second for days cannot afford. Its reader builds an object for
every message and index entry, wanted or not.
"""

import struct
import zlib
from collections import Counter, defaultdict
from collections.abc import Iterable, Iterator
from io import BytesIO
from typing import IO

import zstandard
from mcap.data_stream import ReadDataStream, RecordBuilder
from mcap.opcode import Opcode
from mcap.records import (
    Channel,
    Chunk,
    ChunkIndex,
    DataEnd,
    Footer,
    Header,
    McapRecord,
    MessageIndex,
    Metadata,
    MetadataIndex,
    Schema,
    Statistics,
)
from mcap.stream_reader import get_chunk_data_stream

MAGIC = b"\x89MCAP0\r\n"
_FRAME = struct.Struct("<BQ")  # Opcode and length.
_MESSAGE = struct.Struct("<HIQQ")  # Channel, sequence, and the times of logging and publishing.
_CHUNK_BYTES = 2**18
_RECORD_BYTES_MAX = 64 * 2**20


class McapWriter:
    """Writes JSON messages in compressed chunks, with all the indexes that a viewer seeks by."""

    def __init__(self, file: IO[bytes], name: str, metadata: dict[str, str]) -> None:
        self._file, self._offset = file, 0
        self._schemas: dict[str, Schema] = {}
        self._channels: list[Channel] = []
        self._chunk = bytearray()
        self._places: defaultdict[int, list[tuple[int, int]]] = defaultdict(list)
        self._chunk_indexes: list[bytes] = []
        self._counts: Counter[int] = Counter()
        self._span_ns: tuple[int, ...] = ()
        self._put(MAGIC + _encoded(Header(profile="", library="covey")))
        record = _encoded(Metadata(name=name, metadata=metadata))
        self._metadata_index = MetadataIndex(offset=self._offset, length=len(record), name=name)
        self._put(record)

    @property
    def size(self) -> int:
        """In bytes, with the index that `finish` will add for what has been flushed."""
        return self._offset + len(self._chunk_indexes) * len(b"".join(self._chunk_indexes[-1:]))

    def add_channel(self, topic: str, schema_name: str, schema: bytes) -> int:
        if schema_name not in self._schemas:
            self._schemas[schema_name] = Schema(
                id=len(self._schemas) + 1, name=schema_name, encoding="jsonschema", data=schema
            )
            self._chunk += _encoded(self._schemas[schema_name])
        channel = Channel(
            id=len(self._channels) + 1,
            topic=topic,
            message_encoding="json",
            metadata={},
            schema_id=self._schemas[schema_name].id,
        )
        self._channels.append(channel)
        self._chunk += _encoded(channel)
        return channel.id

    def add_message(self, channel: int, time: float, data: bytes) -> None:
        stamp = nanoseconds(time)
        self._places[channel].append((stamp, len(self._chunk)))
        self._chunk += _FRAME.pack(Opcode.MESSAGE, _MESSAGE.size + len(data))
        self._chunk += _MESSAGE.pack(channel, 0, stamp, stamp) + data
        if len(self._chunk) > _CHUNK_BYTES:
            self._end_chunk()

    def flush(self) -> None:
        self._end_chunk()
        self._file.flush()

    def finish(self) -> None:
        self._end_chunk()
        self._put(_encoded(DataEnd(data_section_crc=0)))
        start, (first, last) = self._offset, self._span_ns or (0, 0)
        statistics = Statistics(
            attachment_count=0,
            channel_count=len(self._channels),
            channel_message_counts=self._counts,
            chunk_count=len(self._chunk_indexes),
            message_count=self._counts.total(),
            message_start_time=first,
            message_end_time=last,
            metadata_count=1,
            schema_count=len(self._schemas),
        )
        listed = (*self._schemas.values(), *self._channels, statistics, self._metadata_index)
        self._put(b"".join([*map(_encoded, listed), *self._chunk_indexes]))
        self._put(_encoded(Footer(summary_start=start, summary_offset_start=0, summary_crc=0)))
        self._put(MAGIC)
        self._file.flush()

    def _end_chunk(self) -> None:
        if not self._places:
            return
        stamps = [stamp for places in self._places.values() for stamp, _ in places]
        first, last, start = min(stamps), max(stamps), self._offset
        chunk = Chunk(
            compression="zstd",
            data=zstandard.compress(self._chunk),
            message_start_time=first,
            message_end_time=last,
            uncompressed_crc=zlib.crc32(self._chunk),
            uncompressed_size=len(self._chunk),
        )
        self._put(_encoded(chunk))
        end, offsets = self._offset, {}
        for channel, places in self._places.items():
            offsets[channel] = self._offset
            self._counts[channel] += len(places)
            self._put(_encoded(MessageIndex(channel_id=channel, records=places)))
        index = ChunkIndex(
            chunk_start_offset=start,
            chunk_length=end - start,
            compression=chunk.compression,
            compressed_size=len(chunk.data),
            uncompressed_size=chunk.uncompressed_size,
            message_start_time=first,
            message_end_time=last,
            message_index_offsets=offsets,
            message_index_length=self._offset - end,
        )
        self._chunk_indexes.append(_encoded(index))
        self._span_ns = min([first, *self._span_ns]), max([last, *self._span_ns])
        self._chunk.clear()
        self._places.clear()

    def _put(self, data: bytes) -> None:
        self._file.write(data)
        self._offset += len(data)


def nanoseconds(time: float) -> int:
    """MCAP has no time before 0."""
    return round(max(time, 0.0) * 1e9)


def records_in(file: IO[bytes]) -> Iterator[tuple[int, bytes]]:
    """Each opcode and body after the magic. `EOFError` if the file ends before it should."""
    opcode = None
    while opcode != Opcode.FOOTER:
        opcode, length = _FRAME.unpack(_exactly(file, _FRAME.size))
        yield opcode, _exactly(file, length)
    if file.read(len(MAGIC)) != MAGIC:
        raise EOFError


def chunk_records(body: bytes) -> Iterable[tuple[int, bytes]] | None:
    """The same of a chunk's body, or None if it is damaged."""
    try:
        chunk = Chunk.read(stream_of(body))
        if chunk.uncompressed_size > _RECORD_BYTES_MAX:
            return None
        stream, length = get_chunk_data_stream(chunk, validate_crc=True)
        data, at, records = stream.read(length), 0, []
        while at < length:
            opcode, size = _FRAME.unpack_from(data, at)
            at += _FRAME.size + size
            records.append((opcode, data[at - size : at]))
    except Exception:  # noqa: BLE001 - Each decompressor has errors of its own.
        return None
    return records


def message_channel(body: bytes) -> int:
    return int.from_bytes(body[:2], "little")


def message_data(body: bytes) -> bytes:
    return body[_MESSAGE.size :]


def message_time(body: bytes) -> float:
    return int(_MESSAGE.unpack_from(body)[2]) / 1e9


def stream_of(body: bytes) -> ReadDataStream:
    """What a record's `read` takes."""
    return ReadDataStream(BytesIO(body))


def _exactly(file: IO[bytes], length: int) -> bytes:
    if length > _RECORD_BYTES_MAX or len(data := file.read(length)) < length:
        raise EOFError
    return data


def _encoded(record: McapRecord) -> bytes:
    builder = RecordBuilder()
    record.write(builder)
    return bytes(builder.end())  # type: ignore[no-untyped-call]

"""The wire format: msgpack of `[version, kind, fields]`, then a CRC-32 of those bytes.

The fields are a map by name. From version 5 on they are an array, in the order of their class.
"""

import zlib
from collections.abc import Callable
from typing import Any

import msgpack
from pydantic import TypeAdapter

from covey.protocol.wire import messages
from covey.protocol.wire.messages import Message

MESSAGE_BYTES_MAX = 64 * 1024
OPERATOR_TOPIC = b"\x93"
"""How msgpack begins an array of three, and so every frame that is not for one agent."""

# A kind keeps the version that brought it, so that older programs read all that they know.
_KINDS: dict[tuple[int, str], type[Message]] = {
    (1, "heartbeat"): messages.Heartbeat,
    (1, "plan"): messages.Plan,
    (1, "latch"): messages.SetEmergencyStop,
    (1, "demand"): messages.SetDemand,
    (2, "peer plan"): messages.PeerPlan,
    (2, "absences"): messages.SetAbsences,
    (2, "starts"): messages.ConfirmStarts,
    (2, "capture"): messages.RelayedCapture,
    (4, "hold"): messages.Hold,
    (5, "peer heartbeat"): messages.PeerHeartbeat,
    (5, "order"): messages.Order,
    (5, "report"): messages.GuardianReport,
    (5, "drive"): messages.SimulatedCommand,
    (5, "poses"): messages.Poses,
    (6, "goals"): messages.SetGoals,
    (6, "zones"): messages.SetZones,
    (6, "people"): messages.SetPeople,
    (6, "duty"): messages.Duty,
    (6, "samples"): messages.Samples,
}
VERSION = max(version for version, _ in _KINDS)
_NAMES = {kind: name for name, kind in _KINDS.items()}
_PREFIXES = {
    kind: OPERATOR_TOPIC + b"".join(map(msgpack.packb, name)) for kind, name in _NAMES.items()
}
_pack: Callable[[object], bytes] = msgpack.Packer().pack  # No other thread can run within it.
_VERSIONS = {kind: version for version, kind in _KINDS}
_VALIDATORS: dict[tuple[int, str], Callable[[Any], Message]] = {
    name: TypeAdapter(kind).validator.validate_python for name, kind in _KINDS.items()
}


class BadMessageError(Exception):
    """The sender's fault, not ours: count it by `reason`, and drop it."""

    def __init__(self, reason: str, detail: str = "") -> None:
        super().__init__(reason, detail)
        self.reason, self.detail = reason, detail


def encode(message: Message) -> bytes:
    kind = type(message)
    fields: object = message
    if not isinstance(message, tuple):
        fields = message.model_dump()
    elif _NAMES[kind][0] < 5:
        fields = message._asdict()
    body = _PREFIXES[kind] + _pack(fields)
    if len(body) + 4 > MESSAGE_BYTES_MAX:
        raise ValueError(f"a message of {len(body)} bytes is over the limit of {MESSAGE_BYTES_MAX}")
    return body + _checksum(body)


def decode(data: bytes) -> Message:
    if len(data) > MESSAGE_BYTES_MAX:
        raise BadMessageError("oversized")
    body = data[:-4]
    if _checksum(body) != data[-4:]:
        raise BadMessageError("malformed")
    try:
        version, *rest = msgpack.unpackb(body, use_list=False, max_ext_len=0)
        oldest = _VERSIONS.get(rest[0], 1) if rest and type(rest[0]) is str else 1
        if type(version) is int and not oldest <= version <= VERSION:
            raise BadMessageError("version", f"speaks protocol version {version}, not {VERSION}")
        kind, fields = rest
        validate = _VALIDATORS[version, kind]
    except (ValueError, TypeError, KeyError, OverflowError, msgpack.UnpackException):
        raise BadMessageError("malformed") from None
    try:
        if type(version) is int:
            message = validate(fields)
            return message.checked() if isinstance(message, messages.Order) else message
    except ValueError:
        raise BadMessageError("invalid") from None
    raise BadMessageError("malformed")


def topic_of(receiver: int) -> bytes:
    """What goes before a message to one agent, so that ZeroMQ sends it to no other."""
    return b"@" + receiver.to_bytes(2, "big")


def prefix_of(kind: type[Message]) -> bytes:
    """How every message of this kind begins, so that it can be told without decoding."""
    return _PREFIXES[kind]


def _checksum(body: bytes) -> bytes:
    return zlib.crc32(body).to_bytes(4, "big")
